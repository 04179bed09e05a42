// Package proxy_test drives real proxies over real clusters, of our nodes and of stock Redis.
package proxy_test

import (
	"fmt"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/test/harness"
)

// scenario is a test that uses a running deployment.
type scenario func(t *testing.T, s deployment)

// deployment is a stack, seen from one scenario.
type deployment struct {
	*harness.Stack
	t    *testing.T
	kind harness.Kind
	// streaming says how moveOn moves a slot.
	streaming bool
}

// onEachKind starts a deployment of each kind of node, and runs the scenarios on it in order.
func onEachKind(t *testing.T, options harness.StackOptions, scenarios ...scenario) {
	t.Parallel()
	for _, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			on(t, kind, options, scenarios...)
		})
	}
}

func on(t *testing.T, kind harness.Kind, options harness.StackOptions, scenarios ...scenario) {
	options.Cluster.Kinds = []harness.Kind{kind}
	runScenarios(t, deployment{Stack: harness.StartStack(t, options), kind: kind}, scenarios...)
}

func runScenarios(t *testing.T, s deployment, scenarios ...scenario) {
	for _, run := range scenarios {
		name := runtime.FuncForPC(reflect.ValueOf(run).Pointer()).Name()
		t.Run(name[strings.LastIndexByte(name, '.')+1:], func(t *testing.T) {
			s.t = t
			run(t, s)
		})
	}
}

// connect returns a client of the first proxy.
func (s deployment) connect() *harness.Client { return harness.Connect(s.t, s.Proxy.Addr) }

// connectTo returns a client of one of the proxies.
func (s deployment) connectTo(proxy int) *harness.Client {
	return harness.Connect(s.t, s.Proxies[proxy].Addr)
}

// fresh empties the cluster and returns a client.
func (s deployment) fresh() *harness.Client {
	client := s.connect()
	client.Must("FLUSHALL")
	return client
}

// figure returns a number in a server's INFO.
func figure(server *harness.Server, section, name string) int {
	number, _ := strconv.Atoi(server.Info(section)[name])
	return number
}

func awaitBlocked(t *testing.T, node *harness.Server, count int) {
	t.Helper()
	harness.Until(t, fmt.Sprint(count, " clients are blocked"), func() bool { return figure(node, "clients", "blocked_clients") == count })
}

func slotOf(key string) int { return slot.Of([]byte(key)) }

// migration moves one slot the classic way, a step at a time.
type migration struct {
	s        deployment
	slot     int
	from, to *harness.Server
}

func (s deployment) beginMigration(key string, to *harness.Server) migration {
	m := migration{s, slotOf(key), s.Owner(key), to}
	to.Must("CLUSTER", "SETSLOT", m.slot, "IMPORTING", m.from.ID())
	m.from.Must("CLUSTER", "SETSLOT", m.slot, "MIGRATING", to.ID())
	return m
}

func (m migration) move(keys ...string) {
	m.from.Must("MIGRATE", "127.0.0.1", m.to.Port, "", 0, harness.Timeout.Milliseconds(), "KEYS", keys)
}

func (m migration) finish() {
	for {
		keys := m.from.Must("CLUSTER", "GETKEYSINSLOT", m.slot, 100).Strings()
		if len(keys) == 0 {
			break
		}
		m.move(keys...)
	}
	id := m.to.ID()
	m.to.Must("CLUSTER", "SETSLOT", m.slot, "NODE", id)
	m.from.Must("CLUSTER", "SETSLOT", m.slot, "NODE", id)
	for _, other := range m.s.Masters {
		if other != m.from && other != m.to {
			other.Must("CLUSTER", "SETSLOT", m.slot, "NODE", id)
		}
	}
	// The next migration must not begin from an older epoch, or this one's claim would undo it.
	epoch := harness.Fields(m.to.Must("CLUSTER", "INFO").Text)["cluster_current_epoch"]
	for _, master := range m.s.Masters {
		master.AwaitClusterInfo("cluster_current_epoch", epoch)
	}
}

// moveOn moves a key's slot to the master after its present one, and returns that.
func (s deployment) moveOn(key string) *harness.Server {
	from := s.Owner(key)
	to := s.after(from)
	if !s.streaming {
		s.beginMigration(key, to).finish()
		return to
	}
	source := harness.Connect(s.t, from.Addr)
	defer source.Close()
	source.Await(`+OK`, "CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slotOf(key), slotOf(key), "NODE", to.ID())
	source.Await(`-MOVED...`, "EXISTS", key)
	return to
}

func (s deployment) after(master *harness.Server) *harness.Server {
	for index, candidate := range s.Masters {
		if candidate == master {
			return s.Masters[(index+1)%len(s.Masters)]
		}
	}
	return s.Masters[0]
}

// during runs work again and again on another goroutine while disturb runs, and once more after.
func during(t *testing.T, work func() error, disturb func()) {
	t.Helper()
	stop, result := make(chan struct{}), make(chan error, 1)
	go func() {
		for {
			select {
			case <-stop:
				result <- work()
				return
			default:
				if err := work(); err != nil {
					result <- err
					return
				}
			}
		}
	}()
	func() {
		defer close(stop)
		disturb()
	}()
	if err := <-result; err != nil {
		t.Fatal(err)
	}
}

// exchange pipelines commands from any goroutine.
func exchange(client *harness.Client, commands ...[]any) ([]resp.Value, error) {
	var frames []byte
	for _, command := range commands {
		frames = harness.Encode(frames, command...)
	}
	err := client.TrySendRaw(frames)
	replies := make([]resp.Value, len(commands))
	for index := 0; index < len(replies) && err == nil; index++ {
		replies[index], err = client.TryReceive()
	}
	return replies, err
}

// scanAll walks the keyspace, calling between after each step, and returns the keys seen.
func scanAll(t *testing.T, clients []*harness.Client, between func(step int), options ...string) map[string]bool {
	seen := map[string]bool{}
	for step, cursor := 0, "0"; ; step++ {
		reply := clients[step%len(clients)].Must("SCAN", cursor, options)
		for _, key := range reply.Elements[1].Strings() {
			seen[key] = true
		}
		if cursor = reply.Elements[0].Text; cursor == "0" {
			return seen
		}
		if number, err := strconv.ParseUint(cursor, 10, 64); err != nil || number >= 1<<53 {
			t.Fatalf("the cursor %q is not a number below 2^53", cursor)
		}
		if between != nil {
			between(step)
		}
	}
}
