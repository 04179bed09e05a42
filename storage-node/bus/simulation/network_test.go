package simulation

// The network behaves like TCP. A connection delivers in order; what a cut holds
// up is sent again after a pause that doubles; a lost packet is a delay.

import (
	"fmt"
	"time"

	"shoal/storage-node/bus"
)

const firstRetransmission = 200 * time.Millisecond

type network struct {
	world     *world
	hosts     map[string]*node // by IP address and by name
	addresses int
	cuts      map[[2]*node]int // from, to
	loss      float64
	frame     []byte
}

// end is one side of a connection.
type end struct {
	node    *node
	link    bus.LinkID
	peer    *end // nil while dialling
	closed  bool
	inbox   []packet
	pumping bool
}

// packet is a message on its way, or the end of the stream if it has none.
type packet struct {
	message *bus.Message
	due     bus.Time
}

func (net *network) giveAddress(n *node) {
	net.addresses++
	delete(net.hosts, n.ip)
	n.ip = fmt.Sprintf("127.1.%d.%d", net.addresses/256, net.addresses%256)
	net.hosts[n.ip], net.hosts[n.name] = n, n
}

// cut stops traffic in one direction for a while.
func (net *network) cut(from, to *node, duration time.Duration) {
	net.cuts[[2]*node{from, to}]++
	net.world.after(duration, func() { net.cuts[[2]*node{from, to}]-- })
}

// isolate cuts a group off from the other nodes, both ways, for a while.
func (net *network) isolate(duration time.Duration, group ...*node) {
	inside := map[*node]bool{}
	for _, n := range group {
		inside[n] = true
	}
	for _, n := range group {
		for _, other := range net.world.nodes {
			if !inside[other] {
				net.cut(n, other, duration)
				net.cut(other, n, duration)
			}
		}
	}
}

func (net *network) passes(from, to *node) bool { return net.cuts[[2]*node{from, to}] == 0 }
func (net *network) joined(a, b *node) bool     { return net.passes(a, b) && net.passes(b, a) }

func (net *network) delay() time.Duration {
	w := net.world
	if net.loss > 0 && w.random.Float64() < net.loss {
		return w.between(firstRetransmission, 3*firstRetransmission)
	}
	return w.between(w.latency/10, w.latency)
}

func (net *network) carryOut(n *node, ready bus.Ready) {
	for _, dial := range ready.Dials {
		e := &end{node: n, link: dial.Link}
		n.ends[e.link] = e
		net.world.after(2*net.delay(), func() { net.connect(e, dial) })
	}
	for _, envelope := range ready.Sends {
		if e := n.ends[envelope.Link]; e != nil && e.peer != nil {
			e.peer.enqueue(net.transmit(n, e.peer.node, envelope.Message))
		}
	}
	for _, id := range ready.Closes {
		if e := n.ends[id]; e != nil {
			e.close(false)
		}
	}
}

func (net *network) transmit(from, to *node, message *bus.Message) *bus.Message {
	w := net.world
	for _, c := range w.checkers {
		c.sent(from, to, message)
	}
	if w.wire || w.metering {
		net.frame = message.Append(net.frame[:0])
		from.bytesSent += len(net.frame)
	}
	if w.wire {
		decoded, err := bus.Decode(net.frame)
		w.must(err)
		return decoded
	}
	return message
}

func (net *network) connect(e *end, dial bus.Dial) {
	w, n := net.world, e.node
	if e.closed {
		return
	}
	target := net.hosts[dial.IP]
	if target == nil {
		target = net.hosts[dial.Hostname]
	}
	switch {
	case n.frozen || target == nil || target.frozen || !net.joined(n, target):
		w.after(dial.Retry, func() { net.connect(e, dial) })
	case target.machine == nil:
		e.close(true)
		n.do(func(m *bus.Machine) { m.Closed(w.now, e.link) })
	default:
		e.peer = &end{node: target, link: target.machine.Accepted(w.now, n.ip, target.ip), peer: e}
		target.ends[e.peer.link] = e.peer
		n.do(func(m *bus.Machine) { m.Connected(w.now, e.link, target.ip) })
	}
}

func (e *end) close(silently bool) {
	e.closed = true
	delete(e.node.ends, e.link)
	if e.peer != nil && !silently {
		e.peer.enqueue(nil)
	}
}

func (e *end) enqueue(message *bus.Message) {
	if e.closed {
		return
	}
	w := e.node.world
	e.inbox = append(e.inbox, packet{message, w.now + w.network.delay()})
	if !e.pumping {
		e.pumping = true
		w.after(e.inbox[0].due-w.now, func() { e.pump(firstRetransmission) })
	}
}

// pump delivers the packet at the head of the inbox, or waits to try again.
func (e *end) pump(retransmission time.Duration) {
	n, w := e.node, e.node.world
	switch {
	case e.closed:
		return
	case n.frozen:
		w.after(w.between(0, w.timeout/20), func() { e.pump(retransmission) })
		return
	case !w.network.passes(e.peer.node, n):
		w.after(retransmission, func() { e.pump(2 * retransmission) })
		return
	}
	message := e.inbox[0].message
	e.inbox[0] = packet{}
	if e.inbox = e.inbox[1:]; len(e.inbox) > 0 {
		w.after(max(e.inbox[0].due-w.now, 0), func() { e.pump(firstRetransmission) })
	} else {
		e.inbox, e.pumping = nil, false
	}
	if message == nil {
		e.close(true)
		n.machine.Closed(w.now, e.link)
	} else {
		n.machine.Receive(w.now, e.link, message)
	}
	n.flush()
}
