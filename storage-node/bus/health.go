package bus

import (
	"time"

	"shoal/internal/slot"
)

// Health says what this node may serve.
type Health struct {
	// Up is cluster_state: this node reaches a majority of masters, knows that
	// it has not been replaced, and, if that is required, every slot is served.
	Up bool
	// Recovering means that this restarted master must serve neither keys nor syncs.
	Recovering bool
	// Paused means that this master must hold writes for a manual failover.
	Paused bool
	// Leased means that this is a lossless master, and that ValidUntil is its lease.
	Leased bool
	// ValidUntil is when the node must stop serving keys, unless a later Ready has
	// moved it on. That is not reported as a change. Without a lease it is a node
	// timeout ahead, and stops a process that was frozen for long enough to be replaced.
	ValidUntil Time
}

// Health returns the state as of the last Ready.
func (m *Machine) Health() Health { return m.health }

func (m *Machine) assessHealth() {
	me := m.myself
	reachable, covered := 0, 0
	for _, node := range m.nodes {
		if node.isVoter() && !node.Is(FlagFailed) {
			covered += node.SlotCount
			if !node.Is(FlagSuspected) {
				reachable++
			}
		}
	}
	inMajority := reachable >= m.quorum()
	switch {
	case !me.isVoter():
		m.doubtedAt = 0
	case !inMajority:
		m.doubtedAt = m.now
	case m.doubtedAt != 0 && m.majority(m.hasLiftedDoubt):
		m.doubtedAt = 0
	}
	health := Health{
		Up:         inMajority && m.doubtedAt == 0 && !m.recovering && (covered == slot.Count || !m.options.RequireFullCoverage),
		Recovering: m.recovering,
		Paused:     m.manual.replica != nil,
		Leased:     me.isVoter() && me.electable.Lossless,
		ValidUntil: m.health.ValidUntil,
	}
	if health.Up != m.health.Up {
		m.log.Info("cluster state changed", "up", health.Up, "masters", m.voters, "reachable", reachable, "slots_served", covered)
	}
	m.ready.Changed = m.ready.Changed || health != m.health
	switch {
	case !health.Leased:
		health.ValidUntil = m.now + m.options.NodeTimeout
	case health.Paused: // the lease has been given up
		health.ValidUntil = 0
	default:
		health.ValidUntil = m.leaseEnd()
	}
	m.health = health
}

// hasLiftedDoubt reports whether a voter has shown that it knows no successor of
// this master. A Shoal node says so. Redis only sends an UPDATE if it does, on
// another link, so its answer counts after the delay that Redis itself allows for that.
func (m *Machine) hasLiftedDoubt(voter *Node) bool {
	delay := min(max(m.options.NodeTimeout, 500*time.Millisecond), 2*time.Second)
	return voter.confirmedAt >= m.doubtedAt && (voter.shoal || m.now-m.doubtedAt >= delay)
}
