package bus

// A node joins through MEET, which starts a handshake under a made-up ID, or by
// being named in a member's gossip. Its identity is its ID: the address follows
// wherever the node turns out to be.

import (
	"slices"
	"time"
)

const (
	// maxNodes bounds the view, handshakes included.
	maxNodes = 16384
	// banDuration is the time that an operator has to make every node forget another.
	banDuration = time.Minute
)

func (m *Machine) addNode(id string, flags Flags) *Node {
	node := &Node{ID: id, Flags: flags, Slots: noSlots, createdAt: m.now, heardAt: m.now}
	m.nodes = append(m.nodes, node)
	m.byID[id] = node
	return node
}

func (m *Machine) removeNode(node *Node) {
	m.closeLink(node.outbound)
	m.closeLink(node.inbound)
	m.unassign(node, node.Slots)
	node.setMaster(nil)
	for _, replica := range node.Replicas {
		replica.Master = nil
	}
	isNode := func(other *Node) bool { return other == node }
	m.nodes, m.suspects = slices.DeleteFunc(m.nodes, isNode), slices.DeleteFunc(m.suspects, isNode)
	delete(m.byID, node.ID)
	if node.Is(FlagHandshake) {
		return
	}
	for _, other := range m.nodes {
		m.noteReport(other, node, false)
	}
	m.closeSlotsOpenTo(node)
	m.openVotes = slices.DeleteFunc(m.openVotes, func(vote openVote) bool { return vote.candidate == node.ID })
	m.changed()
}

func (m *Machine) startHandshake(address Address, flags Flags) {
	underWay := func(node *Node) bool { return node.Is(FlagHandshake) && node.Address == address }
	if len(m.nodes) < maxNodes && !slices.ContainsFunc(m.nodes, underWay) {
		node := m.addNode(m.randomID(), FlagHandshake|flags)
		node.Address = address
		m.dial(node)
	}
}

// discover adds a node that a member has gossiped about.
func (m *Machine) discover(entry *Gossip) {
	if entry.Flags&(FlagNoAddress|FlagHandshake) != 0 || m.now < m.banned[entry.ID] || len(m.nodes) >= maxNodes {
		return
	}
	node := m.addNode(entry.ID, entry.Flags&(FlagMaster|FlagReplica|FlagNoFailover))
	node.Address = entry.Address
	m.dial(node)
	m.changed()
}

// addressOf returns where the sender of a message listens.
func addressOf(l *link, message *Message) Address {
	address := message.Address
	if address.IP == "" {
		address.IP = l.remoteIP
	}
	return address
}

// greet learns addresses from a PING or MEET on an inbound link: ours as the
// peer reached it, and the peer's.
func (m *Machine) greet(l *link, sender *Node, message *Message) {
	if me := m.myself; m.options.Address.IP == "" && (message.Type == Meet || !m.ipKnown) {
		if m.ipKnown = true; me.Address.IP != l.localIP {
			me.Address.IP = l.localIP
			m.changed()
		}
	}
	address := addressOf(l, message)
	if sender == nil {
		if message.Type == Meet && message.Sender != m.myself.ID {
			m.startHandshake(address, 0)
		}
		return
	}
	sender.Flags &^= FlagMeet
	// A host may dial from another address than it listens on, so one that works is kept.
	if message.Address.IP == "" && sender.isConnected() && m.now-sender.pongReceived < m.options.NodeTimeout {
		address.IP = sender.Address.IP
	}
	m.moveNode(sender, address)
	if sender.outbound == nil {
		m.dial(sender)
	}
}

// identify checks who answered on a link that we dialled. It returns that
// member, or nil if the link has been closed because it leads elsewhere.
func (m *Machine) identify(l *link, sender *Node, message *Message) *Node {
	dialled, address := l.node, addressOf(l, message)
	switch {
	case dialled == sender:
		if l.remoteIP != sender.Address.IP && sender.Address != address { // found by its name
			m.setAddress(sender, address)
		}
		return sender
	case dialled.Is(FlagHandshake) && m.byID[message.Sender] == nil:
		delete(m.byID, dialled.ID)
		dialled.ID = message.Sender
		dialled.Flags &^= FlagHandshake
		m.byID[dialled.ID] = dialled
		m.log.Info("cluster node joined", "node", dialled.ID, "ip", dialled.Address.IP, "port", dialled.Address.Port)
		m.changedMyself()
		return dialled
	case dialled.Is(FlagHandshake):
		m.removeNode(dialled)
	default:
		m.closeLink(l)
		if dialled.Address.IP != "" && (l.remoteIP == dialled.Address.IP || dialled.Hostname == "") {
			m.log.Warn("another node answers at a cluster node's address", "node", dialled.ID, "ip", dialled.Address.IP, "answered", message.Sender)
			dialled.Address.IP = ""
			dialled.Flags |= FlagNoAddress
			m.changed()
		}
	}
	if sender != nil && !sender.isConnected() {
		m.moveNode(sender, address)
	}
	return nil
}

// moveNode gives a node a new address and reconnects to it there.
func (m *Machine) moveNode(node *Node, address Address) {
	if node.Address != address && address.IP != "" {
		m.setAddress(node, address)
		m.closeLink(node.outbound)
		m.dial(node)
	}
}

func (m *Machine) setAddress(node *Node, address Address) {
	m.log.Info("cluster node changed address", "node", node.ID, "ip", address.IP, "port", address.Port)
	node.Address = address
	node.Flags &^= FlagNoAddress
	m.changed()
}
