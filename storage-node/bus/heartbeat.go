package bus

// Heartbeats (PING, PONG and MEET) carry the sender's role and claim, and gossip
// about a tenth of the other nodes. Every pair exchanges one at least every half
// node timeout, unless gossip shows that somebody else has just done so.

import "time"

// minimumGossip is large enough that in a small cluster one heartbeat names everybody.
const minimumGossip = 10

// tend does the periodic work for one other node.
func (m *Machine) tend(node *Node) {
	if node.Is(FlagHandshake) && m.now-node.createdAt > max(m.options.NodeTimeout, time.Second) {
		m.log.Warn("cluster handshake timed out: check the address and the bus port", "ip", node.Address.IP, "bus_port", node.Address.BusPort)
		m.removeNode(node)
		return
	}
	m.keepLinked(node)
	if node.pingSent == 0 && m.pingIsDue(node) {
		m.ping(node)
	}
	m.watch(node)
}

func (m *Machine) pingIsDue(node *Node) bool {
	me, timeout, idle := m.myself, m.options.NodeTimeout, m.now-node.pongReceived
	switch {
	case (node.paused || node.yielding) && m.mayHoldEarlierLease(node):
		return true // for its word that it has none
	case node == me.Master:
		return idle >= m.beat()
	case node.Master == me:
		return m.now-node.heardAt >= 2*m.beat() || idle > timeout/2
	case node.Is(FlagMeet):
		return idle >= m.beat()
	case me.isVoter() && node.isVoter() && m.needsConfirmation(node):
		return !node.isConnected() || m.now-node.outbound.pingedAt >= min(m.beat(), redialPause)
	}
	return idle > timeout/2
}

// pingRandomNode pings, once a second, the stalest of a few nodes, so that
// gossip keeps flowing however long the node timeout is.
func (m *Machine) pingRandomNode() {
	if m.now-m.randomPingAt < time.Second {
		return
	}
	m.randomPingAt = m.now
	var stalest *Node
	for range 5 {
		node := m.nodes[m.random.IntN(len(m.nodes))]
		if node.isConnected() && node.pingSent == 0 && (stalest == nil || node.pongReceived < stalest.pongReceived) {
			stalest = node
		}
	}
	if stalest != nil {
		m.ping(stalest)
	}
}

func (m *Machine) expectAnswer(node *Node) {
	if node.pingSent == 0 {
		node.pingSent = m.now
	}
}

func (m *Machine) ping(node *Node) {
	m.expectAnswer(node)
	if !node.isConnected() {
		return
	}
	kind := Ping
	if node.Is(FlagMeet) {
		kind = Meet
	}
	node.outbound.unanswered++
	node.outbound.pingedAt = m.now
	m.send(node, m.newHeartbeat(kind, node, nil))
}

// sendHeartbeat tells a member our state without asking for an answer. The gossip covers about, if given.
func (m *Machine) sendHeartbeat(node, about *Node) {
	if node.isConnected() && !node.Is(FlagHandshake) {
		m.send(node, m.newHeartbeat(Pong, node, about))
	}
}

func (m *Machine) newHeartbeat(kind Type, receiver, about *Node) *Message {
	message := m.newMessage(kind, receiver)
	message.Hostname = m.myself.Hostname
	wanted := min(max(len(m.nodes)/10, minimumGossip), len(m.nodes))
	gossip := make([]Gossip, 0, wanted+len(m.suspects))
	start := m.random.IntN(len(m.nodes))
	for i := 0; i < len(m.nodes) && len(gossip) < wanted; i++ {
		node := m.nodes[(start+i)%len(m.nodes)]
		worthTelling := !node.Is(FlagMyself|FlagHandshake|FlagNoAddress|FlagSuspected) && (node.isConnected() || node.SlotCount > 0)
		if worthTelling && node != receiver && node != about {
			gossip = append(gossip, gossipAbout(node))
		}
	}
	for _, node := range m.suspects {
		if node.Is(FlagSuspected) && node != about {
			gossip = append(gossip, gossipAbout(node))
		}
	}
	if about != nil {
		gossip = append(gossip, gossipAbout(about))
	}
	message.Gossip = gossip
	return message
}

