package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

// The cluster mixes our nodes with stock Redis, and its parts run in turn because the last ends the proxy.
func TestTheRoutesBehindThePage(t *testing.T) {
	t.Parallel()
	stack := harness.StartStack(t, harness.StackOptions{
		Cluster:   harness.ClusterOptions{Kinds: []harness.Kind{harness.Shoal, harness.Redis}},
		ProxyArgs: []string{"--http", "127.0.0.1:0"},
	})
	for _, part := range []struct {
		name string
		test func(*testing.T, *harness.Stack, caller)
	}{
		{"keys", testKeys}, {"values", testValues}, {"console", testConsole}, {"settings", testSettings}, {"activity", testActivity},
		{"backup", testBackup}, {"alerts", testAlertRules}, {"users", testProxyUsers}, {"drain", testDrain},
	} {
		t.Run(part.name, func(t *testing.T) {
			c := newCaller(t, stack.Dashboard.URL)
			c.awaitCluster("the proxy is listed", func(cluster api.Cluster) bool { return len(cluster.Proxies) == 1 })
			part.test(t, stack, c)
		})
	}
}

func testKeys(t *testing.T, stack *harness.Stack, c caller) {
	client := harness.Connect(t, stack.Proxy.Addr)
	client.Pipeline(900, func(i int) []any { return []any{"SET", fmt.Sprint("walk:", i), i} })
	client.Must("SADD", "walk:\xff\\", "member")
	walk := func(query string) map[api.Escaped]string {
		types := map[api.Escaped]string{}
		for page := get[api.KeyPage](c, "/keys?"+query); ; page = get[api.KeyPage](c, "/keys?"+query+"&cursor="+page.Cursor) {
			for _, key := range page.Keys {
				types[key.Name] = key.Type
			}
			if page.Cursor == "" {
				return types
			}
		}
	}
	if found := walk("match=walk:*&count=50"); len(found) != 901 || found[`walk:\xff\\`] != "set" {
		t.Errorf("the walk found %d keys", len(found))
	}
	if found := walk("type=set"); len(found) != 1 {
		t.Errorf("the sets are %v", found)
	}
	c.expect("", "DELETE", "/key?name="+url.QueryEscape(`walk:\xff\\`), nil)
	client.Expect("0", "EXISTS", "walk:\xff\\")
	c.expect(api.NotFound, "DELETE", "/key?name=absent", nil)
	c.expect(api.Invalid, "GET", "/keys?count=0", nil)
	c.expect(api.Conflict, "GET", "/keys?cursor=nonsense", nil)
}

func testValues(t *testing.T, stack *harness.Stack, c caller) {
	const size = 700
	client := harness.Connect(t, stack.Proxy.Addr)
	for kind, add := range map[string][]any{
		"string": {"APPEND"}, "list": {"RPUSH"}, "set": {"SADD"}, "zset": {"ZADD", 1.5}, "hash": {"HSET", nil}, "stream": {"XADD", "*", "field"},
	} {
		for shard := range 2 {
			name := stack.Key(shard, kind)
			client.Pipeline(size, func(i int) []any {
				command := append(slices.Concat([]any{add[0], name}, add[1:]), fmt.Sprintf("element-%030d;", i))
				if kind == "hash" {
					command[2] = i
				}
				return command
			})
			var text strings.Builder
			pages := 0
			for cursor := ""; pages == 0 || cursor != ""; pages++ {
				page := get[api.KeyValue](c, "/key?"+url.Values{"name": {name}, "cursor": {cursor}}.Encode())
				for _, row := range page.Rows {
					for _, cell := range row {
						text.WriteString(string(cell))
					}
				}
				if cursor = page.Cursor; page.Key.Type != kind || page.Key.Bytes == 0 || len(page.Rows) > 0 && len(page.Rows[0]) != len(page.Columns) {
					t.Fatalf("%s: %+v with columns %v", kind, page.Key, page.Columns)
				}
			}
			elements := regexp.MustCompile(`element-\d{30};`).FindAllString(text.String(), -1)
			slices.Sort(elements)
			if distinct := len(slices.Compact(elements)); distinct != size || pages < 2 {
				t.Errorf("%s on shard %d: %d elements in %d pages", kind, shard, distinct, pages)
			}
		}
	}
}

