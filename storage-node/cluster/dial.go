package cluster

// A member is dialled at its address, and by its host name if that leads nowhere.
// The name is what finds it again after every address has changed. Whoever
// answers has yet to say who it is: the Machine sees to that.

import (
	"context"
	"errors"
	"maps"
	"net"
	"strconv"
	"sync"
	"time"

	"shoal/storage-node/bus"
	"shoal/storage-node/config"
	"shoal/storage-node/transport"
)

// lookupPause keeps a node that is down from costing a name lookup at every redial.
const lookupPause = time.Second

// connect dials a link and runs it until it ends.
func (c *Cluster) connect(l *link, dial bus.Dial) {
	defer c.removeLink(l)
	conn := c.reach(l.life, dial)
	if conn == nil {
		return
	}
	if answered := c.serveOutbound(l, conn); !answered && ipOf(conn.RemoteAddr()) == dial.IP {
		c.names.prefer(dial) // Something else may have taken the address, and be accepting connections.
	}
}

// serveOutbound reports whether a member spoke on the link.
func (c *Cluster) serveOutbound(l *link, conn net.Conn) (answered bool) {
	patience, cancel := context.WithTimeout(l.life, max(c.NodeTimeout()/2, time.Second))
	defer cancel()
	admitted, err := transport.OpenBus(patience, c.engine.Config.Get(), conn)
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			c.complaints.add("cannot open a cluster link", conn.RemoteAddr(), err)
		}
		return false
	}
	c.mutex.Lock()
	c.machine.Connected(c.now(), l.id, ipOf(conn.RemoteAddr()))
	c.mutex.Unlock()
	wake(c.wakeDriver)
	return c.serve(l, admitted)
}

// reach starts an attempt every dial.Retry, and returns the first connection, or
// nil once no attempt is left. The Machine ends ctx after a node timeout, which
// bounds the attempts at about twenty.
func (c *Cluster) reach(ctx context.Context, dial bus.Dial) net.Conn {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results, pending := make(chan net.Conn), 0
	attempt := func(host string) {
		if host == "" {
			return
		}
		pending++
		go func() {
			dialer := net.Dialer{LocalAddr: sourceAddress(c.engine.Config.Get(), host)}
			conn, _ := dialer.DialContext(ctx, "tcp", busAddress(host, dial))
			select {
			case results <- conn:
			case <-ctx.Done():
				if conn != nil {
					conn.Close()
				}
			}
		}()
	}
	byAddress, byName := func() { attempt(dial.IP) }, func() { attempt(c.names.due(dial)) }
	untried := []func(){byAddress, byName}
	if c.names.preferred(dial) {
		untried = []func(){byName, byAddress}
	}
	retry := time.NewTicker(dial.Retry)
	defer retry.Stop()
	for {
		for ; pending == 0; untried = untried[1:] {
			if len(untried) == 0 {
				return nil
			}
			untried[0]()
		}
		select {
		case <-ctx.Done():
			return nil
		case <-retry.C:
			byAddress()
			byName()
		case conn := <-results:
			if pending--; conn != nil {
				return conn
			}
		}
	}
}

func busAddress(host string, dial bus.Dial) string {
	return net.JoinHostPort(host, strconv.Itoa(int(dial.Port)))
}

// names remembers, for lookupPause, how members' names have fared. Its keys are HOSTNAME:PORT.
type names struct {
	mutex           sync.Mutex
	dialled, better map[string]time.Time
}

func newNames() *names {
	return &names{dialled: map[string]time.Time{}, better: map[string]time.Time{}}
}

// due returns the host name, or "" if it has been dialled lately.
func (n *names) due(dial bus.Dial) string {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	if lately(n.dialled, dial) {
		return ""
	}
	n.dialled[busAddress(dial.Hostname, dial)] = time.Now()
	return dial.Hostname
}

// prefer has the next dial try the name before the address.
func (n *names) prefer(dial bus.Dial) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	n.better[busAddress(dial.Hostname, dial)] = time.Now()
}

func (n *names) preferred(dial bus.Dial) bool {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	return lately(n.better, dial)
}

func lately(times map[string]time.Time, dial bus.Dial) bool {
	maps.DeleteFunc(times, func(_ string, at time.Time) bool { return time.Since(at) > lookupPause })
	_, found := times[busAddress(dial.Hostname, dial)]
	return found
}

// sourceAddress returns the address to dial host from, or nil for any. Peers take
// it for this node's own, so a node that listens on a single address uses that.
func sourceAddress(settings *config.Settings, host string) net.Addr {
	if source := net.ParseIP(settings.BindSourceAddr); source != nil {
		return &net.TCPAddr{IP: source}
	}
	binds := settings.BindAddresses()
	if len(binds) != 1 {
		return nil
	}
	source, target := net.ParseIP(binds[0].Host), net.ParseIP(host)
	if source == nil || source.IsUnspecified() ||
		target != nil && (source.IsLoopback() != target.IsLoopback() || (source.To4() == nil) != (target.To4() == nil)) {
		return nil
	}
	return &net.TCPAddr{IP: source}
}
