package proxy

import (
	"bytes"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/internal/topology"
	"shoal/proxy/placement"
)

// These tests put a proxy before a scripted node, for what real nodes do too rarely to test.

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// answerFunc appends a node's reply to a command. To hang up instead, it returns nil.
type answerFunc func(reply []byte, args [][]byte) []byte

func serveNode(listener net.Listener, answer answerFunc) {
	for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
		go func() {
			defer conn.Close()
			reader, reply := resp.NewReader(conn), make([]byte, 0, 1024)
			for args, _, err := reader.ReadCommand(); err == nil; args, _, err = reader.ReadCommand() {
				if command.IsKeyword(args[0], "hello") || command.IsKeyword(args[0], "shoal") {
					reply = append(reply[:0], okFrame...)
				} else if reply = answer(reply[:0], args); reply == nil {
					return
				}
				_, _ = conn.Write(reply)
			}
		}()
	}
}

// startBefore returns a client of a proxy whose two shards both answer with answer.
func startBefore(t *testing.T, answer answerFunc) net.Conn {
	table := &topology.Table{}
	for first := 0; first < slot.Count; first += slot.Count / 2 {
		node := listen(t)
		go serveNode(node, answer)
		table.Shards = append(table.Shards, topology.Shard{
			Master: topology.Node{Addr: node.Addr().String()}, Slots: topology.Ranges{{First: first, Last: first + slot.Count/2 - 1}},
		})
	}
	store, err := topology.Open(topology.Config{Endpoints: []string{listen(t).Addr().String()}})
	check(t, err)
	t.Cleanup(store.Close)
	config := DefaultConfig()
	config.Threads, config.Timeout = 1, time.Minute
	h, err := newHost(config)
	check(t, err)
	t.Cleanup(h.close)
	p := h.newProxy(config, store)
	p.users.OnChange()
	p.onEveryWorker(func(w *worker) { w.adopt(&placement.Layout{Table: table, SlotOf: slot.Of}) })
	listener := listen(t)
	h.group.Serve(listener, p.workers[0].accept)
	client, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	t.Cleanup(func() { _ = client.Close() })
	check(t, client.SetDeadline(time.Now().Add(time.Minute)))
	return client
}

// replay sends inline commands to a proxy whose nodes give these replies in
// turn, where "" hangs up. It returns what the client and the nodes received.
func replay(t *testing.T, commands []string, replies ...string) (answers, received []string) {
	var mutex sync.Mutex
	client := startBefore(t, func(reply []byte, args [][]byte) []byte {
		mutex.Lock()
		defer mutex.Unlock()
		if command.IsKeyword(args[0], "exists") {
			return append(reply, ":0\r\n"...)
		}
		received = append(received, string(bytes.Join(args, []byte(" "))))
		if len(received) > len(replies) || replies[len(received)-1] == "" {
			return nil
		}
		return append(reply, replies[len(received)-1]+"\r\n"...)
	})
	reader := resp.NewReader(client)
	for _, batch := range [][]string{{"EXISTS a b c"}, commands} { // The first opens the links.
		_, err := io.WriteString(client, strings.Join(batch, "\n")+"\n")
		check(t, err)
		answers = nil
		for range batch {
			value, err := reader.ReadValue()
			check(t, err)
			answers = append(answers, value.String())
		}
	}
	mutex.Lock()
	defer mutex.Unlock()
	return answers, received
}

func TestRecovery(t *testing.T) {
	const down, stranger = "-CLUSTERDOWN The cluster is down", "-MOVED 15495 127.0.0.1:0"
	for name, test := range map[string]struct{ commands, replies, answers, received []string }{
		"refused requests are sent again in order": {
			[]string{"INCR a", "DECR a"}, []string{down, down, down, ":1", ":0"},
			[]string{"1", "0"}, []string{"INCR a", "DECR a", "INCR a", "INCR a", "DECR a"},
		},
		"an overtaken request fails rather than run late": {
			[]string{"SET a 1", "SET a 2"}, []string{down, "+OK"},
			[]string{"-ERR The command was not run", "+OK"}, []string{"SET a 1", "SET a 2"},
		},
		"a request for another key overtakes nothing": {
			[]string{"SET a 1", "SET {a}b 2"}, []string{down, "+OK", "+OK"},
			[]string{"+OK", "+OK"}, []string{"SET a 1", "SET {a}b 2", "SET a 1"},
		},
		"a request waits for an earlier one with several keys": {
			[]string{"RENAME a {a}b", "DEL a"}, []string{"-TRYAGAIN later", "+OK", ":0"},
			[]string{"+OK", "0"}, []string{"RENAME a {a}b", "RENAME a {a}b", "DEL a"},
		},
		"a lost read is sent again and a lost write is not": {
			[]string{"GET a", "INCR {a}b"}, []string{"", ":7"},
			[]string{"7", "-ERR outcome unknown"}, []string{"GET a", "GET a"},
		},
		"a redirect to an unknown node is not followed": {
			[]string{"GET a"}, []string{stranger, ":7"},
			[]string{"7"}, []string{"GET a", "GET a"},
		},
		"a refused transaction is sent again whole": {
			[]string{"MULTI", "INCR a", "EXEC"}, []string{"+OK", down, "-EXECABORT", "+OK", "+QUEUED", "*1\r\n:1"},
			[]string{"+OK", "+QUEUED", "[1]"}, []string{"MULTI", "INCR a", "EXEC", "MULTI", "INCR a", "EXEC"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			answers, received := replay(t, test.commands, test.replies...)
			if !slices.EqualFunc(answers, test.answers, strings.HasPrefix) || !slices.Equal(received, test.received) {
				t.Errorf("the client got %q and the node %q, want %q and %q", answers, received, test.answers, test.received)
			}
		})
	}
}

func TestForwardingAllocatesNothing(t *testing.T) {
	client := startBefore(t, func(reply []byte, args [][]byte) []byte {
		if command.IsKeyword(args[0], "mget") {
			reply = resp.AppendArray(reply, len(args)-1)
			for range args[2:] {
				reply = append(reply, "$-1\r\n"...)
			}
		}
		return append(reply, "$-1\r\n"...)
	})
	var requests []byte
	for range 20 {
		for _, line := range []string{"GET a", "SET b value", "MGET d e f g", "PING"} {
			requests = resp.AppendCommandStrings(requests, strings.Fields(line)...)
		}
	}
	replies := make([]byte, 20*(5+5+4+4*5+7))
	round := func() {
		_, err := client.Write(requests)
		check(t, err)
		_, err = io.ReadFull(client, replies)
		check(t, err)
	}
	round()
	// Any of these commands would add 20 if it allocated. A few come from sampling, and from gnet's poller where that is used.
	if allocations := testing.AllocsPerRun(100, round); allocations >= 20 {
		t.Errorf("%v allocations for each 80 requests", allocations)
	}
}

func TestEveryCommandThatTheTableLeavesToTheProxyHasAHandler(t *testing.T) {
	for _, spec := range command.All() {
		if spec.Route == command.InProxy && spec.Subcommands == nil && handlers[spec.ID] == refusing {
			t.Errorf("%s has no handler", spec.Name)
		}
	}
}
