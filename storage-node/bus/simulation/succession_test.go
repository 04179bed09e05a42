package simulation

// What happens when the voters themselves change behind a partition.

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"shoal/storage-node/bus"
)

// TestRandomElections is TestRandomFaults with nothing but what makes majorities
// hard to count: elections in quick succession, whose news is cut off half-way.
func TestRandomElections(t *testing.T) { manySeeds(t, runRandomElections) }

func runRandomElections(t *testing.T, seed uint64) *world {
	random := rand.New(rand.NewPCG(seed, 2))
	w := newCluster(t, plan{
		seed: seed, shards: 2 + random.IntN(4), replicas: 1 + random.IntN(2), lossless: seed%2 == 0,
		latency: time.Millisecond << random.IntN(5), syncTime: time.Millisecond << random.IntN(5),
		wire: seed%16 < 2, verbose: seed == *onlySeed,
	})
	f := faults{world: w}
	for range 6 {
		duration := w.between(w.timeout/4, 2*w.timeout)
		side := slices.DeleteFunc(slices.Clone(w.nodes), func(*node) bool { return w.random.IntN(2) == 0 })
		f.failOver(nil, 0)
		w.run(w.between(0, 3*(w.latency+w.syncTime)))
		w.network.isolate(duration, side...)
		f.healedAt = max(f.healedAt, w.now+duration)
		for range 4 {
			f.failOver(nil, 0)
			w.run(w.between(0, duration/2))
		}
	}
	f.heal()
	return w
}

func (w *world) force(replica *node) {
	w.t.Helper()
	replica.do(func(m *bus.Machine) { w.must(m.Failover(w.now, bus.FailoverForce)) })
}

// sever cuts a node off from some others, both ways, for a while.
func (w *world) sever(duration time.Duration, n *node, others ...*node) {
	for _, other := range others {
		w.network.cut(n, other, duration)
		w.network.cut(other, n, duration)
	}
}

// awaitPromotion runs until a replica has won, and returns before anybody has heard so.
func (w *world) awaitPromotion(replica *node, limit time.Duration) {
	w.t.Helper()
	for end := w.now + limit; replica.master != ""; w.run(w.latency / 20) {
		w.expect(w.now < end, replica.name+" was not elected")
	}
}

func (w *world) awaitWhole() {
	w.t.Helper()
	w.await("the cluster to heal", 15*w.timeout, func() error { return errors.Join(w.converged(), w.synced()) })
}

// Shard 0 gets a new master, of which only one side of a partition hears. Each
// side then has three of five voters, if the old master counts, and holds an election.
func TestReplacedMasterMakesNoSecondMajority(t *testing.T) {
	for name, shard := range map[string]int{"in two shards": 3, "in one shard": 4} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, plan{shards: 5, replicas: 2}, func(w *world) {
				deposed, successor := w.nodes[0], w.replica(0, 0)
				stale, current := w.replica(shard, 0), w.replica(4, 1)
				behind := []*node{deposed, w.nodes[3], w.nodes[4], stale}
				w.sever(w.timeout, deposed, successor)
				w.force(successor)
				w.awaitPromotion(successor, w.timeout/10)
				w.network.isolate(w.timeout, behind...)
				w.run(w.timeout / 10)

				w.force(stale)
				w.force(current)
				w.run(w.timeout / 2)
				w.expect(current.master == "", "the true majority elected nobody")
				w.expect(stale.master != "", "the vote of a replaced master was counted")
				w.awaitWhole()
			})
		})
	}
}

// A lossless master and the new master of shard 1 agree to drop a replica, which
// then asks the old master of shard 1 and the third voter, who know nothing of that.
func TestReplacedMasterElectsNoReplicaThatFellBehind(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		master, dropped, successor := w.nodes[0], w.replica(0, 0), w.replica(1, 0)
		w.force(successor)
		w.awaitPromotion(successor, w.timeout/10)
		w.network.isolate(6*w.timeout, master, successor)
		w.run(6*w.timeout - time.Millisecond)
		w.expect(!dropped.data.includes(w.acked[0]), "the master did not go on without its replica")
		w.expect(dropped.master != "", "a replica that lacks acknowledged writes was elected")
		w.awaitWhole()
	})
}

