package proxy_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"shoal/internal/topology"
	"shoal/test/harness"
)

func TestLifecycle(t *testing.T) {
	t.Parallel()
	on(t, harness.Shoal, harness.StackOptions{},
		idleClientsCostLittle, tooManyClientsAreRefused, healthAndMetricsAreServed, registryShowsHotAndBigKeys,
		drainFinishesWhatIsUnderWay, sentinelClientsFailOver, passwordFlagIsStoredHashed)
}

// another starts a further proxy and waits until it serves.
func (s deployment) another(args ...string) *harness.Server {
	proxy := harness.StartProxy(s.t, s.Dashboard.Etcd, args...)
	harness.Until(s.t, proxy.Name+" has reached etcd", func() bool {
		reply, err := proxy.TryDo("EXISTS", "k")
		return err == nil && !strings.HasPrefix(reply.Text, "LOADING")
	})
	return proxy
}

func idleClientsCostLittle(t *testing.T, s deployment) {
	proxy := s.another()
	before := proxy.RSS()
	clients := make([]*harness.Client, 5000)
	for index := range clients {
		clients[index] = proxy.Connect()
		clients[index].Send("GET", "nothing")
	}
	for _, client := range clients {
		client.ExpectNext(`nil`)
	}
	harness.Eventually(t, func() error {
		if grown := proxy.RSS() - before; grown > 10<<20 {
			return fmt.Errorf("5,000 idle clients take %d bytes", grown)
		}
		return nil
	})
	t.Logf("5,000 idle clients take %d kB", (proxy.RSS()-before)>>10)
}

func tooManyClientsAreRefused(t *testing.T, s deployment) {
	proxy := harness.StartProxy(t, s.Dashboard.Etcd, "--max-clients", "1")
	harness.Until(t, "one client is let in", func() bool {
		client := proxy.Connect()
		reply, err := client.TryDo("PING")
		return err == nil && reply.Err() == nil
	})
	second := proxy.Connect()
	second.ExpectNext(`-ERR max number of clients reached`)
	second.ExpectClosed()
}

func get(t *testing.T, url string) string {
	response, err := http.Get(url)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprintf("%d %s", response.StatusCode, body)
}

func healthAndMetricsAreServed(t *testing.T, s deployment) {
	address, lonely := harness.Address(harness.FreePort(t)), harness.Address(harness.FreePort(t))
	s.another("--http", address).Must("GET", "k")
	waiting := harness.StartProxy(t, harness.Address(harness.FreePort(t)), "--http", lonely, "--timeout", "200ms")
	for url, want := range map[string]string{
		address + "/readyz": "200 ok", address + "/metrics": "shoal_proxy_commands_total 2",
		lonely + "/healthz": "200 ok", lonely + "/readyz": "503 the proxy has not reached etcd yet",
	} {
		harness.Until(t, url+" says "+want, func() bool { return strings.Contains(get(t, "http://"+url), want) })
	}
	// Until it knows the users, it serves nobody.
	waiting.Connect().Expect(`-LOADING the proxy has not reached etcd yet...`, "PING")
}

func (s deployment) openStore() *topology.Store {
	store, err := topology.Open(topology.Config{Endpoints: []string{s.Dashboard.Etcd}})
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(store.Close)
	return store
}

func registryShowsHotAndBigKeys(t *testing.T, s deployment) {
	client, store := s.fresh(), s.openStore()
	client.Must("SET", "whale", strings.Repeat("v", 100_000))
	harness.Eventually(t, func() error {
		client.Pipeline(200, func(i int) []any { return []any{"GET", []any{"star", i}[i%2]} })
		proxies, err := store.Proxies().List(t.Context())
		for _, proxy := range proxies {
			if a := proxy.Activity; proxy.Addr == s.Proxy.Addr && a.Rate > 0 && a.LatencyP99 > 0 && a.Clients > 0 && proxy.TableVersion > 0 &&
				len(a.HotKeys) > 0 && string(a.HotKeys[0].Key) == "star" && len(a.BigKeys) == 1 && string(a.BigKeys[0].Key) == "whale" {
				return nil
			}
		}
		return fmt.Errorf("the registry has %+v (%w)", proxies, err)
	})
}

