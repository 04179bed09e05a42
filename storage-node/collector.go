package node

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"shoal/storage-node/engine"
)

// By default Go lets garbage grow as large as the live heap, which would double
// a node's memory. The heap here is mostly pointer-free, so it is cheap to mark,
// and the collector can run far more often. What that costs follows the rate of
// allocation, so a node that allocates slowly is allowed less garbage still.
const (
	garbageShare = 0.1
	garbageFloor = 8 << 20 // so that a small heap is not collected all the time
	// Both apply in full from brisk bytes a second, and never at less than leastAllowance.
	brisk          = 4 << 20
	leastAllowance = 0.3
	// From largeHeap on, marking takes long enough for clients to notice. So what
	// the dataset grows by, which is no garbage, does not bring a collection nearer.
	largeHeap = 256 << 20
	// The runtime may start a collection at 70% of the way to its goal, so growth is
	// credited more than in full, but with no more than mostCredit of the heap.
	growthCredit = 1 / 0.7
	mostCredit   = 0.3
	// smallestHeap is the runtime's: it applies the percentage to no less.
	smallestHeap = 4 << 20

	paceInterval = 100 * time.Millisecond
	// rateDecay is how much of a burst of allocation is remembered an interval later.
	rateDecay = 0.9

	// largeDrop is how much the dataset must shrink for its memory to be returned at once.
	largeDrop = 32 << 20
	// A node is idle after idleIntervals in a row with at most idleWork keys read or written.
	idleIntervals = 20
	idleWork      = 10
	// An idle node returns its unused memory if that is worthReturning, and a hundredth of the heap.
	worthReturning = 2 << 20
)

// A reading is what the pacer knows of the node at one moment. All but work are in bytes.
type reading struct {
	live      int64 // as of the last collection
	unused    int64 // at most this much of the heap could be returned to the system
	allocated int64 // since the start
	dataset   int64
	work      int64 // keys read or written since the start
}

// A pacer decides, from a reading each paceInterval, how the collector should run.
type pacer struct {
	last    reading
	rate    float64 // bytes allocated a second
	percent int
	marked  int64 // the dataset at the last collection
	peak    int64 // of the dataset since memory was last returned
	idle    int   // intervals
}

// paceCollector keeps garbage to a small share of the live heap, and returns
// memory that no collection would soon. Setting GOGC overrides both. It first
// gives back what start-up left resident.
func (n *Node) paceCollector(ctx context.Context) {
	shedProgramPages()
	if os.Getenv("GOGC") != "" {
		return
	}
	ticker := time.NewTicker(paceInterval)
	defer ticker.Stop()
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"}, {Name: "/gc/heap/allocs:bytes"},
	}
	sample := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	e := n.engine
	for p := (pacer{}); ; {
		metrics.Read(samples)
		now := reading{
			live: sample(0), unused: sample(1) - sample(0) + sample(2), allocated: sample(3), dataset: e.UsedMemory(),
			work: e.Count(engine.KeyspaceHits) + e.Count(engine.KeyspaceMisses) + e.Count(engine.Changes),
		}
		if p.adjustPercent(now) {
			debug.SetGCPercent(p.percent)
		}
		if p.shouldReturnMemory(now) {
			debug.FreeOSMemory()
		}
		p.last = now
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// adjustPercent reports whether it has changed the percentage. Applying that
// stops the world, so small differences are left alone.
func (p *pacer) adjustPercent(now reading) (changed bool) {
	p.rate = max(p.rate*rateDecay, float64(now.allocated-p.last.allocated)/paceInterval.Seconds())
	allowance := min(max(p.rate/brisk, leastAllowance), 1)
	live := float64(max(now.live, smallestHeap))
	share := allowance * max(garbageShare, garbageFloor/live)
	if now.live != p.last.live {
		p.marked = now.dataset
	}
	if now.live >= largeHeap {
		share += min(growthCredit*float64(max(now.dataset-p.marked, 0))/live, mostCredit)
	}
	wanted := int(100 * share)
	if changed = wanted*10 < p.percent*9 || wanted*10 > p.percent*11; changed {
		p.percent = wanted
	}
	return changed
}

// shouldReturnMemory reports whether the dataset has shrunk a lot, which
// allocates nothing and so starts no collection, or the node is idle with
// memory to spare.
func (p *pacer) shouldReturnMemory(now reading) bool {
	if p.idle++; now.work-p.last.work > idleWork {
		p.idle = 0
	}
	p.peak = max(p.peak, now.dataset)
	dropped := p.peak - now.dataset
	if dropped > max(largeDrop, p.peak/4) || p.idle >= idleIntervals && now.unused+dropped > max(worthReturning, now.live/100) {
		p.peak, p.idle = now.dataset, 0
		return true
	}
	return false
}
