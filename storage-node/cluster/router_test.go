package cluster

import (
	"math"
	"testing"

	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

func BenchmarkRouteToOwnSlot(b *testing.B) {
	c, call := &Cluster{}, &engine.Call{}
	c.direct.AddRange(slot.Range{Last: slot.Count - 1})
	c.validUntil.Store(math.MaxInt64)
	b.ReportAllocs()
	for b.Loop() {
		call.Slot = (call.Slot + 101) % slot.Count
		if verdict := c.route(call); verdict != engine.Proceed {
			b.Fatal(verdict)
		}
	}
}
