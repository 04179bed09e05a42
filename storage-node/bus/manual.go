package bus

// In a manual failover the replica asks its master to stop writes, the master
// answers with its final offset, and the replica stands for election once it has
// applied that much. Voters are told to vote although the master is alive.

import (
	"errors"
	"time"
)

const (
	manualTimeout = 5 * time.Second
	// pauseTimeout outlasts manualTimeout, so that news of a late win arrives before writes resume.
	pauseTimeout = manualTimeout + time.Second
)

// FailoverMode is the argument of CLUSTER FAILOVER.
type FailoverMode int

// The kinds of manual failover.
const (
	// FailoverPlain agrees an offset with the master, and loses no write.
	FailoverPlain FailoverMode = iota
	// FailoverForce does without the master, but needs a majority of votes.
	FailoverForce
	// FailoverTakeover does without both.
	FailoverTakeover
)

type manualFailover struct {
	endsAt  Time
	replica *Node // on the master: whom it has paused for

	offsetKnown bool // on the replica
	offset      int64
	ready       bool
}

// Failover starts a manual failover on a replica.
func (m *Machine) Failover(now Time, mode FailoverMode) error {
	m.advance(now)
	me, master := m.myself, m.myself.Master
	switch {
	case me.Is(FlagMaster):
		return errors.New("You should send CLUSTER FAILOVER to a replica")
	case master == nil:
		return errors.New("I'm a replica but my master is unknown to me")
	case mode == FailoverPlain && (master.Is(FlagFailed) || !master.isConnected()):
		return errors.New("Master is down or failed, please use CLUSTER FAILOVER FORCE")
	case mode == FailoverTakeover:
		m.log.Warn("taking over from the master without an election", "master", master.ID)
		m.raiseEpoch(m.currentEpoch + 1)
		m.becomeMaster(m.currentEpoch)
		return nil
	case !master.electable.admits(me.ID):
		return errors.New("This replica may lack acknowledged writes and its master is lossless. Wait until it has caught up, or accept the loss with CLUSTER FAILOVER TAKEOVER")
	}
	m.manual = manualFailover{endsAt: now + manualTimeout, ready: mode == FailoverForce}
	m.election, m.unsettled = election{}, true
	if mode == FailoverPlain || master.electable.Lossless { // a lossless master that is alive must give up its lease
		m.send(master, m.newMessage(ManualStart, master))
	}
	return nil
}

func (m *Machine) receiveManualStart(replica *Node) {
	if replica.Master == m.myself {
		m.log.Info("pausing writes for a manual failover", "replica", replica.ID)
		m.manual, m.unsettled = manualFailover{endsAt: m.now + pauseTimeout, replica: replica}, true
	}
}

// hasPaused reports whether this master has stopped writes for a manual failover.
func (m *Machine) hasPaused() bool { return m.manual.replica != nil && m.progress.Paused }

func (m *Machine) notePause(sender *Node, message *Message) {
	if message.Paused && sender == m.myself.Master && m.manual.endsAt != 0 && !m.manual.offsetKnown {
		m.manual.offsetKnown, m.manual.offset = true, message.Offset
		m.standIfCaughtUp()
	}
}

func (m *Machine) standIfCaughtUp() {
	if m.manual.offsetKnown && m.copy == CopyLive && m.myself.Offset >= m.manual.offset {
		m.manual.ready, m.unsettled = true, true
	}
}

func (m *Machine) tickManualFailover() {
	switch manual := &m.manual; {
	case manual.endsAt == 0:
	case m.now > manual.endsAt:
		m.log.Warn("manual failover timed out")
		m.manual, m.progress.Paused = manualFailover{}, false
		m.dropLease()
	case manual.replica != nil:
		m.sendHeartbeat(manual.replica, nil)
	default:
		m.standIfCaughtUp()
	}
}