func gossipAbout(node *Node) Gossip {
	return Gossip{node.ID, node.Address, node.Flags, uint32(node.pingSent / time.Second), uint32(node.pongReceived / time.Second)}
}

// receiveHeartbeat handles a heartbeat. sender is nil if it is not a member.
func (m *Machine) receiveHeartbeat(l *link, sender *Node, message *Message) (member bool) {
	if !l.inbound {
		if sender = m.identify(l, sender, message); sender == nil {
			return false
		}
	} else if message.Type != Pong {
		m.greet(l, sender, message)
	}
	current := false
	if sender != nil {
		m.hear(l, sender, message)
		current = m.learnState(l, sender, message)
		if !l.inbound && message.Type == Pong {
			m.receiveAnswer(l, sender, message)
		}
	}
	if message.Type != Pong {
		answer := m.newHeartbeat(Pong, sender, nil)
		if answer.Extension != nil && current {
			m.endorse(sender, answer.Extension)
		}
		m.sendOn(l, answer)
	}
	return sender != nil
}

// learnState takes in a member's heartbeat, and reports whether it came from a master whose claim is current.
func (m *Machine) learnState(l *link, sender *Node, message *Message) (current bool) {
	if flags := sender.Flags&^FlagNoFailover | message.Flags&FlagNoFailover; flags != sender.Flags || sender.Hostname != message.Hostname {
		sender.Flags, sender.Hostname = flags, message.Hostname
		m.changed()
	}
	if message.Master == "" {
		m.learnMaster(sender, message)
	} else {
		m.learnReplica(sender, message)
	}
	current = !m.correctClaim(l, sender, message) && message.Master == ""
	m.closeVotes(sender, message)
	m.compareVoters(l, sender, message)
	for i := range message.Gossip {
		m.learnGossip(sender, &message.Gossip[i])
	}
	if extension := message.Extension; extension != nil && extension.Silent != "" {
		m.receiveAlert(extension)
	}
	m.unsettled = m.unsettled || m.recovering
	return current
}

// receiveAnswer handles the PONG that answers one of our pings.
func (m *Machine) receiveAnswer(l *link, sender *Node, message *Message) {
	sender.pongReceived, sender.pingSent, sender.alerted, sender.answered = m.now, 0, false, true
	// Answers come in order, so only when none is owed is it known which ping this one is for.
	if l.unanswered--; l.unanswered == 0 {
		m.noteConfirmation(sender, message, l.pingedAt)
	} else if l.unanswered > 0 {
		sender.pingSent = m.now
	}
	m.clearFailure(sender)
	if m.myself.yielding {
		m.sendFail(sender, m.myself)
	}
}

func (m *Machine) learnGossip(sender *Node, entry *Gossip) {
	node := m.byID[entry.ID]
	if node == nil {
		m.discover(entry)
		return
	}
	if node == m.myself {
		return
	}
	failing := entry.Flags&(FlagSuspected|FlagFailed) != 0
	if sender.Is(FlagMaster) {
		m.noteReport(node, sender, failing)
	}
	if failing || entry.PingSent != 0 || entry.Flags&FlagNoAddress != 0 {
		return
	}
	// The sender is in touch with the node. That saves us a ping, or tells us where it has gone.
	if node.pingSent == 0 && len(node.reports) == 0 && !node.Is(FlagFailed) && node != m.myself.Master && node.Master != m.myself {
		// A contested master needs the answers themselves.
		if at := Time(entry.PongReceived) * time.Second; at > node.pongReceived && at <= m.now && !m.contestedLately() {
			node.pongReceived = at
		}
	} else if !node.isConnected() && entry.PongReceived != 0 && m.now-node.heardAt > m.beat() {
		m.moveNode(node, entry.Address)
	}
}
