package bus

// A master that restarts within the node timeout is still the master. If it came
// back with less data than its replicas hold, their next sync would destroy the
// only good copy. So a restarted master first recovers: it serves no keys and no
// syncs until it has heard from its replicas. If one has more than it does, it
// yields: it declares its own failure, which stock nodes understand too, votes
// for the replica, and then syncs from it.

import (
	"errors"
	"slices"
)

// ErrRecovering refuses to move slots to or from a master that may not have its data.
var ErrRecovering = errors.New("This master has restarted, and is waiting to hear whether a replica has more of its data")

// Restored reports that the node has loaded its data, and how good that is:
// CopyLive for a log of every write, CopyStored for a snapshot, CopyNone for no keys.
func (m *Machine) Restored(now Time, grade Copy) {
	m.advance(now)
	m.logged = grade == CopyLive
	// A log may lack its last second, and a replica's ends wherever the replica stopped.
	if m.options.Lossless || m.myself.Is(FlagReplica) {
		grade = min(grade, CopyStored)
	}
	m.copy, m.unsettled = grade, true
}

func (m *Machine) recover() {
	me := m.myself
	if !m.recovering {
		return
	}
	better, waiting := m.surveyReplicas()
	// An electable replica has every acknowledged write only if it stayed up.
	whole := slices.DeleteFunc(slices.Clone(better), func(id string) bool { return !me.electable.has(id) || m.byID[id].copy != CopyLive })
	admitted := slices.ContainsFunc(better, me.electable.admits)
	switch {
	case len(whole) > 0:
		m.propose(slices.DeleteFunc(slices.Clone(me.electable.Replicas), func(id string) bool {
			return slices.Contains(better, id) && !slices.Contains(whole, id)
		}))
	case waiting && (me.electable.Lossless || !admitted):
		return
	case admitted:
	case len(better) > 0 && m.copy == CopyNone: // Replicas that fell behind are better than no data at all.
		m.propose(better)
	default:
		m.log.Info("no replica has more data than this master: serving")
		m.copy = CopyLive
		m.endRecovery()
		return
	}
	if !me.yielding {
		m.log.Warn("restarted with less data than a replica: waiting for it to take over. "+
			"If it does not, send it CLUSTER FAILOVER FORCE, or send this node CLUSTER FORGET for it", "replicas", better)
		me.yielding = true
		m.broadcastFail(me)
	}
}

// surveyReplicas returns the replicas that hold more than this master, and
// whether any that might has yet to be heard from.
func (m *Machine) surveyReplicas() (better []string, waiting bool) {
	me := m.myself
	if m.copy == CopyLive || me.SlotCount == 0 {
		return nil, false
	}
	waiting = !m.logged && slices.ContainsFunc(m.nodes, (*Node).mayBeLeftBehind)
	for _, id := range me.electable.Replicas { // it may have synced before the bus told us its role
		if node := m.byID[id]; node != nil && !node.reported {
			waiting = true
		}
	}
	// A master with no heir acknowledges only what its log has (see Heirs).
	complete := m.logged && !slices.ContainsFunc(me.Replicas, func(replica *Node) bool {
		return me.electable.has(replica.ID) && !replica.Is(FlagNoFailover)
	})
	for _, replica := range me.Replicas {
		switch {
		case replica.Is(FlagNoFailover) && (complete || !me.electable.has(replica.ID)):
		case replica.Is(FlagFailed):
			waiting = waiting || me.electable.has(replica.ID)
		case !replica.reported:
			waiting = true
		case replica.copy <= m.copy:
		case m.copy == CopyNone || replica.Offset > me.Offset,
			replica.Offset < me.Offset && me.electable.has(replica.ID): // our snapshot may be of another stream
			better = append(better, replica.ID)
		}
	}
	return better, waiting
}

// mayBeLeftBehind reports whether a node may hold our shard's data and not know yet that we were elected. Until it
// does, our nodes.conf has it as a master with no slots, or as the replica of one.
func (n *Node) mayBeLeftBehind() bool {
	return n.shardMaster().SlotCount == 0 && !n.answered && !n.Is(FlagFailed|FlagNoAddress|FlagHandshake)
}

func (m *Machine) endRecovery() {
	if m.myself.yielding {
		// Voters ignored the lease meanwhile, and one may have been asked for its vote.
		m.myself.yielding, m.announce = false, true
		if m.myself.isVoter() {
			m.doubtedAt = m.now
		}
	}
	m.recovering, m.ready.Changed = false, true
}
