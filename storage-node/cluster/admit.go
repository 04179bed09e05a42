package cluster

// Whoever may speak on the bus can take this node's slots and have it replace its
// data. So a peer shows a certificate or the secret, if the settings ask for
// either, before a byte of its is decoded. Where they ask for neither, protected
// mode covers the bus as it does the client port.

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"shoal/storage-node/config"
	"shoal/storage-node/transport"
)

const (
	// handshakePatience is how long a peer that has connected has to be let in.
	handshakePatience = 10 * time.Second
	// maxHandshakes is how many may be under way. The oldest makes room for a new
	// one, so that connections that say nothing cannot keep members out.
	maxHandshakes = 1024
	// spareInboundLinks is how many peers are let in beyond two for each member.
	spareInboundLinks = 1024

	// In each complaintPause the log gets one line for a peer, and maxComplaints in all.
	complaintPause = 30 * time.Second
	maxComplaints  = 16
)

var errProtected = errors.New("this node is in protected mode: it has no password, cluster-secret or tls-cluster, " +
	"so its bus serves only local peers. Set one of them, or set protected-mode to no if the network is trusted")

var errOpenBus = errors.New("anyone who can reach the cluster bus port can take over this node, with or without its password: " +
	"set cluster-secret or tls-cluster, or keep the port on a private network")

func (c *Cluster) accept(listener net.Listener) {
	var handshakes [maxHandshakes]context.CancelFunc
	for turn := 0; ; turn = (turn + 1) % maxHandshakes {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			c.complaints.add("cannot accept a cluster bus connection", listener.Addr(), err)
			time.Sleep(100 * time.Millisecond)
			continue
		}
		if abandon := handshakes[turn]; abandon != nil {
			abandon()
		}
		// The link is numbered now, because its number says which of a peer's links is the newer.
		c.mutex.Lock()
		l := c.addLink(c.machine.Accepted(c.now(), ipOf(conn.RemoteAddr()), ipOf(conn.LocalAddr())))
		l.inbound = true
		c.mutex.Unlock()
		patience, abandon := context.WithTimeout(l.life, handshakePatience)
		handshakes[turn] = abandon
		go c.serveInbound(patience, l, conn)
	}
}

func (c *Cluster) serveInbound(patience context.Context, l *link, conn net.Conn) {
	defer c.removeLink(l)
	defer conn.Close()
	admitted, err := c.admit(patience, conn)
	if err != nil {
		if !errors.Is(err, transport.ErrSilent) {
			c.complaints.add("refused a cluster bus connection", conn.RemoteAddr(), err)
		}
		return
	}
	c.mutex.Lock()
	room := !c.stopped && c.inbound < 2*len(c.machine.Nodes())+spareInboundLinks
	c.inbound++
	c.mutex.Unlock()
	if room {
		c.serve(l, admitted)
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.inbound--
}

func (c *Cluster) admit(patience context.Context, conn net.Conn) (*transport.BusConn, error) {
	settings := c.engine.Config.Get()
	admitted, err := transport.AcceptBus(patience, settings, conn)
	if err != nil || admitted.Proved() || settings.TLSCluster || conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback() {
		return admitted, err
	}
	if c.engine.Protected() {
		return nil, errProtected
	}
	if settings.ProtectedMode { // A password that was set after the start has opened the bus with no warning.
		c.complaints.add("let a peer onto the cluster bus unchecked", conn.RemoteAddr(), errOpenBus)
	}
	return admitted, nil
}

// reviewLinks follows a change of the settings.
func (c *Cluster) reviewLinks(_, next *config.Settings) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, l := range c.links {
		l.review(next)
	}
	return nil
}

// review ends a link that was opened with a secret, or the lack of one, that no
// longer counts. A member dials again. The Cluster's mutex is held.
func (l *link) review(settings *config.Settings) {
	if l.peer != nil && !l.peer.Admitted(settings) {
		l.cancel()
	}
}

// warnIfOpen tells the operator who has set a password, and may think that enough.
func (c *Cluster) warnIfOpen(listeners []net.Listener) {
	reachable := slices.ContainsFunc(listeners, func(l net.Listener) bool { return !l.Addr().(*net.TCPAddr).IP.IsLoopback() })
	if reachable && !c.engine.Protected() && transport.BusIsOpen(c.engine.Config.Get()) {
		slog.Warn(errOpenBus.Error())
	}
}

// complaints logs the failures that peers can cause at will, at a bounded rate.
type complaints struct {
	mutex  sync.Mutex
	logged map[complaint]time.Time
}

type complaint struct{ message, ip string }

func (c *complaints) add(message string, peer net.Addr, err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	maps.DeleteFunc(c.logged, func(_ complaint, at time.Time) bool { return time.Since(at) > complaintPause })
	key := complaint{message, ipOf(peer)}
	if _, lately := c.logged[key]; lately || len(c.logged) >= maxComplaints {
		return
	}
	if c.logged == nil {
		c.logged = map[complaint]time.Time{}
	}
	c.logged[key] = time.Now()
	slog.Warn(message, "peer", peer, "error", err)
}

func ipOf(address net.Addr) string { return address.(*net.TCPAddr).IP.String() }
