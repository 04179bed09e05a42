package bus

// A node is suspected (PFAIL) once it has owed an answer, and sent nothing, for
// the node timeout. It has failed (FAIL) once a majority of masters suspect it.
//
// Left to the regular pings and to gossip, that takes up to twice the timeout.
// Two things bring it close to the timeout itself without shortening it:
//
//   - A replica pings its master every beat. When an answer is a beat late it
//     alerts the other nodes, which ping that master themselves, so that all
//     their clocks start together. Each still judges by its own ping.
//   - A master that begins or ceases to suspect a node says so at once to the
//     few nodes that collect reports about it.

import (
	"slices"
	"time"
)

// extraCollectors is how many masters collect reports beside the suspect's replicas.
const extraCollectors = 3

// report is one master's word that a node is failing.
type report struct {
	from *Node
	at   Time
}

// silence returns for how long a node has owed an answer and sent nothing.
func (m *Machine) silence(node *Node) time.Duration {
	if node.pingSent == 0 {
		return 0
	}
	return m.now - max(node.pingSent, node.heardAt)
}

// watch acts on a node's silence.
func (m *Machine) watch(node *Node) {
	silence := m.silence(node)
	if silence < m.beat() || node.Is(FlagHandshake|FlagFailed) {
		return
	}
	if !node.alerted {
		node.alerted = true
		m.raiseAlert(node, silence)
	}
	// The margin covers the time to reconnect after a partition that was just short of the timeout.
	if timeout := m.options.NodeTimeout; silence <= timeout+timeout/16 {
		return
	}
	m.suspects = append(m.suspects, node)
	if !node.Is(FlagSuspected) {
		node.Flags |= FlagSuspected
		m.tellCollectors(node)
	}
	m.failIfAgreed(node)
}

// raiseAlert acts on the first sign that this node's master or replica is gone.
// A replica alerts the cluster; a master checks that it is not the one cut off.
func (m *Machine) raiseAlert(silent *Node, silence time.Duration) {
	me := m.myself
	if silent != me.Master && silent.Master != me {
		return
	}
	for _, node := range m.nodes {
		switch {
		case node == me || node == silent:
		case silent.Master == me:
			if node.isVoter() && node.pingSent == 0 {
				m.ping(node)
			}
		case node.shoal && node.isConnected():
			alert := m.newMessage(Pong, node)
			alert.Hostname = me.Hostname
			alert.Extension.Silent, alert.Extension.SilentFor = silent.ID, silence
			m.send(node, alert)
		}
		if silent == me.Master && node != me && node.Master == silent && node.pingSent == 0 {
			m.ping(node) // to rank against a fresh offset, and against no dead rival
		}
	}
}

func (m *Machine) receiveAlert(alert *Extension) {
	node := m.byID[alert.Silent]
	if node == nil || node == m.myself {
		return
	}
	if node.pingSent == 0 {
		m.ping(node)
	}
	node.pingSent = min(node.pingSent, m.now-min(alert.SilentFor, 2*m.beat()))
}

func (m *Machine) clearSuspicion(node *Node) {
	if node.Is(FlagSuspected) {
		node.Flags &^= FlagSuspected
		m.unsettled = true
		m.tellCollectors(node)
	}
}

// tellCollectors sends this master's opinion of a node to the node's replicas
// and to the working masters with the lowest IDs.
func (m *Machine) tellCollectors(about *Node) {
	if !m.myself.isVoter() {
		return
	}
	for _, replica := range about.Replicas {
		m.sendHeartbeat(replica, about)
	}
	after := ""
	for range extraCollectors {
		var next *Node
		for _, node := range m.nodes {
			working := node.isVoter() && node != about && m.silence(node) < m.options.NodeTimeout/2
			if working && node.ID > after && (next == nil || node.ID < next.ID) {
				next = node
			}
		}
		if next == nil {
			return
		}
		m.sendHeartbeat(next, about)
		after = next.ID
	}
}

func (m *Machine) noteReport(node, from *Node, failing bool) {
	if len(node.reports) > 0 {
		node.reports = slices.DeleteFunc(node.reports, func(r report) bool { return r.from == from || m.hasExpired(r) })
	}
	if failing {
		node.reports = append(node.reports, report{from, m.now})
		m.failIfAgreed(node)
	}
}

func (m *Machine) hasExpired(r report) bool { return m.now-r.at > 2*m.options.NodeTimeout }

// FailureReports returns how many other masters have lately reported the node as failing.
func (m *Machine) FailureReports(node *Node) int {
	node.reports = slices.DeleteFunc(node.reports, m.hasExpired)
	return len(node.reports)
}

func (m *Machine) failIfAgreed(node *Node) {
	if !node.Is(FlagSuspected) {
		return
	}
	agreeing := 0
	if m.myself.isVoter() {
		agreeing++
	}
	for _, r := range node.reports {
		// A report older than the node's last message is about an earlier silence.
		if r.from.isVoter() && r.at > node.heardAt && !m.hasExpired(r) {
			agreeing++
		}
	}
	if agreeing >= m.quorum() {
		m.markFailed(node, m.myself)
		m.broadcastFail(node)
	}
}

func (m *Machine) markFailed(node, reporter *Node) {
	m.log.Warn("cluster node failed", "node", node.ID, "reported_by", reporter.ID)
	node.Flags = node.Flags&^FlagSuspected | FlagFailed
	node.failedAt = m.now
	m.ready.Changed, m.unsettled = true, true
}

func (m *Machine) broadcastFail(failed *Node) {
	for _, node := range m.nodes {
		m.sendFail(node, failed)
	}
}

func (m *Machine) sendFail(node, failed *Node) {
	if node.isConnected() && !node.Is(FlagHandshake) {
		message := m.newMessage(Fail, node)
		message.Subject = failed.ID
		m.send(node, message)
	}
}

func (m *Machine) receiveFail(sender *Node, message *Message) {
	if node := m.byID[message.Subject]; node != nil && !node.Is(FlagMyself|FlagFailed) {
		m.markFailed(node, sender)
	}
}

// clearFailure takes back the failure of a node that answers again. A master
// that still has slots stays failed for a while, so that an election under way can end.
func (m *Machine) clearFailure(node *Node) {
	if !node.Is(FlagFailed) || node.yielding {
		return
	}
	if node.isVoter() && len(node.Replicas) > 0 && m.now-node.failedAt <= 2*m.options.NodeTimeout {
		return
	}
	m.log.Info("cluster node is reachable again", "node", node.ID)
	node.Flags &^= FlagFailed
	m.ready.Changed, m.unsettled = true, true
}