// The old master and one voter are a majority, but so are its successor and the other.
func TestReplacedMasterCannotVoteItselfBack(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		deposed, successor := w.nodes[0], w.replica(0, 0)
		w.force(successor)
		w.awaitPromotion(successor, w.timeout/10)
		w.network.isolate(8*w.timeout, deposed, w.nodes[1])
		w.run(8 * w.timeout)
		w.awaitWhole()
		w.expect(deposed.master == successor.id, "the old master took its slots back")
	})
}

// A lossless master reaches one voter only, and holds its lease from that one.
// The voter is failed over to a node that has long heard nothing of the master.
func TestNewVoterKeepsItsPredecessorsLease(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		master, candidate, voter, successor := w.nodes[0], w.replica(0, 0), w.nodes[1], w.replica(1, 0)
		w.sever(4*w.timeout, master, w.nodes[2], w.replica(2, 0), successor)
		w.run(w.timeout * 5 / 4)
		w.expect(master.serves(0), "the master has no lease")
		w.sever(2*w.timeout, master, voter, candidate)
		w.force(successor)
		w.awaitPromotion(successor, w.timeout/10)
		w.run(w.timeout / 20)

		w.force(candidate)
		w.awaitServer(0, candidate, w.timeout*5/4)
		w.expect(!master.serves(0), "the old master still serves reads")
		w.awaitWhole()
	})
}

func TestEveryLosslessShardIsFailedOverInTurn(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		for shard := range w.shards {
			replica := w.replica(shard, 0)
			replica.do(func(m *bus.Machine) { w.must(m.Failover(w.now, bus.FailoverPlain)) })
			w.awaitServer(shard, replica, w.timeout/5)
		}
	})
}

func TestEveryShardIsFailedOverAtOnce(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		for shard := range w.shards {
			w.force(w.replica(shard, 0))
		}
		for shard := range w.shards {
			w.awaitServer(shard, w.replica(shard, 0), w.timeout)
		}
	})
}

// Two replicas that are told to take over at once take the same epoch, as in Redis.
func TestTieBetweenTakeoversIsResolved(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		first, second := w.replica(0, 0), w.replica(1, 0)
		epoch := func(n *node) uint64 { return n.machine.Myself().ConfigEpoch }
		for _, n := range []*node{first, second} {
			n.do(func(m *bus.Machine) {
				w.must(m.Failover(w.now, bus.FailoverTakeover))
				n.takenEpoch = epoch(n)
			})
		}
		w.expect(epoch(first) == epoch(second), "there was no tie")
		w.run(w.timeout / 10)
		w.awaitWhole()
		w.expect(epoch(first) != epoch(second) && first.serves(0) && second.serves(1), "the tie lasts, or cost a shard its master")
	})
}

// loseCandidate has a replica collect votes that never reach it, and die.
func (w *world) loseCandidate(replica *node) {
	w.checkers = append(w.checkers, &silencer{blind{w}})
	w.force(replica)
	w.run(w.timeout / 10)
	w.checkers = w.checkers[:len(w.checkers)-1]
	replica.crash(true)
}

func TestContestedMasterRegainsItsVote(t *testing.T) {
	for name, shards := range map[string]int{"two shards": 2, "three": 3} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, plan{shards: shards, replicas: 1}, func(w *world) {
				w.loseCandidate(w.replica(0, 0))
				for range 30 {
					w.run(w.timeout / 10)
					w.expect(w.nodes[0].serves(0), "the contested master stopped serving")
				}
				if shards > 2 {
					w.nodes[2].crash(false)
				}
				w.force(w.replica(1, 0))
				w.awaitServer(1, w.replica(1, 0), w.timeout/10)
			})
		})
	}
}

func TestForgettingALostCandidateLetsAnElectionEnd(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		lost := w.replica(0, 0)
		w.loseCandidate(lost)
		w.nodes[1].crash(false)
		w.run(5 * w.timeout)
		w.expect(w.server(1) == nil, "the vote of a contested master was counted")
		for _, n := range w.nodes {
			if n.running() {
				n.do(func(m *bus.Machine) { w.must(m.Forget(w.now, lost.id)) })
			}
		}
		w.awaitServer(1, w.replica(1, 0), 3*w.timeout)
	})
}
