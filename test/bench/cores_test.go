package bench_test

import (
	"math/rand/v2"
	"net"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"shoal/internal/acl"
	"shoal/internal/netloop"
	"shoal/storage-node/commands"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/test/harness"
)

// BenchmarkCores measures what a node gains from a second core. Over sockets the load would need that core, so
// here an engine runs in this process, and each loop is handed pipelines of 16 as if it had just read them.
func BenchmarkCores(b *testing.B) {
	if runtime.NumCPU() < 2 {
		b.Skip("this benchmark needs two cores")
	}
	defer runtime.SetDefaultGOMAXPROCS()
	keys, value := sized(100_000), strings.Repeat("v", 64)
	contents := make([][]byte, keys)
	for index := range contents {
		contents[index] = harness.Encode(nil, "SET", keyName(index), value)
	}
	set := func(key []byte) []any { return []any{"SET", key, value} }
	get := func(key []byte) []any { return []any{"GET", key} }
	results := newTableOf("A node's commands without the network", "two cores / one", "Million requests/s")
	for _, load := range []struct {
		name    string
		command func(key []byte) []any
		counter engine.Counter // which each command adds one to
		apart   bool           // each core has an engine of its own, which shows the most that the machine allows
	}{
		{"SET", set, engine.Changes, false},
		{"SET, with an engine for each core", set, engine.Changes, true},
		{"GET", get, engine.KeyspaceHits, false},
		{"GET, with an engine for each core", get, engine.KeyspaceHits, true},
		{"INCR of one key", func([]byte) []any { return []any{"INCR", "counter"} }, engine.Changes, false},
	} {
		row := newScope(b)
		nodes := []*bareEngine{startEngine(row, 2)}
		if load.apart {
			nodes = []*bareEngine{startEngine(row, 1), startEngine(row, 1)}
		}
		var clients []fedClient
		for _, node := range nodes {
			node.clients[0].feed(contents...)
			clients = append(clients, node.clients...)
		}
		done := func() (commands int64) {
			for _, node := range nodes {
				commands += node.Count(load.counter)
			}
			return commands
		}
		pipelines := make([][][]byte, len(clients))
		for i := range pipelines {
			pipelines[i] = makePipelines(rand.New(rand.NewPCG(1, uint64(i))), keys, load.command)
		}
		results.row(load.name, takeShortTurns([]int{2, 1}, func(cores int) figures {
			runtime.GOMAXPROCS(cores)
			before, began := done(), time.Now()
			var running sync.WaitGroup
			for i, client := range clients[:cores] {
				running.Go(func() {
					for time.Since(began) < sized(300*time.Millisecond) {
						client.feed(pipelines[i]...)
					}
				})
			}
			running.Wait()
			return figures{float64(done()-before) / time.Since(began).Seconds() / 1e6}
		}))
		row.end()
	}
}

// makePipelines returns as many commands as there are keys, each on a random one.
func makePipelines(random *rand.Rand, keys int, command func(key []byte) []any) [][]byte {
	pipelines := make([][]byte, keys/16)
	for i := range pipelines {
		for range 16 {
			pipelines[i] = harness.Encode(pipelines[i], command(keyName(random.IntN(keys)))...)
		}
	}
	return pipelines
}

// A bareEngine has a client on each of its loops.
type bareEngine struct {
	*engine.Engine
	clients []fedClient
}

// A fedClient has a socket that stays silent: its input is fed to it, and its replies are dropped once made.
type fedClient struct {
	conn    *netloop.Conn
	handler netloop.Handler
}

func (c fedClient) feed(pipelines ...[]byte) {
	c.conn.Loop().Call(func() {
		for _, pipeline := range pipelines {
			c.handler.OnData(c.conn, pipeline)
		}
	})
}

func startEngine(b testing.TB, loops int) *bareEngine {
	group, err := netloop.NewGroup(netloop.Options{Loops: loops})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(group.Close)
	node := &bareEngine{Engine: engine.New(config.NewLive(config.Default()), acl.New(), group.Loops())}
	commands.Register(node.Engine)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	accepted := make(chan fedClient, loops)
	group.Serve(listener, func(conn *netloop.Conn) netloop.Handler {
		client := fedClient{conn, node.Accept(conn)}
		accepted <- client
		return client.handler
	})
	for range loops { // which take connections in turn
		harness.Connect(b, listener.Addr().String())
		client := <-accepted
		client.feed(harness.Encode(nil, "CLIENT", "REPLY", "OFF"))
		node.clients = append(node.clients, client)
	}
	return node
}
