package twemproxy_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestCommandsAreAnsweredRightlyOrRefused(t *testing.T) {
	t.Parallel()
	servers := append(startServers(t, 2, "--requirepass", "secret"), harness.StartNode(t, "--requirepass", "secret"))
	proxy := startPool(t, servers, []string{"redis_auth: secret", "redis_db: 3", `hash_tag: "{}"`})
	client := harness.Connect(t, proxy.Addr)
	client.Expect("-NOAUTH...", "GET", "key")
	client.Must("AUTH", "secret")
	var keys []string
	var direct []*harness.Client
	for _, server := range servers {
		connection := server.Connect()
		connection.Must("AUTH", "secret")
		connection.Must("SET", "another pool's", 1)
		connection.Must("SELECT", 3)
		keys, direct = append(keys, keyOn(t, client, connection, "")), append(direct, connection)
	}
	a, b, c := keys[0], keys[1], keys[2]

	client.Expect("+OK", "MSET", a, 1, b, 2, c, 3)
	client.Expect(`["3" "1" nil "2"]`, "MGET", c, a, "absent", b)
	client.Expect("+OK", "RENAME", a, keyOn(t, client, direct[0], "neighbour"))
	client.Expect("3", "DBSIZE")
	for _, spanning := range [][]any{{"RENAME", b, c}, {"SUNION", c, a}, {"MSETNX", c, 1, b, 2}, {"EVAL", "return 1", 2, c, a}, {"BLPOP", c, a, 1}} {
		client.Expect("-CROSSSLOT...", spanning...)
	}
	client.Must("MULTI")
	client.Must("INCR", c)
	client.Must("INCR", b)
	client.Expect("-CROSSSLOT...", "EXEC")
	for _, refused := range [][]any{
		{"SELECT", 1}, {"FLUSHALL"}, {"SWAPDB", 0, 1}, {"MOVE", b, 1}, {"COPY", b, b, "DB", 0}, {"SORT", a, "BY", "weight*"}, {"EVAL", "return 1", 0},
	} {
		if reply := client.Do(refused...); !strings.Contains(reply.Text, "pool") {
			t.Errorf("%v gives %v", refused, reply)
		}
	}

	// A connection of the client's own keeps to the pool's database, also when it changes protocol.
	client.Expect("+OK", "SELECT", 0)
	client.Must("WATCH", b)
	client.Must("HELLO", 3)
	client.Must("MULTI")
	client.Must("INCR", b)
	client.Expect("[3]", "EXEC")
	client.Expect(`"3"`, "EVALSHA", client.Must("SCRIPT", "LOAD", "return redis.call('GET', KEYS[1])").Text, 1, c)

	client.Pipeline(500, func(i int) []any { return []any{"SET", fmt.Sprint("many", i), 1} })
	seen := map[string]bool{}
	for cursor := ""; cursor != "0"; {
		reply := client.Must("SCAN", "0"+cursor, "MATCH", "many*", "COUNT", 30)
		cursor = reply.Elements[0].Text
		for _, key := range reply.Elements[1].Strings() {
			seen[key] = true
		}
	}
	if listed := client.Must("KEYS", "many*").Elements; len(seen) != 500 || len(listed) != 500 {
		t.Errorf("of 500 keys SCAN found %d and KEYS %d", len(seen), len(listed))
	}

	subscriber := harness.Connect(t, proxy.Addr)
	subscriber.Must("AUTH", "secret")
	subscriber.Must("SUBSCRIBE", "news")
	client.Expect("1", "PUBLISH", "news", "hello")
	subscriber.ExpectNext(`["message" "news" "hello"]`)

	client.Expect("+OK", "FLUSHDB")
	for _, connection := range direct {
		connection.Expect("0", "DBSIZE")
		connection.Must("SELECT", 0)
		connection.Expect("1", "DBSIZE")
	}
	if code := proxy.Stop(); code != 0 {
		t.Errorf("exit code %d", code)
	}
}

func TestServersThatLackHello(t *testing.T) {
	t.Parallel()
	servers := startServers(t, 1, "--requirepass", "secret", "--rename-command", "HELLO", "")
	client := harness.Connect(t, startPool(t, servers, []string{"redis_auth: secret", "redis_db: 1"}).Addr)
	client.Must("AUTH", "secret")
	client.Expect("1", "INCR", "key")
	direct := servers[0].Connect()
	direct.Must("AUTH", "secret")
	direct.Must("SELECT", 1)
	direct.Expect(`"1"`, "GET", "key")
}

func TestAStoreGivesErrorsForAFailedServerAndRetriesIt(t *testing.T) {
	t.Parallel()
	servers := startServers(t, 2)
	client := harness.Connect(t, startPool(t, servers, []string{"timeout: 2000"}).Addr)
	lost, kept := keyOn(t, client, servers[0].Connect(), ""), keyOn(t, client, servers[1].Connect(), "")
	servers[0].Kill()
	client.Expect("-CLUSTERDOWN The command was not run...", "GET", lost)
	client.Expect("-CLUSTERDOWN The command was not run...", "SET", lost, 1)
	client.Expect("-CLUSTERDOWN...", "DBSIZE")
	client.Expect("+OK", "SET", kept, 1)
	servers[0].Start()
	client.Await("+OK", "SET", lost, 2)
	servers[0].Connect().Expect(`"2"`, "GET", lost)
	servers[1].Connect().Expect("nil", "GET", lost)
}

