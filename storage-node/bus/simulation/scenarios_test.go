package simulation

import (
	"errors"
	"slices"
	"testing"
	"time"

	"shoal/storage-node/bus"
)

// eachSeed runs a story on a freshly formed cluster for several seeds.
func eachSeed(t *testing.T, p plan, story func(w *world)) {
	t.Parallel()
	for seed := range uint64(10) {
		if p.seed, p.verbose = seed+1, seed+1 == *onlySeed; *onlySeed == 0 || p.verbose {
			story(newCluster(t, p))
		}
	}
}

func (w *world) epoch() (highest uint64) {
	for _, n := range w.nodes {
		if n.machine != nil {
			highest = max(highest, n.machine.CurrentEpoch())
		}
	}
	return highest
}

func (w *world) expect(condition bool, otherwise string) {
	w.t.Helper()
	if !condition {
		w.failf("%s", otherwise)
	}
}

const failoverBudget = 2350 * time.Millisecond // at a node timeout of 2 s

func TestKilledMasterIsReplacedJustAfterTheTimeout(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		w.nodes[0].crash(false)
		w.expect(w.awaitServer(0, w.replica(0, 0), failoverBudget) >= w.timeout, "the failover came before the node timeout")
	})
}

func TestFrozenLosslessMasterIsReplacedAndThenFollows(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		w.nodes[0].frozen = true
		w.awaitServer(0, w.replica(0, 0), failoverBudget)
		w.nodes[0].frozen = false
		w.await("the old master to follow", w.timeout, w.converged)
		w.expect(w.nodes[0].master == w.replica(0, 0).id, "the old master does not replicate the new one")
	})
}

func TestPartitionsShorterThanTheTimeoutCauseNoElection(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		before := w.epoch()
		for range 3 {
			w.network.isolate(w.timeout-time.Millisecond, w.nodes[0])
			w.run(w.timeout + w.between(w.timeout/4, w.timeout))
		}
		w.expect(w.epoch() == before && w.nodes[0].serves(0), "there was an election")
	})
}

func TestThreeOfSevenMastersAreReplacedInThreeEpochs(t *testing.T) {
	for name, lossless := range map[string]bool{"default": false, "lossless": true} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, plan{shards: 7, replicas: 1, lossless: lossless}, func(w *world) {
				before, start := w.epoch(), w.now
				for _, n := range w.nodes[:3] {
					n.crash(w.seed%2 == 0)
				}
				for shard := range 3 {
					w.awaitServer(shard, w.replica(shard, 0), failoverBudget+100*time.Millisecond-(w.now-start))
				}
				w.expect(w.epoch() == before+3, "votes were split")
			})
		})
	}
}

func TestTheReplicaWithMostDataWins(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 2}, func(w *world) {
		w.replica(0, int(w.seed%2)).stalled = true
		w.run(100 * time.Millisecond)
		w.nodes[0].crash(false)
		w.awaitServer(0, w.replica(0, 1-int(w.seed%2)), failoverBudget)
	})
}

func TestEmptyRestartedMasterYields(t *testing.T) {
	for name, p := range map[string]plan{"one shard": {shards: 1, replicas: 1}, "three": {shards: 3, replicas: 1}, "lossless": {shards: 3, replicas: 2, lossless: true}} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, p, func(w *world) {
				master, kept := w.nodes[0], w.replica(0, 0).data.previous
				master.crash(false)
				master.data = nil
				w.after(100*time.Millisecond, master.start)
				w.run(w.timeout / 2)
				w.expect(w.server(0) != nil && w.server(0) != master, "no replica took over within half the timeout")
				w.await("the old master to sync", 2*w.timeout, func() error { return errors.Join(w.converged(), w.synced()) })
				w.expect(master.data.includes(kept), "the keys were lost")
			})
		})
	}
}

