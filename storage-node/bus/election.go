package bus

// A replica of a failed master takes a new epoch and asks the masters for their
// votes. With a majority it claims its master's slots at that epoch.
//
// Each master votes once an epoch, so two candidates that pick the same epoch can
// both lose, even when they stand for different shards. Redis makes that unlikely
// with a random delay. Here candidates take turns in an order that all can work
// out: shards by their master's ID, and the replicas of a shard by offset. The
// first asks at once; the next asks as soon as the first has won, or a beat later.
// A round that is spoiled all the same is retried after a short, growing pause.

import (
	"slices"
	"time"
)

type election struct {
	dueAt Time // since when this node has been waiting for its turn
	round int

	epoch     uint64 // zero between rounds
	startedAt Time
	askedAt   Time
	spoiled   bool // another candidate has asked in this epoch or a later one, or a vote has lapsed
	votes     []*Node

	rival   *Node // the last other candidate to ask, and when
	rivalAt Time
}

// seat returns the master whose slots this node should stand for now, or nil.
func (m *Machine) seat() *Node {
	me, master := m.myself, m.myself.Master
	switch {
	case master == nil:
		if m.mustStandAgain() {
			return me
		}
		return nil
	case master.SlotCount == 0:
		return nil
	case master.electable.Lossless && (!master.electable.has(me.ID) || (m.copy != CopyLive && !master.yielding)):
		return nil
	case m.manual.ready && m.now <= m.manual.endsAt:
		return master
	case !master.Is(FlagFailed) || m.options.NoFailover || !m.copyIsFit(master):
		return nil
	}
	return master
}

// copyIsFit reports whether this replica's data is good enough to replace its master's.
func (m *Machine) copyIsFit(master *Node) bool {
	if master.yielding {
		return m.copy > master.copy
	}
	options := &m.options
	if options.ValidityFactor == 0 {
		return m.copy != CopyNone
	}
	limit := options.ReplicaPingPeriod + time.Duration(options.ValidityFactor+1)*options.NodeTimeout
	return m.copy == CopyLive && m.now-m.contactAt <= limit
}

// campaign moves this node's election along, if it has one to win.
func (m *Machine) campaign() {
	e, seat := &m.election, m.seat()
	if seat == nil {
		m.announce = m.announce || e.epoch != 0 // voters wait to hear how it ended
		*e = election{rival: e.rival, rivalAt: e.rivalAt}
		return
	}
	if e.epoch != 0 {
		if m.hasMajority(seat) {
			m.log.Info("won the election", "epoch", e.epoch, "votes", len(e.votes))
			m.becomeMaster(e.epoch)
			return
		}
		if m.now-e.startedAt < m.roundLength() {
			if m.now-e.askedAt >= m.beat() {
				m.askForVotes(seat, false)
			}
			return
		}
		m.explainLostRound()
		e.epoch, e.dueAt = 0, m.now+time.Duration(m.random.Int64N(int64(m.beat())+1))
		e.round++
	}
	if e.dueAt == 0 {
		e.dueAt = m.now
	}
	if m.manual.ready || m.isMyTurn(seat) {
		m.startRound(seat)
	}
}

func (m *Machine) roundLength() time.Duration {
	full := max(2*m.options.NodeTimeout, 2*time.Second)
	if e := &m.election; e.spoiled || m.currentEpoch > e.epoch {
		return min(2*m.beat()<<min(e.round, 8), full)
	}
	return full
}

func (m *Machine) isMyTurn(seat *Node) bool {
	e := &m.election
	if e.rival != nil && e.rival.Is(FlagReplica) && m.now-e.rivalAt < m.beat() {
		return false
	}
	wait := time.Duration(m.replicaRank(seat))*m.options.NodeTimeout/4 + time.Duration(m.shardRank(seat))*m.beat()
	return m.now >= e.dueAt+wait
}

