package bus

// Masters claim slots in their heartbeats, and of two claims to a slot the one
// with the higher config epoch wins. A node that hears an outdated claim answers
// with an UPDATE that names the better one. Epochs are made unique by elections,
// and by resolveCollision where they were chosen without one.

import (
	"hash/fnv"
	"maps"
	"slices"

	"shoal/internal/slot"
)

var noSlots = new(slot.Set)

func same(a, b *slot.Set) bool { return a == b || *a == *b }

func (m *Machine) setSlots(node *Node, slots *slot.Set) {
	before := min(node.SlotCount, 1)
	node.Slots, node.SlotCount = slots, slots.Len()
	if change := min(node.SlotCount, 1) - before; change != 0 {
		digest := fnv.New64a()
		digest.Write([]byte(node.ID))
		m.voters, m.votersDigest = m.voters+change, m.votersDigest^digest.Sum64()
		if node == m.myself {
			m.votingSince = m.now
		}
	}
	m.changed()
}

// assign gives a node slots that have no owner.
func (m *Machine) assign(node *Node, slots *slot.Set) {
	if node.SlotCount == 0 && slices.ContainsFunc(m.nodes, func(other *Node) bool { return other.Master != nil }) {
		node.Flags |= FlagMigrateTo
	}
	m.assigned = *m.assigned.With(slots)
	if node == m.myself {
		m.stale = *m.stale.Without(slots)
	}
	m.setSlots(node, node.Slots.With(slots))
}

// unassign leaves those of slots that the node owns with no owner.
func (m *Machine) unassign(node *Node, slots *slot.Set) {
	if node.SlotCount == 0 || !node.Slots.Overlaps(slots) {
		return
	}
	lost := node.Slots.Shared(slots)
	m.assigned = *m.assigned.Without(lost)
	m.setSlots(node, node.Slots.Without(lost))
	if node.disowned != nil {
		node.disowned = node.disowned.Without(lost)
	}
	if node == m.myself {
		maps.DeleteFunc(m.migrating, func(number int, _ *Node) bool { return lost.Has(number) })
	}
}

// transfer gives a node slots, whoever has them.
func (m *Machine) transfer(node *Node, slots *slot.Set) {
	m.stale = *m.stale.With(m.myself.Slots.Shared(slots))
	for _, owner := range m.nodes {
		m.unassign(owner, slots)
	}
	m.assign(node, slots)
}

// Owner returns the master that serves a slot, or nil.
func (m *Machine) Owner(number int) *Node {
	for _, node := range m.nodes {
		if node.Slots.Has(number) {
			return node
		}
	}
	return nil
}

// learnClaim takes in all that another node claims at the given epoch.
func (m *Machine) learnClaim(claimant *Node, epoch uint64, claim *slot.Set) {
	latest := epoch >= claimant.ConfigEpoch
	if epoch > claimant.ConfigEpoch {
		claimant.ConfigEpoch = epoch
		claimant.stored = 0 // it may have been replaced in between, by a node that never stored our electable set
		m.raiseEpoch(epoch)
		m.changed()
	}
	if !same(claimant.Slots, claim) {
		m.grant(claimant, epoch, claim.Without(claimant.Slots))
	}
	if !latest {
		return
	}
	if same(claimant.Slots, claim) {
		claimant.Slots, claimant.disowned = claim, nil
	} else {
		claimant.disowned = claimant.Slots.Without(claim)
	}
}

// grant gives a claimant those of the wanted slots that no better claim defends.
func (m *Machine) grant(claimant *Node, epoch uint64, wanted *slot.Set) {
	for number := range m.importing { // left to whoever drives the import
		wanted.Remove(number)
	}
	if wanted.Overlaps(&m.assigned) {
		for _, owner := range m.nodes {
			if owner.SlotCount > 0 && owner.ConfigEpoch >= epoch && owner.Slots.Overlaps(wanted) {
				wanted = wanted.Without(owner.claim())
			}
		}
	}
	if same(wanted, noSlots) {
		return
	}
	shard := m.myself.shardMaster()
	successor := claimant.Master == shard
	lost := shard.Slots.Shared(wanted).Len()
	m.markMaster(claimant)
	if wanted.Overlaps(&m.assigned) {
		m.transfer(claimant, wanted)
	} else {
		m.assign(claimant, wanted)
	}
	if lost == 0 {
		return
	}
	if shard == m.myself {
		m.log.Info("slots were taken by a claim with a higher epoch", "count", lost, "node", claimant.ID, "epoch", epoch)
		m.announce = true
	}
	if shard.SlotCount == 0 && (successor || lost == claimant.SlotCount || m.options.AllowReplicaMigration) {
		m.becomeReplica(claimant, successor)
	}
}

// learnSecondHand takes in a claim that another node than the claimant reports.
func (m *Machine) learnSecondHand(claimant *Node, epoch uint64, claim *slot.Set) {
	if claimant != m.myself && (epoch > claimant.ConfigEpoch || (epoch == claimant.ConfigEpoch && claimant.Is(FlagMaster))) {
		m.learnClaim(claimant, epoch, claim)
	}
}

func (m *Machine) receiveUpdate(message *Message) {
	if subject := m.byID[message.Subject]; subject != nil {
		m.learnSecondHand(subject, message.SubjectEpoch, message.SubjectSlots)
	}
}

// correctClaim answers an outdated claim with the better ones, and reports whether there were any.
func (m *Machine) correctClaim(l *link, sender *Node, message *Message) (outdated bool) {
	shard := sender.shardMaster()
	if same(shard.Slots, message.Slots) && shard.ConfigEpoch <= message.ConfigEpoch {
		return false
	}
	for _, owner := range m.nodes {
		if owner == sender || owner.SlotCount == 0 || owner.ConfigEpoch <= message.ConfigEpoch {
			continue
		}
		// A replica that missed its master's first slots claims nothing, and would never stand for them.
		if owner.ID != message.Master && !owner.claim().Overlaps(message.Slots) {
			continue
		}
		outdated = true
		if owner == m.myself { // a node's own claim travels in heartbeats
			m.sendHeartbeat(sender, nil)
			continue
		}
		m.sendUpdate(l, sender, owner)
	}
	return outdated
}

func (m *Machine) sendUpdate(l *link, receiver, owner *Node) {
	update := m.newMessage(Update, receiver)
	update.Subject, update.SubjectEpoch, update.SubjectSlots = owner.ID, owner.ConfigEpoch, owner.claim()
	m.sendOn(l, update)
}

// resolveCollision moves this master to a new epoch if it shares one with a
// master whose ID is higher. A master that may have been replaced waits, or the
// new epoch would take its slots back from its successor.
func (m *Machine) resolveCollision(other *Node) {
	me := m.myself
	if me.Is(FlagMaster) && me.ConfigEpoch == other.ConfigEpoch && me.ID < other.ID && m.doubtedAt == 0 && !m.recovering {
		m.takeNewEpoch()
		m.announce = m.announce || me.SlotCount > 0
	}
}

// takeNewEpoch gives this node the next epoch without an election.
func (m *Machine) takeNewEpoch() {
	m.currentEpoch++
	m.myself.ConfigEpoch = m.currentEpoch
	m.changed()
}

func (m *Machine) closeSlotsOpenTo(node *Node) {
	involves := func(_ int, other *Node) bool { return other == node }
	maps.DeleteFunc(m.migrating, involves)
	maps.DeleteFunc(m.importing, involves)
}
