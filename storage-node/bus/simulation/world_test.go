package simulation

import (
	"container/heap"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
)

// origin is the imagined time at which every run starts.
const origin = 1_700_000_000 * time.Second

// plan describes the cluster of a run.
type plan struct {
	seed             uint64
	shards, replicas int // replicas for each shard
	timeout          time.Duration
	lossless         bool
	hostnames        bool
	migration        bool          // replicas may move to orphaned masters
	latency          time.Duration // the most that a message takes
	syncTime         time.Duration // the most that storing nodes.conf takes
	wire             bool          // pass messages through the codec
	large            bool          // leave out disks, data and checkers
	verbose          bool
	tune             func(*bus.Options) // changes every node's options
}

// world is the clock, the event queue and everything that they drive.
type world struct {
	plan
	t        testing.TB
	random   *rand.Rand
	now      bus.Time
	events   eventQueue
	sequence uint64
	nodes    []*node
	network  network
	checkers []checker
	metering bool     // count the bytes that nodes send
	acked    []*write // the last acknowledged write of each shard
}

type event struct {
	at       bus.Time
	sequence uint64
	run      func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q eventQueue) Less(i, j int) bool {
	return q[i].at < q[j].at || (q[i].at == q[j].at && q[i].sequence < q[j].sequence)
}
func (q *eventQueue) Push(e any) { *q = append(*q, e.(event)) }
func (q *eventQueue) Pop() any {
	last := len(*q) - 1
	(*q)[last] = event{}
	*q = (*q)[:last]
	return nil
}

// newWorld starts the plan's nodes, which do not know each other yet.
func newWorld(t testing.TB, p plan) *world {
	if p.timeout == 0 {
		p.timeout = 2 * time.Second
	}
	if p.latency == 0 {
		p.latency, p.syncTime = 2*time.Millisecond, 10*time.Millisecond
	}
	w := &world{plan: p, t: t, random: rand.New(rand.NewPCG(p.seed, 0)), now: origin, acked: make([]*write, p.shards)}
	w.network = network{world: w, hosts: map[string]*node{}, cuts: map[[2]*node]int{}}
	if !p.large {
		w.checkers = newCheckers(w)
	}
	for i := range p.shards * (1 + p.replicas) {
		n := &node{world: w, name: fmt.Sprint("node", i)}
		w.nodes = append(w.nodes, n)
		w.network.giveAddress(n)
		n.start()
	}
	return w
}

// newCluster returns a world whose cluster has formed, as redis-cli would form it, and has synced.
func newCluster(t testing.TB, p plan) *world {
	w := newWorld(t, p)
	w.form()
	w.await("the replicas to sync", 10*time.Second, w.synced)
	w.run(w.between(w.timeout/4, w.timeout))
	return w
}

func (w *world) form() {
	for i, n := range w.nodes {
		n.do(func(m *bus.Machine) {
			w.must(m.SetConfigEpoch(uint64(i + 1)))
			if i < w.shards {
				var slots slot.Set
				slots.AddRange(slot.Range{First: w.firstSlot(i), Last: w.firstSlot(i+1) - 1})
				w.must(m.AddSlots(&slots))
			}
		})
		if i > 0 {
			w.after(time.Duration(i)*5*time.Millisecond, func() { n.meet(w.nodes[0]) })
		}
	}
	w.await("the nodes to meet", 60*w.timeout, w.converged)
	for i, n := range w.nodes[w.shards:] {
		w.after(time.Duration(i)*5*time.Millisecond, func() {
			n.do(func(m *bus.Machine) { w.must(m.Replicate(w.now, w.nodes[i%w.shards].id, false)) })
		})
	}
	w.run(time.Duration(len(w.nodes)) * 5 * time.Millisecond)
	w.await("the roles to spread", 10*w.timeout, w.converged)
}

func (w *world) firstSlot(shard int) int { return shard * slot.Count / w.shards }

// replica returns the node that began as the given replica of a shard.
func (w *world) replica(shard, index int) *node { return w.nodes[(1+index)*w.shards+shard] }

// server returns the running node that takes writes for a shard, or nil.
func (w *world) server(shard int) *node {
	index := slices.IndexFunc(w.nodes, func(n *node) bool { return n.serves(shard) })
	if index < 0 {
		return nil
	}
	return w.nodes[index]
}

func (w *world) after(delay time.Duration, run func()) {
	w.sequence++
	w.events = append(w.events, event{w.now + delay, w.sequence, run})
	heap.Fix(&w.events, len(w.events)-1)
}

func (w *world) run(duration time.Duration) {
	end := w.now + duration
	for len(w.events) > 0 && w.events[0].at <= end {
		next := w.events[0]
		heap.Pop(&w.events)
		w.now = next.at
		next.run()
	}
	w.now = end
}

// await runs until check passes, and returns how long that took.
func (w *world) await(what string, limit time.Duration, check func() error) time.Duration {
	w.t.Helper()
	start := w.now
	for err := check(); err != nil; err = check() {
		if w.now-start > limit {
			w.failf("waited %v for %s: %v", limit, what, err)
		}
		w.run(w.timeout / 200)
	}
	return w.now - start
}

// awaitServer runs until the given node serves a shard.
func (w *world) awaitServer(shard int, n *node, limit time.Duration) time.Duration {
	w.t.Helper()
	return w.await(n.name+" to serve", limit, func() error {
		if !n.serves(shard) {
			return fmt.Errorf("its health is %+v", n.health)
		}
		return nil
	})
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64(most-least)+1))
}

func (w *world) anyNode() *node { return w.nodes[w.random.IntN(len(w.nodes))] }

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.failf("%v", err)
	}
}

func (w *world) failf(format string, args ...any) {
	w.t.Helper()
	for _, n := range w.nodes {
		if w.verbose && n.machine != nil {
			w.t.Logf("%s, %+v:\n%s", n.name, n.health, n.machine.Config())
		}
	}
	w.t.Fatalf("seed %d at %v: %s", w.seed, w.now-origin, fmt.Sprintf(format, args...))
}

// logger returns a log that shows imagined time, and discards everything unless the run is verbose.
func (w *world) logger(name string) *slog.Logger {
	if !w.verbose {
		return slog.New(slog.DiscardHandler)
	}
	replace := func(_ []string, attribute slog.Attr) slog.Attr {
		if attribute.Key == slog.TimeKey {
			return slog.Duration("at", (w.now - origin).Round(time.Millisecond))
		}
		if i := slices.IndexFunc(w.nodes, func(n *node) bool { return n.id == attribute.Value.String() }); i >= 0 {
			return slog.String(attribute.Key, w.nodes[i].name)
		}
		return attribute
	}
	return slog.New(slog.NewTextHandler(w.t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: replace})).With("on", name)
}
