package security

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/slot"
	"shoal/test/harness"
)

func TestAWholeStackUnderMutualTLS(t *testing.T) {
	t.Parallel()
	ours := harness.NewTLS(t)
	mutual := tlsFlags(ours.Files, "--tls-auth-clients", "yes")
	members, endpoints := newEtcdMembers(t, 3, mutual...)
	for _, member := range members {
		member.Start()
	}
	cluster := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, TLS: ours, NodeTimeout: 3 * time.Second})
	port := harness.FreePorts(t, 3)
	web, front, probes := harness.Address(port), harness.Address(port+1), harness.Address(port+2)
	dialling := slices.Concat(mutual, []string{"--node-tls", "--etcd-tls", "--etcd", strings.Join(endpoints, ",")})
	harness.StartShoal(t, slices.Concat([]string{"dashboard", "--http", web, "--seed", cluster.Nodes[0].Addr}, dialling)...)
	harness.StartShoal(t, slices.Concat([]string{"proxy", "--listen", front, "--http", probes, "--timeout", "50s"}, dialling)...)
	ctl := func(args ...string) error {
		if output, code := harness.Run(t, harness.Binary(t), slices.Concat([]string{"ctl", "--dashboard", web}, tlsFlags(ours.Files), args)...); code != 0 {
			return fmt.Errorf("ctl %v exited with %d:\n%s", args, code, output)
		}
		return nil
	}

	// Without a certificate there is only the proxy's health.
	trusting, err := certificates.Load(certificates.Files{CA: ours.Files.CA})
	if err != nil {
		t.Fatal(err)
	}
	member, anonymous := caller{tls: ours.Client}, caller{tls: trusting.Peer()}
	anonymous.await(t, "ok", "GET", "https://"+probes+"/readyz", "")
	for _, address := range []string{probes, web, endpoints[0]} {
		member.await(t, "shoal_certificate_expiry_timestamp_seconds", "GET", "https://"+address+"/metrics", "")
		if status, _, _ := anonymous.call("GET", "https://"+address+"/metrics", ""); status == http.StatusOK {
			t.Errorf("%s serves a caller that has no certificate", address)
		}
	}
	for _, config := range []*tls.Config{nil, anonymous.tls} {
		if reply, err := (&harness.Server{Addr: front, TLS: config}).TryDo("PING"); err == nil && reply.Err() == nil {
			t.Error("the proxy serves a client that has no certificate")
		}
	}

	// Each kind of link to the nodes.
	connect := func() *harness.Client { return harness.ConnectTLS(t, front, ours.Client) }
	client, subscriber, blocked, monitor := connect(), connect(), connect(), connect()
	keys := []string{cluster.Key(0, "key"), cluster.Key(1, "key"), cluster.Key(2, "key")}
	client.Must("MSET", keys[0], 0, keys[1], 0, keys[2], 0)
	subscriber.Must("SUBSCRIBE", "news")
	client.Must("PUBLISH", "news", "sealed")
	if message := subscriber.Receive().Strings(); !slices.Contains(message, "sealed") {
		t.Errorf("the subscriber got %q", message)
	}
	monitor.Must("MONITOR")
	blocked.Send("BLPOP", "queue", 0)
	big := strings.Repeat("v", 1<<20)
	client.Must("RPUSH", "queue", big)
	if popped := blocked.Receive().Strings(); !slices.Contains(popped, big) {
		t.Errorf("BLPOP got %.40q", popped)
	}
	for !strings.Contains(monitor.Receive().Text, "RPUSH") {
		continue
	}
	monitor.Close()
	client.Expect("3", "DBSIZE")
	member.await(t, "(integer) 3", "POST", "https://"+web+"/api/v1/console", `{"line":"DBSIZE"}`)

	rounds := 0
	transact := func() {
		t.Helper()
		rounds++
		client.Must("MULTI")
		for _, key := range keys {
			client.Must("INCR", key)
		}
		for _, count := range client.Must("EXEC").Elements {
			if count.Int != int64(rounds) {
				t.Fatalf("a key has %v after %d transactions", count, rounds)
			}
		}
	}
	transact()

	// What follows the renewal makes new connections, with the new certificate.
	ours.Authority.Overwrite(ours.Files, "renewed")
	for _, address := range slices.Concat([]string{web, front, probes}, endpoints, cluster.Addrs()) {
		harness.Until(t, address+" shows the renewed certificate", func() bool {
			conn, err := tls.Dial("tcp", address, ours.Client)
			if err != nil {
				return false
			}
			defer conn.Close()
			return conn.ConnectionState().PeerCertificates[0].Subject.CommonName == "renewed"
		})
	}
	members[0].Restart()
	member.await(t, "true", "GET", "https://"+endpoints[0]+"/health", "")
	members[1].Kill()

	harness.Eventually(t, func() error { return ctl("check") })
	harness.Eventually(t, func() error {
		return ctl("move-slots", fmt.Sprint(slot.Of([]byte(keys[0]))), cluster.Masters[1].Addr, "--yes", "--wait")
	})
	if owner := cluster.Owner(keys[0]); owner != cluster.Owner(keys[1]) {
		t.Fatalf("after the move, the slot is on %s", owner.Name)
	}
	transact()

	client.Await("1", "WAIT", 1, 1000)
	cluster.Owner(keys[2]).Kill()
	cluster.Owner(keys[2]).AwaitClusterInfo("cluster_state", "ok")
	client.Await(fmt.Sprintf(`"%d"`, rounds), "GET", keys[2])
	transact()

	backup := filepath.Join(t.TempDir(), "backup.tar")
	harness.Eventually(t, func() error { return ctl("backup", backup) })
	target := fmt.Sprintf("rediss://%s?ca=%s&cert=%s&key=%s", front, ours.Files.CA, ours.Files.Cert, ours.Files.Key)
	if output, code := harness.Run(t, harness.Binary(t), "import", "--from", backup, "--to", target, "--verify"); code != 0 {
		t.Errorf("the backup differs from the cluster:\n%s", output)
	}
}
