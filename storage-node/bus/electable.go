package bus

// In lossless mode a master acknowledges a write only when every replica that
// could be elected has it. Which replicas those are is the master's electable
// set. It travels in the master's heartbeats; every node stores the latest
// version it has seen, and votes for no replica outside it.
//
// A new version counts once a majority of masters has stored it and endorsed the
// master's claim. Any election needs one of those masters, so from then on a
// replica that was left out cannot win, and the master may stop waiting for it.
// Until then it waits for the replicas of the old and the new versions alike.
//
// The same endorsements give the master a lease for reads: a master that has
// endorsed a ping does not vote against its sender for a node timeout.
//
// Two majorities are sure to meet only if both are of the same masters. So an
// endorsement counts only from a node that knows the same voters, and not from a
// master that an open vote may have replaced (see succession.go).

import (
	"cmp"
	"slices"
)

// newestVoters is how many claims are passed on to a node that knows other voters.
const newestVoters = 3

// Electable is one version of a master's electable set.
type Electable struct {
	Version  uint64
	Lossless bool     // if false, any replica may be elected
	Replicas []string // never changed in place
}

func (e Electable) has(id string) bool    { return slices.Contains(e.Replicas, id) }
func (e Electable) admits(id string) bool { return !e.Lossless || e.has(id) }

// electorate is a master's knowledge of its own set.
type electorate struct {
	committed uint64   // the last version that a majority has stored since the role began, or zero
	possible  []string // the replicas of that version and of all later ones
	settled   []string // those that are in every one of these versions
	resetAt   Time     // when endorsements were last dropped
}

// Electable returns every replica that could be elected in this master's place.
// known is false until a majority has confirmed a set since this node took up
// its role, and no write may be acknowledged in lossless mode until then.
func (m *Machine) Electable() (replicas []string, known bool) {
	return m.electorate.possible, m.electorate.committed != 0
}

// Heirs returns the replicas that are sure to be electable, and that would stand
// unasked. A master that has none must not count on a replica in place of its log.
func (m *Machine) Heirs() []string {
	return slices.DeleteFunc(slices.Clone(m.electorate.settled), func(id string) bool {
		return m.byID[id] == nil || m.byID[id].Is(FlagNoFailover)
	})
}

// ProposeElectable asks that exactly the given replicas be electable. The caller
// must already be waiting for each of them, and each must have every write that
// was acknowledged. It has no effect unless this is a lossless master that is
// not recovering, so the caller repeats it when Ready reports a change.
func (m *Machine) ProposeElectable(now Time, replicas []string) {
	m.advance(now)
	if me := m.myself; me.Is(FlagMaster) && me.electable.Lossless && !m.recovering {
		m.propose(replicas)
	}
}

func (m *Machine) propose(replicas []string) {
	me := m.myself
	replicas = slices.DeleteFunc(slices.Clone(replicas), func(id string) bool { return !validID(id) })
	slices.Sort(replicas)
	if replicas = slices.Compact(replicas); slices.Equal(replicas, me.electable.Replicas) {
		return
	}
	me.electable = Electable{me.electable.Version + 1, true, replicas}
	possible := slices.Concat(m.electorate.possible, replicas)
	slices.Sort(possible)
	m.electorate.possible = slices.Compact(possible)
	m.electorate.settled = slices.DeleteFunc(slices.Clone(m.electorate.settled), func(id string) bool { return !me.electable.has(id) })
	m.changed()
	for _, node := range m.nodes {
		if node != me && (node.isVoter() || node.Master == me) {
			m.ping(node)
		}
	}
}

// resetElectable starts afresh, with nobody electable, after a change of role or mode.
func (m *Machine) resetElectable() {
	me := m.myself
	if m.options.Lossless || me.electable.Lossless {
		me.electable = Electable{Version: me.electable.Version + 1, Lossless: m.options.Lossless}
	}
	m.electorate = electorate{}
	m.dropLease()
}

// dropLease forgets every endorsement, and disregards those of pings already sent.
func (m *Machine) dropLease() {
	m.electorate.resetAt = m.now
	for _, node := range m.nodes {
		node.confirmedAt, node.stored = 0, 0
	}
	m.health.ValidUntil = 0
}

func (m *Machine) storeElectable(node *Node, set Electable) {
	if set.Version > node.electable.Version {
		node.electable, m.ready.Save, m.unsettled = set, true, true
	}
}

func (m *Machine) storedElectables() (sets []ElectableOf) {
	for _, node := range m.nodes {
		if node.electable.Version > 0 {
			sets = append(sets, ElectableOf{node.ID, node.electable})
		}
	}
	return sets
}