func drainFinishesWhatIsUnderWay(t *testing.T, s deployment) {
	proxy, store := s.another("--drain-timeout", "50s", "--timeout", "50s"), s.openStore()
	idle, busy, blocked, queueing, listener := proxy.Connect(), proxy.Connect(), proxy.Connect(), proxy.Connect(), proxy.Connect()
	idle.Await(`[["name"...`, "SENTINEL", "SENTINELS", "mymaster")
	listener.Must("SUBSCRIBE", "+switch-master")
	queueing.Must("MULTI")
	blocked.Send("BLPOP", s.Key(0, "queue"), 0)
	awaitBlocked(t, s.Masters[0], 1)
	busy.Must("DEL", s.Key(1, "n"))
	s.Masters[1].Freeze()
	busy.SendRaw("PING\r\nINCR " + s.Key(1, "n") + "\r\n")
	busy.ExpectNext(`+PONG`)

	proxy.Signal(syscall.SIGTERM)
	for want := fmt.Sprintf("mymaster 127.0.0.1 %d 127.0.0.1 %d", proxy.Port, s.Proxy.Port); listener.Receive().Elements[2].Text != want; {
		t.Log("the news was of a proxy that an earlier scenario stopped")
	}
	idle.ExpectClosed()
	blocked.ExpectNext(`*nil`)
	registry, err := store.Proxies().List(t.Context())
	if strings.Contains(fmt.Sprint(registry), proxy.Addr) || err != nil {
		t.Errorf("the registry has %v (%v)", registry, err)
	}
	s.Masters[1].Thaw()
	busy.ExpectNext(`1`)
	converse(queueing, "SET k 1", `+QUEUED`, "EXEC", `[+OK]`)
	if code := proxy.Wait(); code != 0 {
		t.Errorf("the proxy exited with %d", code)
	}
}

func sentinelClientsFailOver(t *testing.T, s deployment) {
	proxies := []*harness.Server{s.another(), s.another()}
	proxies[0].Connect().Expect(`*nil`, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "other")
	client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "mymaster", SentinelAddrs: []string{proxies[0].Addr, proxies[1].Addr}})
	defer client.Close()
	port := func() string { return client.InfoMap(context.Background(), "server").Item("Server", "tcp_port") }
	first := port()
	if first == fmt.Sprint(proxies[1].Port) {
		proxies[0], proxies[1] = proxies[1], proxies[0]
	}
	proxies[0].Kill()
	harness.Until(t, "the client uses another proxy", func() bool {
		now := port()
		return now != "" && now != first
	})
}

func passwordFlagIsStoredHashed(t *testing.T, s deployment) {
	file := filepath.Join(t.TempDir(), "password")
	if err := os.WriteFile(file, []byte("secret\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s.another("--password-file", file).Connect().Expect(`-NOAUTH...`, "PING")
	client := s.connect()
	client.Await(`+OK`, "AUTH", "secret")
	if users := client.Must("ACL", "LIST").String(); strings.Contains(users, "secret") || !strings.Contains(users, "#") {
		t.Errorf("the users are %s", users)
	}
}

func TestNodesThatNeedAPassword(t *testing.T) {
	t.Parallel()
	stack := harness.StartStack(t, harness.StackOptions{Cluster: harness.ClusterOptions{Shards: 1}})
	stack.Masters[0].Must("CONFIG", "SET", "requirepass", "inner")
	right := harness.StartProxy(t, stack.Dashboard.Etcd, "--node-password", "inner").Connect()
	converse(right, "SET k v", `+OK`, "DBSIZE", `1`, "CONFIG GET requirepass", `["requirepass" ""]`)
	wrong := harness.StartProxy(t, stack.Dashboard.Etcd, "--node-password", "guess")
	if reply := wrong.Connect().Do("GET", "k"); !strings.Contains(reply.Text, "--node-password") || strings.Contains(reply.Text+wrong.Log(), "guess") {
		t.Errorf("with the wrong password, GET gave %s", reply)
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	t.Parallel()
	taken, etcd := harness.StartNode(t).Addr, harness.Address(harness.FreePort(t))
	for flag, args := range map[string][]string{
		"--etcd":      nil,
		"--read-from": {"--etcd", etcd, "--read-from", "anywhere"},
		"--listen":    {"--etcd", etcd, "--listen", taken},
	} {
		if output, code := harness.Run(t, harness.Binary(t), append([]string{"proxy"}, args...)...); code == 0 || !strings.Contains(output, flag) {
			t.Errorf("proxy %v exited with %d: %s", args, code, output)
		}
	}
}