// replicaRank counts the replicas of seat that have a better right to it than this node.
func (m *Machine) replicaRank(seat *Node) (rank int) {
	me := m.myself
	for _, other := range seat.Replicas {
		if seat == me || other == me || !m.couldStand(other) {
			continue
		}
		if other.copy > m.copy || (other.copy == m.copy && (other.Offset > me.Offset || (other.Offset == me.Offset && other.ID < me.ID))) {
			rank++
		}
	}
	return rank
}

// shardRank counts the shards whose elections come before that for seat.
func (m *Machine) shardRank(seat *Node) (rank int) {
	timeout := m.options.NodeTimeout
	for _, master := range m.nodes {
		if !master.isVoter() || master.ID >= seat.ID {
			continue
		}
		due := m.silence(master) > timeout-timeout/8
		if master.Is(FlagFailed) {
			due = m.now-master.failedAt < 4*timeout
		}
		if due && slices.ContainsFunc(master.Replicas, m.couldStand) {
			rank++
		}
	}
	return rank
}

// couldStand reports whether another replica seems able to replace its master.
func (m *Machine) couldStand(replica *Node) bool {
	return !replica.Is(FlagFailed|FlagNoFailover) && m.silence(replica) < m.options.NodeTimeout/2 &&
		replica.copy != CopyNone && replica.Master.electable.admits(replica.ID)
}

func (m *Machine) startRound(seat *Node) {
	e := &m.election
	m.raiseEpoch(m.currentEpoch + 1)
	e.epoch, e.startedAt, e.spoiled, e.votes = m.currentEpoch, m.now, false, nil
	m.log.Info("standing for election", "master", seat.ID, "epoch", e.epoch, "round", e.round+1)
	if seat.Is(FlagFailed) && m.now-seat.failedAt < m.options.NodeTimeout {
		m.broadcastFail(seat) // so that no voter gets the request before the news
	}
	m.askForVotes(seat, true)
	if seat == m.myself {
		m.lastVoteEpoch, e.votes = e.epoch, []*Node{seat}
	}
}

// askForVotes asks the voters that have not answered. The first request of a
// round goes to every node, so that other candidates keep out of its way.
func (m *Machine) askForVotes(seat *Node, first bool) {
	e := &m.election
	e.askedAt = m.now
	if m.currentEpoch != e.epoch {
		return
	}
	for _, node := range m.nodes {
		if node.isConnected() && !node.Is(FlagHandshake) && (first || (node.isVoter() && !slices.Contains(e.votes, node))) {
			request := m.newMessage(VoteRequest, node)
			request.Forced = m.manual.ready && seat != m.myself
			m.send(node, request)
		}
	}
}

func (m *Machine) noteRival(rival *Node, request *Message) {
	e := &m.election
	if e.rival != rival || m.now-e.rivalAt > m.options.NodeTimeout {
		e.rival, e.rivalAt = rival, m.now
	}
	e.spoiled = e.spoiled || (e.epoch != 0 && request.CurrentEpoch >= e.epoch)
}

// receiveVote records a vote. A voter's current epoch is the epoch that it voted in.
func (m *Machine) receiveVote(voter *Node, vote *Message) {
	e := &m.election
	if e.epoch == 0 || vote.CurrentEpoch != e.epoch || slices.Contains(e.votes, voter) {
		return
	}
	e.votes, m.unsettled = append(e.votes, voter), true
	if vote.Extension != nil {
		m.inherit(vote.Extension) // which may end the election
	}
}

// hasMajority counts the votes. A voter that was or may have been replaced must not count beside its successor,
// even if it has won its slots back since it voted.
func (m *Machine) hasMajority(seat *Node) bool {
	e, count := &m.election, 0
	for _, voter := range e.votes {
		if !voter.isVoter() || voter.ConfigEpoch > e.epoch {
			e.spoiled = true // its successor will not vote in this epoch
		} else if m.voteCounts(voter, seat) {
			count++
		}
	}
	return count >= m.quorum()
}
