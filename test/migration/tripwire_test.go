package migration

import (
	"bytes"
	"fmt"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"shoal/test/harness"
)

// A tripwire relays connections to a target's client port. The first time that a
// word passes, in either direction, it holds the bytes from there on, so a test
// can stop a migration at any step of its protocol.
type tripwire struct {
	word     []byte
	tripped  atomic.Bool
	decided  atomic.Bool // the verdict has been given
	refusing atomic.Bool // new connections are closed at once
	verdict  chan bool   // whether the held bytes go on
}

// layTripwire makes the second master announce the relay's port, and waits until every node knows it.
func layTripwire(t *testing.T, cluster *harness.Cluster, word string) *tripwire {
	target := cluster.Masters[1]
	port := harness.FreePort(t)
	listener, err := net.Listen("tcp", harness.Address(port))
	if err != nil {
		t.Fatal(err)
	}
	w := &tripwire{word: []byte(word), verdict: make(chan bool, 1)}
	t.Cleanup(func() { listener.Close(); close(w.verdict) })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go w.relay(near, target.Addr)
		}
	}()
	target.Must("CONFIG", "SET", "cluster-announce-port", port)
	// Gossip can give the old port back to a node that is not connected to the target, so every node must be.
	id, address := target.ID(), fmt.Sprintf("%s@%d", harness.Address(port), target.Port+harness.BusOffset)
	connected := regexp.MustCompile(id + " " + regexp.QuoteMeta(address) + " .* connected")
	harness.Eventually(t, func() error {
		for _, node := range cluster.Nodes {
			if table := node.Must("CLUSTER", "NODES").Text; !connected.MatchString(table) || strings.Contains(table, "handshake") {
				return fmt.Errorf("%s has not settled on the relay's port:\n%s", node.Name, table)
			}
		}
		return nil
	})
	for _, replica := range cluster.Replicas[1] {
		replica.AwaitInfo("master_port", fmt.Sprint(port))
		replica.AwaitInfo("master_link_status", "up")
	}
	return w
}

func (w *tripwire) relay(near net.Conn, address string) {
	defer near.Close()
	if w.refusing.Load() {
		return
	}
	far, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	hangUp := sync.OnceFunc(func() { near.Close(); far.Close() })
	pass := func(from, to net.Conn) {
		defer hangUp()
		for buffer := make([]byte, 64<<10); ; {
			size, err := from.Read(buffer)
			// A source that tires of waiting must not end the hand-over before a slow test has acted.
			if bytes.Contains(buffer[:size], []byte("SETTLE")) && !w.decided.Load() {
				return
			}
			if bytes.Contains(buffer[:size], w.word) && w.tripped.CompareAndSwap(false, true) && !<-w.verdict {
				return
			}
			if _, writeErr := to.Write(buffer[:size]); err != nil || writeErr != nil {
				return
			}
		}
	}
	go pass(far, near)
	pass(near, far)
}

func (w *tripwire) await(t *testing.T) {
	t.Helper()
	harness.Until(t, string(w.word)+" is sent", w.tripped.Load)
}

// deliver lets the held bytes go on, and drop closes their connection instead.
func (w *tripwire) deliver() { w.decide(true) }
func (w *tripwire) drop()    { w.decide(false) }

func (w *tripwire) decide(deliver bool) {
	w.decided.Store(true)
	w.verdict <- deliver
}