func testConsole(t *testing.T, stack *harness.Stack, c caller) {
	for _, step := range [][2]string{
		{`SET note "a secret\xff"`, "OK"},
		{"MGET note absent", "1) \"a secret\\xff\"\n2) (nil)"},
		{"LPUSH note x", "(error) WRONGTYPE Operation against a key holding the wrong kind of value"},
	} {
		if reply := call[api.ConsoleReply](c, "POST", "/console", api.ConsoleCommand{Line: step[0]}); reply.Text != step[1] {
			t.Errorf("%s: %q", step[0], reply.Text)
		}
	}
	node := stack.Masters[1]
	if reply := call[api.ConsoleReply](c, "POST", "/console", api.ConsoleCommand{Line: "CLUSTER MYID", Node: node.Addr}); !strings.Contains(reply.Text, node.ID()) {
		t.Errorf("the node answered %q", reply.Text)
	}
	c.expect(api.NotFound, "POST", "/console", api.ConsoleCommand{Line: "PING", Node: stack.Dashboard.Etcd})
	for _, line := range []string{"", `GET "open`, "SUBSCRIBE news", "GET", "NONSENSE"} {
		c.expect(api.Invalid, "POST", "/console", api.ConsoleCommand{Line: line})
	}
	if log := fmt.Sprint(get[[]api.Event](c, "/events")); !strings.Contains(log, "SET note") || strings.Contains(log, "secret") || strings.Contains(log, "MGET") {
		t.Errorf("the audit log is %s", log)
	}
}

func testSettings(t *testing.T, stack *harness.Stack, c caller) {
	c.expect("", "PUT", "/settings", api.NodeSetting{Name: "slowlog-max-len", Value: "77"})
	c.expect("", "PUT", "/settings", api.NodeSetting{Name: "slowlog-max-len", Value: "78", Node: stack.Masters[0].Addr})
	c.expect(api.Refused, "PUT", "/settings", api.NodeSetting{Name: "slowlog-max-len", Value: "many"})
	c.expect(api.Refused, "PUT", "/settings", api.NodeSetting{Name: "RequirePass", Value: "x"})
	for index, want := range []string{"78", "77", "77"} {
		settings := get[[]api.NodeSetting](c, "/settings?node="+stack.Masters[index].ID())
		if !slices.Contains(settings, api.NodeSetting{Name: "slowlog-max-len", Value: want}) || strings.Contains(fmt.Sprint(settings), "requirepass") {
			t.Errorf("node %d has %v", index, settings)
		}
	}
}

func testActivity(t *testing.T, stack *harness.Stack, c caller) {
	client := harness.Connect(t, stack.Proxy.Addr)
	client.Must("EVAL", "local start = redis.call('TIME'); repeat local now = redis.call('TIME') until (now[1] - start[1]) * 1e6 + now[2] - start[2] > 20000", 1, "slow\x01key")
	if log := get[api.SlowLog](c, "/slow-log"); !slices.ContainsFunc(log.Commands, func(slow api.SlowCommand) bool { return slices.Contains(slow.Command, `slow\x01key`) }) {
		t.Errorf("the slow log is %+v", log)
	}
	harness.Eventually(t, func() error {
		client.Pipeline(500, func(int) []any { return []any{"GET", "hot\x00"} })
		notable, samples := get[api.NotableKeys](c, "/notable-keys"), get[[]api.Sample](c, "/history")
		if len(notable.Hot) == 0 || notable.Hot[0].Name != `hot\x00` {
			return fmt.Errorf("the hot keys are %v", notable.Hot)
		}
		if !slices.ContainsFunc(samples, func(s api.Sample) bool { return s.Keys > 900 && s.HitRate != nil && s.LatencyP99 != nil }) {
			return errors.New("no sample shows the reads")
		}
		return nil
	})
}

// testBackup restores a backup, and compares the result with the cluster.
func testBackup(t *testing.T, stack *harness.Stack, c caller) {
	path := filepath.Join(t.TempDir(), "backup.tar")
	if text, code := stack.Dashboard.Ctl("backup", path); code != 0 {
		t.Fatalf("exit code %d: %s", code, text)
	}
	restored := harness.StartNode(t)
	for _, args := range [][]string{{"--from", path}, {"--from", "redis://" + stack.Masters[0].Addr, "--verify"}} {
		if text, code := harness.Run(t, harness.Binary(t), append([]string{"import", "--to", "redis://" + restored.Addr}, args...)...); code != 0 {
			t.Fatalf("import %v: exit code %d: %s", args, code, text)
		}
	}
	harness.Connect(t, stack.Proxy.Addr).Expect(restored.Must("DBSIZE").Text, "DBSIZE")
	if left := get[[]api.Backup](c, "/backups"); len(left) != 0 {
		t.Errorf("ctl left %v on the dashboard", left)
	}
	c.expect(api.NotFound, "DELETE", "/backups/etcd", nil)

	stack.Masters[0].Must("CLUSTER", "SETSLOT", 0, "MIGRATING", stack.Masters[2].ID())
	c.expect(api.Refused, "POST", "/backups", nil)
	stack.Masters[0].Must("CLUSTER", "SETSLOT", 0, "STABLE")
}

