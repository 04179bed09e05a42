package node

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// By default Go lets garbage grow as large as the live heap, which would double
// a node's memory. The heap here is mostly pointer-free, so it is cheap to mark,
// and the collector can run far more often.
const (
	garbagePercent = 10
	garbageFloor   = 8 << 20 // so that a small heap is not collected all the time
	// idleDrop is how much the dataset must shrink for its memory to be returned at once.
	idleDrop = 32 << 20
)

// paceCollector keeps garbage to a small share of the live heap, and returns
// memory after the dataset shrinks, which allocates nothing and so would start
// no collection. Setting GOGC overrides both. It first gives back what start-up
// left resident.
func (n *Node) paceCollector(ctx context.Context) {
	shedProgramPages()
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	var percent int
	var peak int64
	for {
		metrics.Read(live)
		// The runtime's smallest heap is 4 MiB times the percentage.
		wanted := max(garbagePercent, int(100*garbageFloor/max(live[0].Value.Uint64(), 4<<20)))
		// Changing it stops the world, so small differences are left alone.
		if wanted < percent*4/5 || wanted > percent*5/4 || wanted == garbagePercent && percent != wanted {
			percent = wanted
			debug.SetGCPercent(percent)
		}
		used := n.engine.UsedMemory()
		if peak = max(peak, used); peak-used > max(idleDrop, peak/4) {
			peak = used
			debug.FreeOSMemory()
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}
