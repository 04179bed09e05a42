package bus

// Two links join each pair of nodes, one dialled by each. A node sends on the
// link that it dialled, and uses the other only to answer what arrives there.

import "time"

// redialPause separates attempts to reach a node that refuses connections.
const redialPause = 100 * time.Millisecond

// LinkID names a connection. IDs rise and are never used twice.
type LinkID uint64

// Dial asks for a connection. The caller answers with Connected or Closed.
//
// While attempts go unanswered it should start a fresh one every Retry, because
// TCP's own retransmissions back off too far to notice that a partition shorter
// than the node timeout has healed.
type Dial struct {
	Link LinkID
	// IP and Hostname are alternatives, and one may be empty. The name is what
	// finds a node again after every address in the cluster has changed.
	IP, Hostname string
	Port         uint16
	Retry        time.Duration
}

type link struct {
	id        LinkID
	node      *Node // nil for an inbound link until a member speaks on it
	inbound   bool
	up        bool
	createdAt Time
	remoteIP  string
	localIP   string

	unanswered int  // pings in flight
	pingedAt   Time // when the last of them was sent
}

// Link describes a connection to a member.
type Link struct {
	ID        LinkID
	Node      string
	Inbound   bool
	CreatedAt Time
}

// Links returns the connections to members.
func (m *Machine) Links() []Link {
	var links []Link
	for _, node := range m.nodes {
		for _, l := range [...]*link{node.outbound, node.inbound} {
			if l != nil {
				links = append(links, Link{l.id, node.ID, l.inbound, l.createdAt})
			}
		}
	}
	return links
}

// Accepted registers a connection that a peer opened.
func (m *Machine) Accepted(now Time, remoteIP, localIP string) LinkID {
	m.advance(now)
	l := m.newLink()
	l.inbound, l.up, l.remoteIP, l.localIP = true, true, remoteIP, localIP
	return l.id
}

// Connected reports that a Dial succeeded.
func (m *Machine) Connected(now Time, id LinkID, remoteIP string) {
	m.advance(now)
	if l := m.links[id]; l != nil {
		l.up, l.remoteIP, l.createdAt = true, remoteIP, now
		m.ping(l.node)
	}
}

// Closed reports that a link broke or that its Dial failed.
func (m *Machine) Closed(now Time, id LinkID) {
	m.advance(now)
	if l := m.links[id]; l != nil {
		m.release(l)
	}
}

func (m *Machine) newLink() *link {
	m.lastLink++
	l := &link{id: m.lastLink, createdAt: m.now}
	m.links[l.id] = l
	return l
}

func (m *Machine) dial(node *Node) {
	m.expectAnswer(node)
	if node.Address.IP == "" && node.Hostname == "" {
		return
	}
	l := m.newLink()
	l.node, node.outbound, node.dialedAt = node, l, m.now
	m.ready.Dials = append(m.ready.Dials, Dial{l.id, node.Address.IP, node.Hostname, node.Address.BusPort, m.beat()})
}

// attach notes whose an inbound link is. Of two from one node, the newer stays.
func (m *Machine) attach(l *link, sender *Node) {
	if l.node != nil || (sender.inbound != nil && sender.inbound.id > l.id) {
		return
	}
	m.closeLink(sender.inbound)
	l.node, sender.inbound = sender, l
}

func (m *Machine) closeLink(l *link) {
	if l != nil {
		m.release(l)
		m.ready.Closes = append(m.ready.Closes, l.id)
	}
}

func (m *Machine) release(l *link) {
	delete(m.links, l.id)
	switch node := l.node; {
	case node == nil:
	case l.inbound:
		node.inbound = nil
	default:
		node.outbound = nil
	}
}

// keepLinked dials a node that has no link, and drops a link that seems stuck
// while there is still time to try another before the node is suspected.
func (m *Machine) keepLinked(node *Node) {
	timeout := m.options.NodeTimeout
	if l := node.outbound; l != nil && node.pingSent != 0 {
		patience := timeout
		if l.up && m.now-node.heardAt > timeout/2 {
			patience = timeout / 2
		}
		if m.now-max(l.createdAt, node.pingSent) > patience {
			m.closeLink(l)
		}
	}
	if node.outbound == nil && m.now-node.dialedAt >= min(redialPause, m.beat()) {
		m.dial(node)
	}
}

// newMessage returns a message with this node's header, for the given receiver if that is known.
func (m *Machine) newMessage(kind Type, receiver *Node) *Message {
	me, shard := m.myself, m.myself.shardMaster()
	message := &Message{
		Type: kind, Sender: me.ID, Address: m.options.Address, Flags: me.Flags, Shoal: true,
		CurrentEpoch: m.currentEpoch, Slots: shard.claim(), ConfigEpoch: shard.ConfigEpoch,
		Offset: me.Offset, Down: !m.health.Up, Paused: m.hasPaused(),
	}
	if me.Master != nil {
		message.Master = me.Master.ID
	}
	if receiver != nil && receiver.shoal {
		message.Extension = &Extension{
			Copy: m.copy, Yielding: me.yielding, Election: m.election.epoch, Electable: me.electable, Voters: m.votersDigest,
		}
	}
	return message
}

// send queues a message on the link that this node dialled, if it is up.
func (m *Machine) send(node *Node, message *Message) {
	if node.isConnected() {
		m.sendOn(node.outbound, message)
	}
}

func (m *Machine) sendOn(l *link, message *Message) {
	m.sent[message.Type]++
	m.ready.Sends = append(m.ready.Sends, Envelope{l.id, message})
}

// AppendPublication appends to frame the message that carries a PUBLISH, or with
// sharded set an SPUBLISH, and to links where it is to be sent. It may be sent at
// once, ahead of any Ready: it states no epoch, so nothing in it awaits saving.
func (m *Machine) AppendPublication(links []LinkID, frame, channel, payload []byte, sharded bool) ([]LinkID, []byte) {
	kind, receivers, first := Publish, m.nodes, len(links)
	if sharded {
		shard := m.myself.shardMaster()
		kind, receivers = PublishShard, shard.Replicas
		if shard.outbound != nil {
			links = append(links, shard.outbound.id)
		}
	}
	for _, node := range receivers {
		if node.outbound != nil && !node.Is(FlagHandshake) {
			links = append(links, node.outbound.id)
		}
	}
	if len(links) == first {
		return links, frame
	}
	m.sent[kind] += uint64(len(links) - first)
	me := m.myself
	message := Message{
		Type: kind, Sender: me.ID, Address: m.options.Address, Flags: me.Flags, Shoal: true,
		Slots: noSlots, Offset: me.Offset, Channel: channel, Payload: payload,
	}
	return links, message.Append(frame)
}
