package cluster

import (
	"context"
	"maps"
	"net"
	"strconv"
	"time"

	"shoal/storage-node/bus"
	"shoal/storage-node/config"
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
	c.mutex.Lock()
	c.machine.Connected(c.now(), l.id, ipOf(conn.RemoteAddr()))
	c.mutex.Unlock()
	wake(c.wakeDriver)
	c.serve(l, conn)
}

// reach starts an attempt every dial.Retry, and returns the first connection, or
// nil once no attempt is left. The Machine ends ctx after a node timeout, which
// bounds the attempts at about twenty. The name is tried only after the address.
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
			conn, _ := dialer.DialContext(ctx, "tcp", net.JoinHostPort(host, strconv.Itoa(int(dial.Port))))
			select {
			case results <- conn:
			case <-ctx.Done():
				if conn != nil {
					conn.Close()
				}
			}
		}()
	}
	retry := time.NewTicker(dial.Retry)
	defer retry.Stop()
	for attempt(dial.IP); ; {
		if pending == 0 {
			if attempt(c.dueForLookup(dial.Hostname)); pending == 0 {
				return nil
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case <-retry.C:
			attempt(dial.IP)
			attempt(c.dueForLookup(dial.Hostname))
		case conn := <-results:
			if pending--; conn != nil {
				return conn
			}
		}
	}
}

// dueForLookup returns hostname, or "" if it has been dialled lately.
func (c *Cluster) dueForLookup(hostname string) string {
	if hostname == "" {
		return ""
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	maps.DeleteFunc(c.lookedUp, func(_ string, at time.Time) bool { return time.Since(at) > lookupPause })
	if _, lately := c.lookedUp[hostname]; lately {
		return ""
	}
	c.lookedUp[hostname] = time.Now()
	return hostname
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
	if source == nil || target == nil || source.IsUnspecified() ||
		source.IsLoopback() != target.IsLoopback() || (source.To4() == nil) != (target.To4() == nil) {
		return nil
	}
	return &net.TCPAddr{IP: source}
}
