package bus

// A master votes at most once an epoch, and stores that before the vote leaves.
//
// It also keeps each vote for a Shoal node open until it hears how the election
// ended. Meanwhile the candidate may have won unseen, so the voter endorses no
// older claim to those slots. If the candidate never returns, the old master gets
// past the open votes by winning an election of its own, at a higher epoch.

import (
	"slices"

	"shoal/internal/slot"
)

type openVote struct {
	candidate *Node
	epoch     uint64
	slots     *slot.Set
}

func (m *Machine) receiveVoteRequest(l *link, candidate *Node, request *Message) {
	if !m.myself.isVoter() {
		return
	}
	seat := candidate
	if request.Master != "" {
		seat = m.byID[request.Master]
	}
	refusal := m.refusal(candidate, seat, request)
	if refusal == "" && m.correctClaim(l, candidate, request) {
		refusal = "its claim is outdated"
	}
	if refusal != "" {
		m.log.Debug("refused a vote", "candidate", candidate.ID, "epoch", request.CurrentEpoch, "reason", refusal)
		return
	}
	if request.CurrentEpoch > m.lastVoteEpoch {
		m.log.Info("voted", "candidate", candidate.ID, "epoch", request.CurrentEpoch)
		m.lastVoteEpoch, m.ready.Save, m.unsettled = request.CurrentEpoch, true, true
	}
	if seat.votedFor != candidate || m.now-seat.votedAt >= 2*m.options.NodeTimeout {
		seat.votedFor, seat.votedAt = candidate, m.now
	}
	vote := m.newMessage(Vote, candidate)
	if vote.Extension != nil {
		m.dropOpenVote(candidate)
		m.openVotes = append(m.openVotes, openVote{candidate, request.CurrentEpoch, request.Slots})
		vote.Extension.Inherited = m.storedElectables()
	}
	m.sendOn(l, vote)
}

// refusal returns why a candidate for seat gets no vote, or "".
func (m *Machine) refusal(candidate, seat *Node, request *Message) string {
	timeout := m.options.NodeTimeout
	repeated := slices.ContainsFunc(m.openVotes, func(vote openVote) bool {
		return vote.candidate == candidate && vote.epoch == request.CurrentEpoch && same(vote.slots, request.Slots)
	})
	switch {
	case request.CurrentEpoch < m.currentEpoch:
		return "its epoch is over"
	case request.CurrentEpoch <= m.lastVoteEpoch && !repeated:
		return "this epoch's vote is spent"
	case seat == nil || !seat.isVoter():
		return "its master serves no slots"
	case seat.votedFor != candidate && m.now-seat.votedAt < 2*timeout && !request.Forced:
		return "another node was just given a vote for those slots"
	case seat == candidate:
		return ""
	case !seat.electable.admits(candidate.ID):
		return "it may lack acknowledged writes"
	case seat.yielding:
		return ""
	case !seat.Is(FlagFailed) && !request.Forced:
		return "its master has not failed"
	case seat.electable.Lossless && m.mayUseLease(seat):
		return "its master may still hold a lease"
	}
	return ""
}

func (m *Machine) mayUseLease(master *Node) bool {
	if master == m.myself {
		return !m.hasPaused()
	}
	return !master.paused && m.now-master.heardAt < m.options.NodeTimeout
}

// closeVote closes the open vote for a node whose heartbeat, already taken in, comes from after that election.
func (m *Machine) closeVote(sender *Node, message *Message) {
	for _, vote := range m.openVotes {
		if vote.candidate != sender || message.CurrentEpoch < vote.epoch {
			continue
		}
		if extension := message.Extension; !message.Shoal || (extension != nil && extension.Election != vote.epoch) {
			m.dropOpenVote(sender)
			m.ready.Save, m.unsettled = true, true
		}
		return
	}
}

func (m *Machine) dropOpenVote(candidate *Node) {
	m.openVotes = slices.DeleteFunc(m.openVotes, func(vote openVote) bool { return vote.candidate == candidate })
}

// isContested reports whether an open vote may have given a master's slots to another node.
func (m *Machine) isContested(master *Node) bool {
	return slices.ContainsFunc(m.openVotes, func(vote openVote) bool {
		return vote.candidate != master && vote.epoch > master.ConfigEpoch && vote.slots.Overlaps(master.Slots)
	})
}

// endorse fills in the answer to the ping of a master whose claim is current.
func (m *Machine) endorse(master *Node, answer *Extension) {
	answer.Contested = m.isContested(master)
	answer.Endorsed, answer.Stored = !answer.Contested, master.electable.Version
	if len(m.openVotes) == 0 {
		return
	}
	for _, node := range m.nodes {
		if node.isVoter() && m.isContested(node) {
			answer.Doubted = append(answer.Doubted, node.ID)
		}
	}
}

// mustStandAgain reports whether this master is kept from serving by open votes that nobody closes.
func (m *Machine) mustStandAgain() bool {
	me, timeout := m.myself, m.options.NodeTimeout
	contested := m.now-m.contestedAt < timeout || m.isContested(me)
	if !me.isVoter() || !contested || m.recovering || m.manual.replica != nil {
		return false
	}
	if m.doubtedAt != 0 {
		return m.now-m.doubtedAt > 2*timeout
	}
	return me.electable.Lossless && m.now-m.electorate.leasedAt > 2*timeout
}
