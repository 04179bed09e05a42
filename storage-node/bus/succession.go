package bus

// Majorities are counted in shards, and the master that speaks for a shard changes.
// One that was replaced and has not heard so would give its shard a second voice,
// and with it two majorities could share no node. Four rules prevent that:
//
//   - A voter keeps each vote for a Shoal node open until it hears how the election
//     ended. Meanwhile the candidate may have won unseen, so the master that it
//     stood against is contested: it is not endorsed, and its word does not count.
//   - A vote carries all that the voter knows: who the masters are, its open votes
//     and the electable sets. The majority that replaced a master meets every later
//     one, so a later candidate learns not to count that master. If it wins, it
//     knows what its predecessor would have had to pass on.
//   - A new voter keeps the leases that its predecessor may have granted.
//   - What a node said as a replica counts for nothing. Of an earlier term as master
//     only the leases count, since its successors have kept them.
//
// If a candidate never returns, the contested master gets past the open votes by
// winning an election of its own, at a higher epoch.

import (
	"slices"

	"shoal/internal/slot"
)

// openVote says that a node, which need not be a known one, may have won slots at an epoch.
type openVote struct {
	candidate string
	epoch     uint64
	slots     *slot.Set
}

func (v openVote) contests(master *Node) bool {
	return v.candidate != master.ID && v.outranks(master)
}

func (v openVote) outranks(node *Node) bool {
	return node.SlotCount > 0 && v.epoch > node.ConfigEpoch && v.slots.Overlaps(node.Slots)
}

// isContested reports whether an open vote may have given a master's slots to another node.
func (m *Machine) isContested(master *Node) bool {
	return slices.ContainsFunc(m.openVotes, func(vote openVote) bool { return vote.contests(master) })
}

// isSuperseded reports whether it no longer matters how a vote's election ended.
func (m *Machine) isSuperseded(vote openVote) bool {
	return !slices.ContainsFunc(m.nodes, vote.outranks)
}

// keepOpen records a vote, unless a later one for the same candidate and shard stands for it.
func (m *Machine) keepOpen(vote openVote) {
	alike := func(other openVote) bool {
		return other.candidate == vote.candidate && other.slots.Overlaps(vote.slots)
	}
	if !slices.ContainsFunc(m.openVotes, func(other openVote) bool { return alike(other) && other.epoch >= vote.epoch }) {
		m.openVotes = append(slices.DeleteFunc(m.openVotes, alike), vote)
		m.ready.Save, m.unsettled = true, true
	}
}

// closeVotes closes the open votes whose outcome shows in their candidate's heartbeat, already taken in.
func (m *Machine) closeVotes(sender *Node, message *Message) {
	before := len(m.openVotes)
	m.openVotes = slices.DeleteFunc(m.openVotes, func(vote openVote) bool {
		switch extension := message.Extension; {
		case vote.candidate != sender.ID || message.CurrentEpoch < vote.epoch:
			return false
		case !message.Shoal:
			return true
		case extension == nil || extension.Election == vote.epoch:
			return false
		}
		// That it is a replica does not show that it lost: it may have won, and been replaced in turn.
		lost := message.ConfigEpoch < vote.epoch && message.Slots.Overlaps(vote.slots)
		return lost || m.isSuperseded(vote)
	})
	if len(m.openVotes) < before {
		m.ready.Save, m.unsettled = true, true
	}
}

// bequeath adds to a vote what its candidate must know in order to count votes, and to cast them.
func (m *Machine) bequeath(vote *Extension) {
	vote.Inherited = m.storedElectables()
	for _, node := range m.nodes {
		if node.isVoter() {
			vote.Masters = append(vote.Masters, Claim{node.ID, node.ConfigEpoch, node.claim().Ranges()})
		}
	}
	for _, open := range m.openVotes {
		if !m.isSuperseded(open) {
			vote.OpenVotes = append(vote.OpenVotes, Claim{open.candidate, open.epoch, open.slots.Ranges()})
		}
	}
}

// inherit takes in what came with a vote.
func (m *Machine) inherit(vote *Extension) {
	for _, set := range vote.Inherited {
		if node := m.byID[set.ID]; node != nil && node != m.myself {
			m.storeElectable(node, set.Electable)
		}
	}
	for _, claim := range vote.Masters {
		if node := m.byID[claim.ID]; node == nil {
			m.inheritOpenVote(claim)
		} else if claim.Epoch > node.ConfigEpoch {
			m.learnSecondHand(node, claim.Epoch, claim.set())
		}
	}
	for _, claim := range vote.OpenVotes {
		m.inheritOpenVote(claim)
	}
}

func (m *Machine) inheritOpenVote(claim Claim) {
	vote := openVote{claim.ID, claim.Epoch, claim.set()}
	if claim.ID == m.myself.ID || m.now < m.banned[claim.ID] || m.isSuperseded(vote) {
		return
	}
	m.keepOpen(vote)
	if candidate := m.byID[claim.ID]; candidate != nil && candidate.pingSent == 0 {
		m.ping(candidate) // its answer tells the outcome
	}
}

// voteCounts reports whether a master's vote counts in the election for seat.
func (m *Machine) voteCounts(voter, seat *Node) bool {
	switch {
	case !m.isContested(voter):
		return true
	case m.voters == 2 && voter == seat:
		return true // every majority includes the other master, so its vote settles the matter
	}
	// A lone master has nobody to clear it, and Redis does not vote for a master.
	// Without a promise of no loss to keep, such a cluster does as Redis would.
	return !seat.electable.Lossless && (m.voters == 1 || m.hasStockVoter())
}

func (m *Machine) hasStockVoter() bool {
	return slices.ContainsFunc(m.nodes, func(node *Node) bool { return node.isVoter() && node.reported && !node.shoal })
}

// explainLostRound names the candidates whose silence kept votes from counting.
func (m *Machine) explainLostRound() {
	if len(m.election.votes) < m.quorum() {
		return
	}
	for _, vote := range m.openVotes {
		if slices.ContainsFunc(m.election.votes, vote.contests) {
			m.log.Warn("a vote does not count, because its master may have been replaced by a node that is out of reach. "+
				"If that node is gone for good, send every node CLUSTER FORGET for it", "node", vote.candidate, "epoch", vote.epoch)
		}
	}
}

// mayHoldEarlierLease reports whether a lossless master may hold a lease that was
// granted before this node became a voter. Nothing that it has heard rules that
// out, except the master's own word since then.
func (m *Machine) mayHoldEarlierLease(master *Node) bool {
	return master != m.myself && master.electable.Lossless &&
		m.now-m.votingSince < m.options.NodeTimeout && master.leaselessAt <= m.votingSince
}

// noteContested records that some node holds an open vote against this master.
func (m *Machine) noteContested() {
	if !m.contestedLately() {
		m.contestedSince = m.now
	}
	m.contestedAt = m.now
}

func (m *Machine) contestedLately() bool { return m.now-m.contestedAt < m.options.NodeTimeout }

// mustStandAgain reports whether this master is contested by open votes that nobody closes.
func (m *Machine) mustStandAgain() bool {
	me := m.myself
	lasting := m.contestedLately() && m.contestedAt-m.contestedSince > 2*m.options.NodeTimeout
	if !lasting || !me.isVoter() || m.recovering || m.manual.replica != nil {
		return false
	}
	if !m.hasStockVoter() {
		return true
	}
	// The election may be one that it cannot win, so it stands only if it cannot serve.
	return m.doubtedAt != 0 || (me.electable.Lossless && m.health.ValidUntil <= m.now)
}
