package migration

import (
	"bytes"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"shoal/test/harness"
)

// A tripwire relays connections to a target's client port. The first time that a
// word passes, in either direction, it holds the bytes from there on, so a test
// can stop a migration at any step of its protocol.
type tripwire struct {
	word     []byte
	tripped  atomic.Bool
	refusing atomic.Bool // new connections are closed at once
	verdict  chan bool   // whether the held bytes go on
}

// layTripwire makes the second master announce the relay's port, and waits until the first knows it.
func layTripwire(t *testing.T, cluster *harness.Cluster, word string) *tripwire {
	source, target := cluster.Masters[0], cluster.Masters[1]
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
	// Two nodes have two links, so a heartbeat with the old port can arrive after one with the new.
	lastOld := time.Now()
	harness.Until(t, "the source has settled on the relay's port", func() bool {
		if reply, _ := source.TryDo("GET", cluster.Key(1, "key")); !strings.HasSuffix(reply.Text, fmt.Sprint(":", port)) {
			lastOld = time.Now()
		}
		return time.Since(lastOld) > 1500*time.Millisecond
	})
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
func (w *tripwire) deliver() { w.verdict <- true }
func (w *tripwire) drop()    { w.verdict <- false }
