package proxy

import (
	"runtime"
	"runtime/debug"
	"runtime/metrics"

	"shoal/internal/buffers"
)

// memoryWatch gives memory back after a burst. Go's collector runs only as a
// program allocates, and a proxy in its steady state does not.
type memoryWatch struct {
	allocated uint64
	// floor is what the heap held after the last collection here, and calm how many seconds ago that was.
	floor uint64
	calm  int
}

func (m *memoryWatch) check() {
	const slack = 8 << 20
	read := func() (held, allocated uint64) {
		samples := []metrics.Sample{
			{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}, {Name: "/gc/heap/allocs:bytes"},
		}
		metrics.Read(samples)
		return samples[0].Value.Uint64() - samples[1].Value.Uint64(), samples[2].Value.Uint64()
	}
	held, allocated := read()
	quiet := allocated-m.allocated < slack/8
	m.allocated, m.calm = allocated, m.calm+1
	// What was in use at the last collection may have been let go since.
	if quiet && (held > m.floor+slack/2 || held > 8*slack && m.calm >= 3) {
		runtime.GC() // Pools are emptied by the second collection.
		debug.FreeOSMemory()
		held, _ = read()
		m.floor = held - min(held, uint64(buffers.Idle())) // Those will be let go unless they are used.
		m.calm = 0
	}
}