var cache = []string{"auto_eject_hosts: true", "server_failure_limit: 2", "server_retry_timeout: 100", "timeout: 2000"}

func TestACachePlacesAnEjectedServersKeysAsTwemproxyDoes(t *testing.T) {
	t.Parallel()
	servers, ports := startServers(t, 3), harness.FreePorts(t, 4)
	weighted := []string{servers[0].Addr + ":2", servers[1].Addr + ":3", servers[2].Addr + ":1"}
	file := func(port int) string {
		settings := []string{"auto_eject_hosts: true", "server_failure_limit: 1", "server_retry_timeout: 600000"}
		return section("ketama", harness.Address(port), settings, weighted) +
			section("modula", harness.Address(port+1), append(settings, "distribution: modula"), weighted)
	}
	startTheirs(t, file(ports), ports+1)
	startOurs(t, file(ports+2), ports+3)
	servers[1].Kill()
	for pool := range 2 {
		theirs, ours := harness.Address(ports+pool), harness.Address(ports+2+pool)
		for _, address := range []string{theirs, ours} {
			client := harness.Connect(t, address)
			for _, key := range makeKeys(200) {
				client.Do("GET", key) // One of these finds the server gone, and ejects it.
			}
		}
		expectSamePlaces(t, theirs, ours, makeKeys(*keyCount))
	}
}

func TestAnEjectedServerReturns(t *testing.T) {
	t.Parallel()
	for want, args := range map[string][]string{`"stale"`: nil, "nil": {"--clear-ejected"}} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			servers := startServers(t, 2)
			proxy := startPool(t, servers, cache, args...)
			client := harness.Connect(t, proxy.Addr)
			key := keyOn(t, client, servers[0].Connect(), "")
			client.Must("SET", key, "stale")
			servers[0].Freeze()
			client.Await("nil", "GET", key)
			client.Must("SET", key, "fresh")
			servers[1].Connect().Expect(`"fresh"`, "GET", key)
			servers[0].Thaw()
			client.Await(want, "GET", key)
		})
	}
}

func TestSocketsLimitsAndMetrics(t *testing.T) {
	t.Parallel()
	folder, err := os.MkdirTemp("", "pool")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	servers, socket, ports := listed(startServers(t, 1)), filepath.Join(folder, "listen"), harness.FreePorts(t, 2)
	text := section("alpha", socket+" 0640", []string{"backlog: 64"}, servers) +
		section("beta", harness.Address(ports), []string{"client_connections: 1"}, servers)
	proxy := startOurs(t, "\ufeff# as saved on Windows\r\n"+strings.ReplaceAll(text, "\n", "\r\n"), ports, "--http", harness.Address(ports+1))
	proxy.Restart() // It finds its socket left behind.
	proxy.WaitForPort(ports + 1)
	proxy.WaitForLog("keys=backlog")
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o640 {
		t.Errorf("the socket is %v, %v", info, err)
	}
	conn, err := net.Dial("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	reply := make([]byte, 4)
	if _, err = conn.Write(harness.Encode(nil, "INCR", "key")); err == nil {
		_, err = io.ReadFull(conn, reply)
	}
	if string(reply) != ":1\r\n" {
		t.Errorf("INCR gives %q, %v", reply, err)
	}
	harness.Connect(t, harness.Address(ports)).Expect(`"1"`, "GET", "key")
	harness.Connect(t, harness.Address(ports)).ExpectNext("-ERR max number of clients reached")

	response, err := http.Get("http://" + harness.Address(ports+1) + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if page, _ := io.ReadAll(response.Body); !strings.Contains(string(page), `shoal_proxy_rejected_connections_total{pool="beta"} 1`) {
		t.Errorf("the metrics are:\n%s", page)
	}
}

func TestAMemcachedPoolIsNamedOrLeftOut(t *testing.T) {
	t.Parallel()
	servers, port := listed(startServers(t, 1)), harness.FreePort(t)
	text := section("alpha", harness.Address(port), nil, servers) +
		strings.Replace(section("gamma", harness.Address(harness.FreePort(t)), nil, servers), "redis: true", "redis: false", 1)
	output, code := harness.Run(t, harness.Binary(t), "proxy", "--twemproxy", writeFile(t, text))
	if code != 1 || !strings.Contains(output, `pool "gamma": it is a memcached pool`) {
		t.Errorf("exit code %d: %s", code, output)
	}
	startOurs(t, text, port, "--pool", "alpha")
	harness.Connect(t, harness.Address(port)).Expect("1", "INCR", "key")
}