// testAlertRules checks that the rules name only metrics that are served.
func testAlertRules(t *testing.T, stack *harness.Stack, c caller) {
	rules, err := os.ReadFile(filepath.Join(harness.Root(t), "deploy", "prometheus", "alerts.yml"))
	if err != nil {
		t.Fatal(err)
	}
	nodeHTTP := harness.Address(harness.FreePort(t))
	replica := stack.StartSpare(harness.Shoal, "--http-listen", nodeHTTP)
	if text, code := stack.Dashboard.Ctl("add-replica", "--shard", stack.Masters[0].Addr, replica.Addr); code != 0 {
		t.Fatalf("exit code %d: %s", code, text)
	}
	cluster := c.awaitCluster("the replica is seen", func(cluster api.Cluster) bool { return len(cluster.Shards[0].Replicas) == 1 && cluster.ActivePlan == 0 })
	var served string
	for _, base := range []string{stack.Dashboard.URL, "http://" + cluster.Proxies[0].HTTP, "http://" + nodeHTTP} {
		fetch(t, http.DefaultClient, base+"/healthz")
		fetch(t, http.DefaultClient, base+"/readyz")
		_, metrics := fetch(t, http.DefaultClient, base+"/metrics")
		served += metrics
	}
	for _, name := range regexp.MustCompile(`shoal_\w+`).FindAllString(string(rules), -1) {
		// Only a part with a certificate has an expiry.
		if !regexp.MustCompile(`(?m)^`+name+`[ {]`).MatchString(served) && name != "shoal_certificate_expiry_timestamp_seconds" {
			t.Errorf("nothing serves %s", name)
		}
	}
}

func testProxyUsers(t *testing.T, stack *harness.Stack, c caller) {
	user := api.ProxyUser{Name: "app", Enabled: true, Rules: "~app:* +@read"}
	c.expect(api.Invalid, "PUT", "/proxy-users", user)
	c.expect(api.Invalid, "PUT", "/proxy-users", api.ProxyUser{Name: "app", Rules: "+nonsense"})
	c.expect("", "PUT", "/proxy-users", api.ProxyUser{Name: "app", Enabled: true, Rules: user.Rules, Password: "app secret"})
	client := harness.Connect(t, stack.Proxy.Addr)
	client.Await("+OK", "AUTH", "app", "app secret")
	reply := call[api.ConsoleReply](c, "POST", "/console", api.ConsoleCommand{Line: "SET app:1 x", User: "app", Password: "app secret"})
	if !strings.Contains(reply.Text, "NOPERM") {
		t.Errorf("a reader's write gave %q", reply.Text)
	}

	user = get[[]api.ProxyUser](c, "/proxy-users")[0]
	if user.Name != "app" || strings.Contains(user.Rules, "#") {
		t.Fatalf("the first user is %+v", user)
	}
	user.Rules += " +set"
	c.expect("", "PUT", "/proxy-users", user)
	client.Await("+OK", "SET", "app:1", "x")
	client.Expect("+OK", "AUTH", "app", "app secret")
	c.expect(api.Refused, "DELETE", "/proxy-users?name=default", nil)
	c.expect("", "DELETE", "/proxy-users?name=app", nil)
	client.ExpectClosed()
}

func testDrain(t *testing.T, stack *harness.Stack, c caller) {
	c.expect(api.NotFound, "POST", "/proxies/absent/drain", nil)
	c.expect("", "POST", "/proxies/"+get[api.Cluster](c, "/cluster").Proxies[0].ID+"/drain", nil)
	if code := stack.Proxy.Wait(); code != 0 {
		t.Errorf("the proxy's exit code is %d", code)
	}
	c.awaitCluster("the proxy has gone", func(cluster api.Cluster) bool { return len(cluster.Proxies) == 0 })
}