func TestWinnerThatRestartsEmptyBeforeItIsHeardYields(t *testing.T) {
	for name, p := range map[string]plan{
		"to its former master": {shards: 3, replicas: 1}, "to another replica": {shards: 3, replicas: 2}, "lossless": {shards: 3, replicas: 2, lossless: true},
	} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, p, func(w *world) {
				winner, kept := w.replica(0, 0), w.acked[0]
				winner.do(func(m *bus.Machine) { w.must(m.Failover(w.now, bus.FailoverPlain)) })
				for winner.machine.Myself().Master != nil {
					w.run(10 * time.Microsecond)
				}
				winner.config, winner.data = winner.machine.Config(), nil
				winner.crash(false)
				winner.start()
				w.await("the shard to heal", 10*w.timeout, func() error { return errors.Join(w.converged(), w.synced()) })
				w.expect(winner.data.includes(kept), "the keys were lost")
			})
		})
	}
}

func TestMasterThatRestartsWithItsLogCarriesOn(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		w.nodes[0].crash(false)
		w.nodes[0].start()
		w.awaitServer(0, w.nodes[0], w.timeout/4)
	})
}

func TestReplicaThatNeverSyncedIsNotPromoted(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		replica := w.replica(0, 0)
		replica.crash(false)
		replica.data = nil
		replica.start()
		w.nodes[0].crash(false)
		w.run(5 * w.timeout)
		w.expect(w.server(0) == nil, "the empty replica was promoted")
		w.nodes[0].start()
		w.awaitServer(0, w.nodes[0], w.timeout)
	})
}

func TestLosslessReplicaThatFellBehindIsNotElected(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		master, replica := w.nodes[0], w.replica(0, 0)
		w.network.isolate(w.timeout*3/4, replica) // it never hears that it was dropped
		w.run(w.timeout*3/4 - time.Millisecond)
		w.expect(!replica.data.includes(w.acked[0]), "the master did not go on without its replica")
		master.crash(true)
		w.run(5 * w.timeout)
		w.expect(w.server(0) == nil, "the replica was elected")
	})
}

func TestMasterOutlivesACandidateThatDiedWithItsVotes(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1, lossless: true}, func(w *world) {
		master, replica := w.nodes[0], w.replica(0, 0)
		w.checkers = append(w.checkers, &silencer{blind{w}})
		w.network.isolate(2*w.timeout, master)
		w.run(2 * w.timeout)
		replica.crash(true)
		w.run(w.timeout / 2)
		w.expect(!master.serves(0), "the master serves although its replica may have won")
		w.awaitServer(0, master, 4*w.timeout)
	})
}

// silencer keeps votes from reaching replicas.
type silencer struct{ blind }

func (s *silencer) sent(from, to *node, message *bus.Message) {
	if message.Type == bus.Vote && to.master != "" {
		s.network.cut(from, to, time.Hour)
	}
}

func TestMasterInTheMinorityStopsWhenItIsReplaced(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		w.network.isolate(3*w.timeout, w.nodes[0])
		w.run(w.timeout + w.timeout/4)
		w.expect(!w.nodes[0].serves(0), "the isolated master still serves")
		for range 300 {
			w.run(w.timeout / 100)
			w.expect(!w.nodes[0].serves(0), "the replaced master served when the partition healed")
		}
		w.must(w.converged())
	})
}

func TestManualFailoverLosesNothing(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
		replica := w.replica(0, 0)
		replica.stalled = true
		w.run(100 * time.Millisecond)
		replica.do(func(m *bus.Machine) { w.must(m.Failover(w.now, bus.FailoverPlain)) })
		w.run(time.Second)
		w.expect(w.server(0) == nil, "somebody serves before the replica has caught up")
		last := w.acked[0]
		replica.stalled = false
		w.awaitServer(0, replica, 200*time.Millisecond)
		w.expect(replica.data.includes(last), "a write was lost")
	})
}

func TestSpareReplicaMovesToAnOrphanedMaster(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 2, migration: true}, func(w *world) {
		w.replica(0, 0).crash(false)
		w.replica(0, 1).crash(false)
		w.run(6 * w.timeout)
		moved := 0
		for _, n := range w.nodes {
			if n.running() && n.master == w.nodes[0].id {
				moved++
			}
		}
		w.expect(moved == 1, "not exactly one replica moved")
	})
}