// needsConfirmation reports whether this master wants a fresh endorsement from a voter.
func (m *Machine) needsConfirmation(voter *Node) bool {
	if set := m.myself.electable; set.Lossless && voter.shoal {
		if voter.stored < set.Version || m.now-voter.confirmedAt > m.options.NodeTimeout/4 {
			return true
		}
	}
	return voter.confirmedAt < m.doubtedAt
}

// noteConfirmation takes in a node's answer to the ping that was sent at pingedAt.
func (m *Machine) noteConfirmation(node *Node, answer *Message, pingedAt Time) {
	set, extension := m.myself.electable, answer.Extension
	if answer.Paused || (extension != nil && extension.Yielding) {
		node.leaselessAt = pingedAt
	}
	switch {
	case pingedAt < m.electorate.resetAt:
		return
	case !answer.Shoal:
		if !set.Lossless {
			node.confirmedAt = pingedAt
		}
	case extension == nil:
	case extension.Contested:
		m.noteContested()
	case answer.Master != "" || answer.ConfigEpoch < node.ConfigEpoch: // another node may have voted for its shard since
	case extension.Endorsed && (!set.Lossless || (extension.Stored == set.Version && extension.Voters == m.votersDigest)):
		node.confirmedAt, node.stored, node.doubts = pingedAt, extension.Stored, extension.Doubted
	}
	waiting := set.Lossless && (m.electorate.committed < set.Version || m.health.ValidUntil <= m.now)
	m.unsettled = m.unsettled || m.doubtedAt != 0 || (waiting && m.myself.isVoter())
}

// compareVoters helps a lossless master and a voter to agree on who the voters
// are, when one of them cannot hear a newly elected master. Those have the highest epochs.
func (m *Machine) compareVoters(l *link, sender *Node, message *Message) {
	lossless := sender.electable.Lossless || m.myself.electable.Lossless
	if !lossless || message.Extension == nil || message.Extension.Voters == m.votersDigest || !sender.isVoter() || !m.myself.isVoter() {
		return
	}
	others := slices.DeleteFunc(slices.Clone(m.nodes), func(node *Node) bool { return !node.isVoter() || node == sender || node == m.myself })
	slices.SortFunc(others, func(a, b *Node) int { return cmp.Compare(b.ConfigEpoch, a.ConfigEpoch) })
	for _, owner := range others[:min(len(others), newestVoters)] {
		m.sendUpdate(l, sender, owner)
	}
}

// endorsements returns, for each voter that passes a test and whose word counts,
// when it last endorsed this master. This node is one of them.
func (m *Machine) endorsements(passes func(voter *Node) bool) (times []Time) {
	me := m.myself
	var doubted []string
	for _, node := range m.nodes {
		if me.electable.Lossless && m.confirmedLately(node) {
			doubted = append(doubted, node.doubts...)
		}
	}
	for _, node := range m.nodes {
		switch {
		case !node.isVoter():
		case node == me:
			if !m.isContested(me) {
				times = append(times, m.now)
			}
		case me.electable.Lossless && (m.isContested(node) || slices.Contains(doubted, node.ID)):
		case passes(node):
			times = append(times, node.confirmedAt)
		}
	}
	return times
}

func (m *Machine) majority(passes func(voter *Node) bool) bool {
	return len(m.endorsements(passes)) >= m.quorum()
}

func (m *Machine) confirmedLately(voter *Node) bool {
	return m.now-voter.confirmedAt < m.options.NodeTimeout
}

func (m *Machine) commitElectable() {
	me := m.myself
	set := me.electable
	if !set.Lossless || !me.Is(FlagMaster) || m.recovering || m.electorate.committed == set.Version {
		return
	}
	if m.majority(func(voter *Node) bool { return voter.stored == set.Version && m.confirmedLately(voter) }) {
		m.log.Info("electable replicas confirmed", "replicas", set.Replicas, "version", set.Version)
		m.electorate.committed, m.electorate.possible, m.electorate.settled = set.Version, set.Replicas, set.Replicas
		m.ready.Changed = true
	}
}

// leaseEnd returns until when no other node can be elected for this master's slots.
func (m *Machine) leaseEnd() Time {
	confirmations := m.endorsements(m.confirmedLately)
	if len(confirmations) < m.quorum() {
		return 0
	}
	slices.Sort(confirmations)
	timeout := m.options.NodeTimeout
	return confirmations[len(confirmations)-m.quorum()] + timeout - timeout/16 // the margin is for clocks that run apart
}
