package harness

import (
	"net"
	"sync"
	"testing"
)

// Direction selects one or both directions of a Relay's connections.
type Direction int

// The directions.
const (
	ToTarget Direction = 1 << iota
	FromTarget
	BothWays = ToTarget | FromTarget
)

// Relay forwards loopback TCP connections to a target, so that a test can break
// or stall the link between two live processes. It is safe for concurrent use.
type Relay struct {
	Port int
	// Addr is the HOST:PORT to give out in place of the target's.
	Addr string

	target  string
	mutex   sync.Mutex
	changed *sync.Cond
	conns   map[net.Conn]string // both ends of each connection, with its source
	cut     bool
	stalled Direction
	source  string // if not empty, only connections from this IP address are stalled
	allowed int    // bytes that may still pass in a stalled direction
}

// StartRelay starts a relay to the loopback address target, until the test ends.
func StartRelay(t testing.TB, target string) *Relay {
	t.Helper()
	port := FreePort(t)
	listener, err := net.Listen("tcp", Address(port))
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Port: port, Addr: Address(port), target: target, conns: map[net.Conn]string{}}
	r.changed = sync.NewCond(&r.mutex)
	t.Cleanup(func() {
		listener.Close()
		r.Cut()
	})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(conn)
		}
	}()
	return r
}

// Cut closes every connection, dropping what was stalled, and closes each new one at once until Heal.
func (r *Relay) Cut() {
	r.update(func() {
		r.cut = true
		for conn := range r.conns {
			conn.Close()
		}
		clear(r.conns)
	})
}

// Stall holds all bytes and closes that travel in direction, with the sockets
// left open, as a network that loses every packet does. Heal delivers them.
func (r *Relay) Stall(direction Direction) { r.StallAfter(direction, 0) }

// StallAfter lets so many more bytes pass in direction, then stalls it.
func (r *Relay) StallAfter(direction Direction, bytes int) {
	r.update(func() { r.stalled, r.allowed, r.source = direction, bytes, "" })
}

// StallFrom stalls, both ways, only the connections that come from a loopback IP
// address. With a bind-source-addr for each node, that partitions a cluster.
func (r *Relay) StallFrom(ip string) {
	r.update(func() { r.stalled, r.allowed, r.source = BothWays, 0, ip })
}

// Heal undoes Cut and Stall.
func (r *Relay) Heal() { r.update(func() { r.cut, r.stalled = false, 0 }) }

// Connections returns the number of connections being relayed.
func (r *Relay) Connections() int {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return len(r.conns) / 2
}

func (r *Relay) update(change func()) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	change()
	r.changed.Broadcast()
}

func (r *Relay) serve(client net.Conn) {
	defer client.Close()
	server, err := net.DialTimeout("tcp", r.target, Timeout)
	if err != nil {
		return
	}
	defer server.Close()
	r.update(func() {
		if !r.cut {
			source := client.RemoteAddr().(*net.TCPAddr).IP.String()
			r.conns[client], r.conns[server] = source, source
		} else {
			client.Close()
			server.Close()
		}
	})
	var pumps sync.WaitGroup
	pumps.Go(func() { r.pump(server, client, ToTarget) })
	r.pump(client, server, FromTarget)
	pumps.Wait()
	r.update(func() {
		delete(r.conns, client)
		delete(r.conns, server)
	})
}

func (r *Relay) pump(to, from net.Conn, direction Direction) {
	buf := make([]byte, 32<<10)
	for {
		n, err := from.Read(buf)
		if err != nil {
			r.admit(from, direction, 0)
			_ = to.(*net.TCPConn).CloseWrite() // fails only if it is closed already
			return
		}
		for data := buf[:n]; len(data) > 0; data = data[n:] {
			if n, err = to.Write(data[:r.admit(from, direction, len(data))]); err != nil {
				from.Close()
				return
			}
		}
	}
}

// admit waits until some of so many bytes may pass, and returns how many.
func (r *Relay) admit(from net.Conn, direction Direction, bytes int) int {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for {
		if source, open := r.conns[from]; !open || r.stalled&direction == 0 || r.source != "" && r.source != source {
			return bytes
		}
		if r.allowed > 0 {
			bytes = min(bytes, r.allowed)
			r.allowed -= bytes
			return bytes
		}
		r.changed.Wait()
	}
}