func TestMigrationBarrierKeepsReplicasWithTheirMaster(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 2, migration: true, tune: func(o *bus.Options) { o.MigrationBarrier = 2 }}, func(w *world) {
		w.replica(0, 0).crash(false)
		w.replica(0, 1).crash(false)
		w.run(6 * w.timeout)
		w.expect(!slices.ContainsFunc(w.nodes, func(n *node) bool { return n.running() && n.master == w.nodes[0].id }), "a replica moved")
	})
}

func TestUnfitReplicaTakesOverOnlyWhenTold(t *testing.T) {
	for name, tune := range map[string]func(*bus.Options){
		"out of touch for too long": func(o *bus.Options) { o.ValidityFactor, o.ReplicaPingPeriod = 1, time.Second },
		"told not to stand":         func(o *bus.Options) { o.NoFailover = true },
	} {
		t.Run(name, func(t *testing.T) {
			eachSeed(t, plan{shards: 3, replicas: 1, tune: tune}, func(w *world) {
				replica := w.replica(0, 0)
				replica.stalled = true
				w.run(2 * w.timeout)
				w.nodes[0].crash(false)
				w.run(5 * w.timeout)
				w.expect(w.server(0) == nil, "the replica was elected")
				replica.do(func(m *bus.Machine) { w.must(m.Failover(w.now, bus.FailoverForce)) })
				w.awaitServer(0, replica, w.timeout)
			})
		})
	}
}

func TestEmptyLosslessMasterWaitsForTheReplicaThatStayedUp(t *testing.T) {
	eachSeed(t, plan{shards: 3, replicas: 2, lossless: true}, func(w *world) {
		master, restarted, frozen := w.nodes[0], w.replica(0, 0), w.replica(0, 1)
		old := restarted.data
		w.run(200 * time.Millisecond)
		kept := w.acked[0]
		frozen.frozen = true
		master.crash(false)
		restarted.crash(false)
		master.data, restarted.data = nil, old
		master.start()
		restarted.start()
		w.run(3 * w.timeout)
		w.expect(w.server(0) == nil, "a node serves without the only whole copy")
		frozen.frozen = false
		w.awaitServer(0, frozen, 3*w.timeout)
		w.expect(frozen.data.includes(kept), "a write was lost")
	})
}

func TestEveryAddressChangesAtOnce(t *testing.T) {
	restartAll := func(w *world, move func()) {
		for _, n := range w.nodes {
			n.crash(true)
		}
		move()
		for _, n := range w.nodes {
			n.start()
		}
	}
	renumber := func(w *world) func() {
		return func() {
			for _, n := range w.nodes {
				w.network.giveAddress(n)
			}
		}
	}
	shuffle := func(w *world) func() {
		return func() {
			w.random.Shuffle(len(w.nodes), func(i, j int) { w.nodes[i].ip, w.nodes[j].ip = w.nodes[j].ip, w.nodes[i].ip })
			for _, n := range w.nodes {
				w.network.hosts[n.ip] = n
			}
		}
	}
	t.Run("found by name", func(t *testing.T) {
		eachSeed(t, plan{shards: 3, replicas: 1, hostnames: true}, func(w *world) {
			restartAll(w, renumber(w))
			w.await("the cluster to heal", w.timeout, w.converged)
		})
	})
	t.Run("swapped among the nodes", func(t *testing.T) {
		eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
			restartAll(w, shuffle(w))
			w.await("the cluster to heal", 2*w.timeout, w.converged)
		})
	})
	t.Run("introduced to one node", func(t *testing.T) {
		eachSeed(t, plan{shards: 3, replicas: 1}, func(w *world) {
			restartAll(w, renumber(w))
			for _, n := range w.nodes[1:] {
				n.meet(w.nodes[0])
			}
			w.await("the cluster to heal", 2*w.timeout, w.converged)
		})
	})
}
