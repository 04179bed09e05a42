package security

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"shoal/internal/topology"
	"shoal/test/harness"
)

func TestProxiesAndADashboardWithoutPasswordsServeOnlyLocalClients(t *testing.T) {
	inSandbox(t, func() {
		port := harness.FreePorts(t, 6)
		everywhere := func(offset int) string { return fmt.Sprint("0.0.0.0:", port+offset) }
		outside := func(offset int) string { return fmt.Sprint(outsideIP, ":", port+offset) }
		expectDenial := func(offset int, advice string) {
			t.Helper()
			harness.Until(t, "a client is told "+advice, func() bool {
				reply, _ := (&harness.Server{Addr: outside(offset)}).TryDo("PING")
				return strings.HasPrefix(reply.Text, "DENIED") && strings.Contains(reply.Text, advice)
			})
		}

		harness.StartShoal(t, "dashboard", "--http", everywhere(0), "--etcd-listen", everywhere(1), "--etcd-password", etcdPassword)
		harness.StartShoal(t, "proxy", "--listen", everywhere(2), "--etcd", outside(1), "--etcd-password", etcdPassword)
		expectDenial(2, "--password-file")
		awaitRefusal(t, topology.Config{Endpoints: []string{outside(1)}}, "--etcd-password-file")
		if status, answer, err := (caller{}).call("GET", "http://"+outside(0)+"/api/v1/cluster", ""); status != http.StatusForbidden || !strings.Contains(answer, "--admin-password") {
			t.Errorf("the dashboard answers another machine with %d %s, %v", status, answer, err)
		}

		// A password that reaches the proxy through etcd lets other machines log in.
		caller{}.await(t, "", "PUT", "http://"+harness.Address(port)+"/api/v1/proxy-users",
			`{"name":"default","enabled":true,"rules":"~* &* +@all","password":"`+clientPassword+`"}`)
		harness.Until(t, "another machine can log in", func() bool {
			reply, _ := (&harness.Server{Addr: outside(2)}).TryDo("AUTH", clientPassword)
			return reply.Text == "OK"
		})

		server, ours := harness.StartNode(t), harness.NewTLS(t)
		startPoolProxy(t, everywhere(3), server.Addr).WaitForLog("the pool has no redis_auth")
		expectDenial(3, "redis_auth")
		harness.Connect(t, harness.Address(port+3)).Must("SET", "key", "value")
		startPoolProxy(t, everywhere(4), server.Addr, "--protected-mode", "no")
		harness.Connect(t, outside(4)).Expect(`"value"`, "GET", "key")
		startPoolProxy(t, everywhere(5), server.Addr, tlsFlags(ours.Files, "--tls-auth-clients", "yes")...)
		harness.ConnectTLS(t, outside(5), ours.Client).Expect(`"value"`, "GET", "key")
	})
}

func TestEtcdFormsAgainWhenEveryAddressChanges(t *testing.T) {
	inSandbox(t, func() {
		folder := t.TempDir()
		writeFiles(t, folder, map[string]string{"hosts": "127.0.1.1 etcd0\n127.0.1.2 etcd1\n127.0.1.3 etcd2\n"})
		cover(t, "/etc/hosts", filepath.Join(folder, "hosts"))
		var members []*harness.Process
		for _, name := range []string{"etcd0", "etcd1", "etcd2"} {
			members = append(members, harness.StartShoal(t, "etcd", "--name", name, "--listen", name+":2379", "--peer-listen", name+":2380",
				"--members", "etcd0=etcd0:2380,etcd1=etcd1:2380,etcd2=etcd2:2380", "--password", etcdPassword))
		}
		record := topology.NewRecord[string](openStore(t, topology.Config{Endpoints: []string{"etcd0:2379", "etcd1:2379", "etcd2:2379"}, Password: etcdPassword}), "record", 1)
		harness.Eventually(t, func() error { return record.Put(t.Context(), "kept") })

		for _, member := range members {
			member.Kill()
		}
		// One member takes another's address, and one's name does not resolve while it is down.
		writeFiles(t, folder, map[string]string{"hosts": "127.0.1.4 etcd0\n127.0.1.1 etcd1\n"})
		members[1].Start()
		members[0].Start()
		harness.Eventually(t, func() error {
			value, _, err := record.Get(t.Context())
			if err == nil && value != "kept" {
				t.Fatalf("the record holds %q", value)
			}
			return err
		})
	})
}
