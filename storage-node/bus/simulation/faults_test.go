package simulation

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
)

var (
	seedCount = flag.Uint64("seeds", 300, "how many seeds each random test runs")
	firstSeed = flag.Uint64("first-seed", 1, "the first of those seeds")
	onlySeed  = flag.Uint64("seed", 0, "run only this seed, with the nodes' logs")
)

// TestRandomFaults runs a random cluster through overlapping faults under the
// checkers, heals everything, and expects one view and every shard served.
func TestRandomFaults(t *testing.T) { manySeeds(t, runRandomFaults) }

// manySeeds gives each seed a subtest, so that a run reports all that fail.
func manySeeds(t *testing.T, run func(*testing.T, uint64) *world) {
	if *onlySeed != 0 {
		run(t, *onlySeed)
		return
	}
	previous := debug.SetGCPercent(400) // a run keeps little and discards much
	t.Cleanup(func() { debug.SetGCPercent(previous) })
	const groups = 10
	for group := range uint64(groups) {
		t.Run(fmt.Sprint("group", group), func(t *testing.T) {
			t.Parallel()
			for seed := *firstSeed + group; seed < *firstSeed+*seedCount; seed += groups {
				t.Run(fmt.Sprint("seed", seed), func(t *testing.T) { run(t, seed) })
			}
		})
	}
}

func TestSameSeedSameRun(t *testing.T) {
	first, second := runRandomFaults(t, 7), runRandomFaults(t, 7)
	if first.sequence != second.sequence || string(first.nodes[0].config) != string(second.nodes[0].config) {
		t.Errorf("two runs of one seed took %d and %d events", first.sequence, second.sequence)
	}
}

func runRandomFaults(t *testing.T, seed uint64) *world {
	random := rand.New(rand.NewPCG(seed, 1))
	w := newCluster(t, plan{
		seed: seed, shards: 3 + random.IntN(3), replicas: 1 + random.IntN(3)/2, timeout: 2 * time.Second,
		lossless: seed%2 == 0, migration: random.IntN(2) == 0, hostnames: random.IntN(2) == 0,
		latency: time.Millisecond << random.IntN(7), syncTime: time.Millisecond << random.IntN(8),
		wire: seed%16 < 2, verbose: seed == *onlySeed,
	})
	f := faults{world: w}
	w.network.loss = []float64{0, 0, 0.01, 0.05}[random.IntN(4)]
	for range 10 {
		f.inject()
		w.run(w.between(0, w.timeout))
	}
	f.heal()
	return w
}

// heal lets every fault end, and expects the cluster to be whole again.
func (f *faults) heal() {
	w := f.world
	w.network.loss = 0
	w.run(f.healedAt - w.now + time.Millisecond)
	w.await("the cluster to heal", 15*w.timeout, func() error {
		for shard := range w.shards {
			if w.server(shard) == nil {
				return fmt.Errorf("shard %d is not served", shard)
			}
		}
		return w.converged()
	})
	w.await("the replicas to sync", 10*w.timeout, w.synced)
}

type faults struct {
	*world
	healedAt bus.Time
	wiped    bool
}

func (f *faults) inject() {
	n, duration := f.anyNode(), f.between(0, 3*f.timeout)
	if master := f.server(f.random.IntN(f.shards)); master != nil && f.random.IntN(2) == 0 {
		n = master
	}
	f.healedAt = max(f.healedAt, f.now+duration)
	if !n.running() {
		return
	}
	kinds := []struct {
		name   string
		inject func(n *node, duration time.Duration)
	}{
		{"crash", f.crash}, {"crash", f.crash}, {"freeze", f.freeze}, {"split", f.split}, {"cut one way", f.cutOneWay},
		{"stall", f.stall}, {"reset links", f.resetLinks}, {"fail over", f.failOver}, {"move slots", f.moveSlots},
		{"crash the next candidate", f.crashCandidate},
	}
	kind := kinds[f.random.IntN(len(kinds))]
	f.logger(n.name).Info("FAULT", "kind", kind.name, "for", duration)
	kind.inject(n, duration)
}

