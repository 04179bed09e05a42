package bus

// Copy grades a node's copy of its shard's data.
type Copy uint8

// The grades, from worst to best.
const (
	// CopyNone is no data, or another shard's.
	CopyNone Copy = iota
	// CopyStored was loaded from disk and may be behind.
	CopyStored
	// CopyLive was kept up to date until the master went away.
	CopyLive
)

// copyOfRedis grades a stock replica, whose offset is zero until its first sync ends.
func copyOfRedis(message *Message) Copy {
	if message.Offset > 0 {
		return CopyLive
	}
	return CopyNone
}

// Progress is the state of replication, which the caller reports before each tick.
type Progress struct {
	// Master is the ID of the node that replication was last told to follow, or
	// empty. A report about another master than the Machine's is out of date.
	Master string
	Offset int64
	// ContactAt is when the link to that master was last up and in step, or zero if it never was.
	ContactAt Time
	// Paused means that writes have stopped as Health.Paused asks, and that Offset is final.
	Paused bool
}

// SetProgress reports the state of replication.
func (m *Machine) SetProgress(progress Progress) {
	me, following := m.myself, ""
	if me.Master != nil {
		following = me.Master.ID
	}
	if progress.Master != following {
		return
	}
	justPaused := progress.Paused && !m.progress.Paused
	m.progress, me.Offset = progress, progress.Offset
	switch {
	case me.Master == nil:
		if justPaused && m.manual.replica != nil {
			m.announce, m.unsettled = true, true
		}
	case progress.ContactAt != 0:
		if m.copy != CopyLive {
			m.announce, m.unsettled = true, true
		}
		m.copy, m.contactAt = CopyLive, progress.ContactAt
	}
}

// learnMaster takes in the heartbeat of a node that says it is a master.
func (m *Machine) learnMaster(sender *Node, message *Message) {
	m.learnClaim(sender, message.ConfigEpoch, message.Slots)
	m.markMaster(sender)
	m.resolveCollision(sender)
}

// learnReplica takes in the heartbeat of a node that says it is a replica.
func (m *Machine) learnReplica(sender *Node, message *Message) {
	master := m.byID[message.Master]
	if master == sender {
		return
	}
	if !sender.Is(FlagReplica) {
		// The two links to a node are not ordered, so this may predate its promotion.
		if sender.isVoter() && message.ConfigEpoch < sender.ConfigEpoch && m.now-sender.promotedAt < m.options.NodeTimeout {
			return
		}
		// A deposed master states its successor's claim, which spares its slots a moment with no owner.
		if sender.SlotCount > 0 && master != nil {
			m.learnSecondHand(master, message.ConfigEpoch, message.Slots)
		}
		m.unassign(sender, sender.Slots)
		sender.Flags = sender.Flags&^(FlagMaster|FlagMigrateTo) | FlagReplica
		m.changed()
	}
	if master != nil && sender.Master != master {
		sender.setMaster(master)
		m.changed()
	}
	if me := m.myself; me.Master == sender && master != nil && master != me && master.Is(FlagMaster) {
		m.becomeReplica(master, false)
	}
}

func (m *Machine) markMaster(node *Node) {
	if node.Is(FlagMaster) {
		return
	}
	if node.Is(FlagReplica) {
		node.Flags |= FlagMigrateTo
		node.promotedAt = m.now
	}
	node.setMaster(nil)
	node.Flags = node.Flags&^FlagReplica | FlagMaster
	m.changed()
}

// becomeReplica makes this node, which has no slots, follow master. A replica
// that stays in its shard keeps its standing, and the shard's former master
// that of a stored copy; otherwise its data counts for nothing until it has synced.
func (m *Machine) becomeReplica(master *Node, sameShard bool) {
	me := m.myself
	m.log.Info("replicating cluster node", "master", master.ID)
	if !sameShard || m.recovering {
		m.copy, m.contactAt, me.Offset = CopyNone, 0, 0
	} else if me.Is(FlagMaster) {
		m.copy, m.contactAt, me.Offset = CopyStored, 0, 0
	}
	me.Flags = me.Flags&^(FlagMaster|FlagMigrateTo) | FlagReplica
	me.setMaster(master)
	clear(m.migrating)
	clear(m.importing)
	m.stale = *noSlots
	m.leaveRole()
}

// becomeMaster makes this node a master, with the slots of the master that it had.
func (m *Machine) becomeMaster(epoch uint64) {
	me := m.myself
	if former := me.Master; former != nil {
		slots := former.claim()
		m.markMaster(me)
		m.unassign(former, slots)
		m.assign(me, slots)
	}
	me.ConfigEpoch = max(me.ConfigEpoch, epoch)
	m.lastVoteEpoch = m.currentEpoch // the former master may have cast this shard's vote in any epoch so far
	m.copy = CopyLive
	m.leaveRole()
}

// leaveRole ends everything that belonged to the role that this node had.
func (m *Machine) leaveRole() {
	m.election, m.manual, m.progress = election{}, manualFailover{}, Progress{}
	m.doubtedAt, m.contestedAt = 0, 0
	m.endRecovery()
	m.resetElectable()
	m.changedMyself()
}

// HasSynced reports whether a replica is known to have finished a sync.
func (m *Machine) HasSynced(replica *Node) bool {
	if replica == m.myself {
		return m.copy == CopyLive
	}
	return replica.copy == CopyLive
}
