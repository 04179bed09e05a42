package bus

// Replica migration: a master that has lost its last replica is given one by the
// shard that has most. Every replica runs the same rule, which picks the one with
// the lowest ID, so no agreement is needed.

import "time"

// orphanDelay lets the replicas of a failed-over shard find their new master first.
const orphanDelay = 5 * time.Second

func (m *Machine) adoptOrphan() {
	me := m.myself
	if me.Master == nil || !m.options.AllowReplicaMigration {
		return
	}
	var orphan *Node
	most := 0
	for _, master := range m.nodes {
		if !master.isVoter() || master.Is(FlagFailed) {
			master.orphanedAt = 0
			continue
		}
		working := master.workingReplicas()
		most = max(most, working)
		switch {
		case working > 0 || !master.Is(FlagMigrateTo):
			master.orphanedAt = 0
		case master.orphanedAt == 0:
			master.orphanedAt = m.now
		case m.now-master.orphanedAt > orphanDelay && (orphan == nil || master.ID < orphan.ID):
			orphan = master
		}
	}
	if orphan == nil || !m.health.Up || me.Master.isFailing() || most <= m.options.MigrationBarrier || me.Master.workingReplicas() != most {
		return
	}
	for _, other := range m.nodes {
		if master := other.Master; master != nil && other.ID < me.ID && !other.Is(FlagFailed) &&
			master.isVoter() && !master.Is(FlagFailed) && master.workingReplicas() == most {
			return
		}
	}
	m.log.Info("moving to a master that has no replica", "master", orphan.ID)
	m.becomeReplica(orphan, false)
}