func (f *faults) crash(n *node, duration time.Duration) {
	if f.random.IntN(2) == 0 && f.mayWipe(n) {
		f.logger(n.name).Info("FAULT", "kind", "wipe")
		n.data, f.wiped = nil, true
	}
	n.crash(f.random.IntN(3) == 0)
	if f.hostnames && f.random.IntN(3) == 0 {
		f.network.giveAddress(n)
	}
	f.after(duration, n.start)
}

// mayWipe reports whether a node can lose its data without the loss being beyond any protocol.
func (f *faults) mayWipe(n *node) bool {
	if !f.lossless {
		return true
	}
	return !f.wiped && n.master == "" && n.known && len(n.proposed) > 0 && slices.Equal(n.electable, n.pendingElectable()) &&
		!slices.ContainsFunc(f.nodes, func(other *node) bool {
			return slices.Contains(n.electable, other.id) && (other.master != n.id || other.machine == nil || masterID(other.machine.Myself()) != n.id)
		})
}

func (f *faults) freeze(n *node, duration time.Duration) {
	n.frozen = true
	f.after(duration, func() { n.frozen = false })
}

func (f *faults) split(n *node, duration time.Duration) {
	group := []*node{n}
	for range f.random.IntN(len(f.nodes) / 2) {
		group = append(group, f.anyNode())
	}
	f.network.isolate(duration, group...)
}

func (f *faults) cutOneWay(n *node, duration time.Duration) {
	outgoing := f.random.IntN(2) == 0
	for _, other := range f.nodes {
		switch {
		case other == n || f.random.IntN(4) == 0:
		case outgoing:
			f.network.cut(n, other, duration)
		default:
			f.network.cut(other, n, duration)
		}
	}
}

func (f *faults) stall(n *node, duration time.Duration) {
	n.stalled = true
	f.after(duration, func() { n.stalled = false })
}

func (f *faults) resetLinks(n *node, _ time.Duration) {
	for _, id := range slices.Sorted(maps.Keys(n.ends)) {
		n.ends[id].close(false)
		n.machine.Closed(f.now, id)
	}
}

func (f *faults) failOver(*node, time.Duration) {
	mode := []bus.FailoverMode{bus.FailoverPlain, bus.FailoverForce}[f.random.IntN(2)]
	if n := f.anyNode(); n.running() {
		n.do(func(m *bus.Machine) { _ = m.Failover(f.now, mode) }) // a refusal is as good as any other outcome
	}
}

// moveSlots hands a few of a master's slots to another, which the source may or may not be told.
func (f *faults) moveSlots(*node, time.Duration) {
	shard := f.random.IntN(f.shards)
	source, target := f.server(shard), f.server(f.random.IntN(f.shards))
	var slots slot.Set
	first := f.firstSlot(shard) + 1 + f.random.IntN(100)
	slots.AddRange(slot.Range{First: first, Last: first + 10})
	if f.lossless || source == nil || target == nil || source == target {
		return
	}
	epoch, err := target.machine.TakeSlots(&slots, source.machine.CurrentEpoch())
	target.flush()
	if err != nil || f.random.IntN(2) == 0 {
		return
	}
	machine := target.machine
	f.after(2*f.syncTime, func() {
		if source.running() && target.machine == machine && !target.saving {
			source.do(func(m *bus.Machine) { _ = m.CedeSlots(&slots, target.id, epoch) }) // refused if the source has a later epoch by now
		}
	})
}

// crashCandidate isolates a node, and crashes whoever is then first sent a vote.
func (f *faults) crashCandidate(n *node, duration time.Duration) {
	f.network.isolate(f.timeout*5/4, n)
	ambush := &ambush{blind{f.world}, f, f.now + 2*f.timeout, duration}
	f.checkers = append(f.checkers, ambush)
	f.healedAt = max(f.healedAt, ambush.until+duration+f.latency*2)
}

type ambush struct {
	blind
	faults   *faults
	until    bus.Time
	duration time.Duration
}

func (a *ambush) sent(_, to *node, message *bus.Message) {
	if message.Type != bus.Vote || a.now > a.until {
		return
	}
	a.until = 0
	a.after(a.between(0, 2*a.latency), func() {
		if to.running() {
			a.logger(to.name).Info("FAULT", "kind", "crash", "for", a.duration)
			a.faults.crash(to, a.duration)
		}
	})
}
