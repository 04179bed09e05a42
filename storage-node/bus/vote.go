package bus

// A master votes at most once an epoch, and stores that before the vote leaves.

import "slices"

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
		m.keepOpen(openVote{candidate.ID, request.CurrentEpoch, request.Slots})
		m.bequeath(vote.Extension)
	}
	m.sendOn(l, vote)
}

// refusal returns why a candidate for seat gets no vote, or "".
func (m *Machine) refusal(candidate, seat *Node, request *Message) string {
	timeout := m.options.NodeTimeout
	repeated := slices.ContainsFunc(m.openVotes, func(vote openVote) bool {
		return vote.candidate == candidate.ID && vote.epoch == request.CurrentEpoch && same(vote.slots, request.Slots)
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
	case m.mayHoldEarlierLease(seat):
		return "its master may hold a lease from this voter's predecessor"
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
