package security

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"shoal/internal/slot"
	"shoal/test/harness"
)

// Every secret starts with planted, which nothing may repeat.
const (
	planted        = "planted-"
	adminPassword  = planted + "admin-password"
	adminToken     = planted + "token-of-an-admin"
	nodePassword   = planted + "node-password"
	clientPassword = planted + "client-password"
)

func TestSecretsStayOutOfLogsArgumentsAndReplies(t *testing.T) {
	t.Parallel()
	seen := func(where, text string) {
		t.Helper()
		if at := strings.Index(text, planted); at >= 0 {
			t.Errorf("%s shows a secret: %s", where, text[max(0, at-200):min(len(text), at+100)])
		}
	}

	var processes []*harness.Process
	var nodes []string
	for range 4 {
		node := harness.NewServer(t, harness.Shoal, "--cluster-enabled", "yes", "--loglevel", "debug",
			"--slowlog-log-slower-than", "0", "--slowlog-max-len", "100000", "--cluster-secret-file", secretFile(t, planted+"secret-of-the-cluster"),
			"--requirepass-file", secretFile(t, nodePassword), "--masterauth-file", secretFile(t, nodePassword))
		node.Start()
		processes, nodes = append(processes, node.Process), append(nodes, node.Addr)
	}
	shared := []string{"--log-level", "debug", "--etcd-password-file", secretFile(t, etcdPassword), "--node-password-file", secretFile(t, nodePassword)}
	dashboard := harness.StartDashboard(t, append(shared,
		"--admin-password-file", secretFile(t, adminPassword), "--admin-token-file", secretFile(t, adminToken))...)
	probes := harness.Address(harness.FreePort(t))
	proxy := harness.StartProxy(t, dashboard.Etcd, append(shared, "--http", probes, "--password-file", secretFile(t, clientPassword))...)
	processes = append(processes, dashboard.Process, proxy.Process)
	ctl := func(args ...string) {
		t.Helper()
		output, code := dashboard.Ctl(append(args, "--token-file", secretFile(t, adminToken))...)
		if seen("ctl", output); code != 0 {
			t.Fatalf("ctl %v exited with %d:\n%s", args, code, output)
		}
	}
	admin, api := caller{token: adminToken}, dashboard.URL+"/api/v1"
	admin.await(t, "ok", "GET", dashboard.URL+"/readyz", "")
	ctl(slices.Concat([]string{"create", "--yes", "--replicas", "1", "--force"}, nodes)...)
	admin.await(t, "ok", "GET", "http://"+probes+"/readyz", "")

	// Secrets are used, set and got wrong.
	client := proxy.Connect()
	seen("AUTH", client.Do("AUTH", planted+"wrong").String())
	client.Must("HELLO", 2, "AUTH", "default", clientPassword)
	client.Await("+OK", "SET", "key", "value")
	client.Must("ACL", "SETUSER", "app", "on", ">"+planted+"app", "~*", "+@all", "-flushall")
	app := proxy.Connect()
	app.Must("AUTH", "app", planted+"app")
	app.Must("EVAL", "return 1", 1, "key")
	for _, node := range nodes {
		// Half of these are refused, since the slot is there already or the node is a replica.
		output, _ := dashboard.Ctl("move-slots", fmt.Sprint(slot.Of([]byte("key"))), node, "--yes", "--wait", "--token-file", secretFile(t, adminToken))
		seen("ctl", output)
	}
	backup := filepath.Join(t.TempDir(), "backup.tar")
	ctl("backup", backup)
	for _, request := range [][3]string{
		{"POST", "/session", `{"name":"admin","password":"` + planted + `wrong"}`},
		{"POST", "/session", `{"name":"admin","password":"` + adminPassword + `"}`},
		{"PUT", "/accounts", `{"name":"reader","role":"read-only","password":"` + planted + `reader"}`},
		{"PUT", "/proxy-users", `{"name":"other","enabled":true,"rules":"+get","password":"` + planted + `other"}`},
		{"PUT", "/proxy-users", `{"name":"other","enabled":true,"rules":">` + planted + `other"}`},
		{"PUT", "/settings", `{"name":"requirepass","value":"` + planted + `new"}`},
		{"PUT", "/settings", `{"name":"cluster-secret-alternate","value":"` + planted + `the-next-secret-of-the-cluster"}`},
		{"PUT", "/settings", `{"name":"cluster-secret","value":"` + planted + `another-secret-of-the-cluster"}`},
	} {
		_, answer, err := admin.call(request[0], api+request[1], request[2])
		if seen(request[1], answer); err != nil {
			t.Fatal(err)
		}
	}

	// Then all that can be read is.
	for _, line := range []string{
		"CONFIG SET cluster-secret-alternate " + planted + "a-later-secret-of-the-cluster",
		"ACL SETUSER third >" + planted + "third", "CONFIG GET *", "INFO everything", "ACL LIST", "ACL LOG", "CLIENT LIST", "SLOWLOG GET 1000",
	} {
		for _, to := range []string{`"node":"` + nodes[0] + `"`, `"password":"` + clientPassword + `"`} {
			seen("the console's "+line, admin.await(t, "", "POST", api+"/console", `{"line":"`+line+`",`+to+`}`))
		}
	}
	seen("the proxy's CONFIG GET", client.Must("CONFIG", "GET", "*").String())
	seen("the proxy's SLOWLOG", client.Must("SLOWLOG", "GET", -1).String())
	seen("the proxy's metrics", admin.await(t, "", "GET", "http://"+probes+"/metrics", ""))
	seen("etcd's metrics", admin.await(t, "", "GET", "http://"+dashboard.Etcd+"/metrics", ""))
	admin.await(t, "maxmemory", "GET", api+"/settings?node="+nodes[0], "")
	for _, path := range readableRoutes(t, admin, api) {
		url := dashboard.URL + strings.ReplaceAll(path, "{id}", "1") + "?name=key&node=" + nodes[0]
		if strings.HasSuffix(path, "/stream") {
			response, err := admin.request("GET", url, "")
			if err != nil {
				t.Fatal(err)
			}
			for lines := bufio.NewReader(response.Body); ; {
				line, err := lines.ReadString('\n')
				if seen(path, line); err != nil || strings.HasPrefix(line, "data:") {
					break
				}
			}
			response.Body.Close()
		} else if strings.HasSuffix(path, "/backups/{id}") {
			archive, err := os.ReadFile(backup)
			if seen(path, string(archive)); err != nil {
				t.Fatal(err)
			}
		} else {
			seen(path, admin.await(t, "", "GET", url, ""))
		}
	}

	for _, args := range [][]string{
		{"proxy", "--listen", harness.Address(harness.FreePort(t)), "--etcd", "http://root:" + etcdPassword + "@" + dashboard.Etcd},
		{"ctl", "status", "--dashboard", "http://admin:" + adminPassword + "@" + harness.Address(harness.FreePort(t))},
		{"import", "--from", "redis://:" + planted + "wrong@" + nodes[0], "--to", "redis://:" + clientPassword + "@" + proxy.Addr},
	} {
		output, code := harness.Run(t, harness.Binary(t), args...)
		if seen(args[0], output); code == 0 {
			t.Errorf("%s should have failed:\n%s", args[0], output)
		}
	}
	for _, process := range processes {
		arguments, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", process.PID())) // Only Linux has it.
		seen("the command line of "+process.Name, string(arguments))
		seen("the log of "+process.Name, process.Log())
	}
}

// readableRoutes returns every path for which the API's description has a GET.
func readableRoutes(t *testing.T, admin caller, api string) (paths []string) {
	var description struct{ Paths map[string]map[string]any }
	if err := yaml.Unmarshal([]byte(admin.await(t, "paths", "GET", api+"/openapi.yaml", "")), &description); err != nil {
		t.Fatal(err)
	}
	for path, methods := range description.Paths {
		if methods["get"] != nil {
			paths = append(paths, path)
		}
	}
	if !slices.Contains(paths, "/api/v1/events") {
		t.Fatalf("the description has only %v", paths)
	}
	return paths
}
