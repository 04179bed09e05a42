package bus

// Orders of events that the simulator meets once in thousands of seeds.

import (
	"regexp"
	"testing"
)

// threeShards loads lossless masters A, B and C, and B's replica D, as the given one of them.
func threeShards(t *testing.T, myself string) (m *Machine, a, b, c, d *Node) {
	config := `A 127.0.0.1:7000@17000 master - 0 0 1 connected 0-99
B 127.0.0.1:7001@17001 master - 0 0 2 connected 100-199
C 127.0.0.1:7002@17002 master - 0 0 3 connected 200-16383
D 127.0.0.1:7003@17003 slave B 0 0 2 connected
`
	config = regexp.MustCompile(myself+` \S+@\d+ `).ReplaceAllString(config, "${0}myself,")
	m = mustLoad(t, lettersToIDs.Replace(config)+"vars currentEpoch 3 lastVoteEpoch 0\n")
	m.myself.electable = Electable{Version: 1, Lossless: true}
	return m, m.byID[testID("a")], m.byID[testID("b")], m.byID[testID("c")], m.byID[testID("d")]
}

// endorsedBy takes in an endorsement that a node gave in its present role, at the given epoch.
func (m *Machine) endorsedBy(node *Node, epoch uint64) {
	answer := &Message{Shoal: true, ConfigEpoch: epoch, Extension: &Extension{Endorsed: true, Stored: 1, Voters: m.votersDigest}}
	if node.Master != nil {
		answer.Master = node.Master.ID
	}
	m.noteConfirmation(node, answer, m.now)
}

func TestAReplicasEndorsementDoesNotCountOnceItIsElected(t *testing.T) {
	m, _, b, _, d := threeShards(t, "A")
	m.endorsedBy(d, 2)
	m.learnClaim(d, 4, b.Slots)
	if m.commitElectable(); m.leaseEnd() != 0 || m.electorate.committed != 0 {
		t.Fatal("what a replica said gave a lease or confirmed a set")
	}
	m.endorsedBy(d, 4)
	if m.commitElectable(); m.leaseEnd() == 0 || m.electorate.committed != 1 {
		t.Error("what it said as a master does not count")
	}
}

func TestAnEndorsementFromAnEarlierTermConfirmsNoSet(t *testing.T) {
	m, _, b, _, _ := threeShards(t, "A")
	m.endorsedBy(b, 2)
	m.learnClaim(b, 5, b.Slots)
	m.endorsedBy(b, 2) // a late answer
	if m.commitElectable(); m.electorate.committed != 0 {
		t.Fatal("the set was confirmed")
	}
	m.endorsedBy(b, 5)
	if m.commitElectable(); m.electorate.committed != 1 {
		t.Error("the present term's endorsement does not count")
	}
}

func TestAVoteFromAnEarlierTermDoesNotCount(t *testing.T) {
	m, a, b, c, _ := threeShards(t, "D")
	m.election = election{epoch: 4, votes: []*Node{a, c}}
	if !m.hasMajority(b) {
		t.Fatal("two of three are no majority")
	}
	m.learnClaim(c, 6, c.Slots)
	if m.hasMajority(b) || !m.election.spoiled {
		t.Error("the vote still counts, or the round goes on")
	}
}
