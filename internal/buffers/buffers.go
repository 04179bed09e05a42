// Package buffers lends byte slices for values on their way through. Fresh memory is cleared and faulted in
// page by page, which for a large value costs several times as much as sending it.
//
// Small buffers go to a pool that the collector empties. Large ones are shelved by size, and let go after
// they have lain unused for a second or two. Any goroutine may call these functions.
package buffers

import (
	"math/bits"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/panjf2000/gnet/v2/pkg/pool/byteslice"
)

const (
	// Large is the size from which a buffer is worth borrowing rather than growing by append.
	Large = 32 << 10
	// The bytes kept in large buffers are bounded by maxShelved, and by a share of the runtime's memory limit.
	maxShelved    = 256 << 20
	limitShare    = 16
	sweepInterval = time.Second
)

// A shelf has the free buffers of one size, the most recently used last.
type shelf struct {
	free [][]byte
	// stale counts those at the start that have not been used since the last sweep.
	stale int
	// lent counts those that are out. Only so many are taken back, or a size that nobody asks for would pile up.
	lent int
}

var store = struct {
	sync.Mutex
	shelves  map[int]*shelf
	bytes    int
	sweeping bool
}{shelves: map[int]*shelf{}}

// There are four sizes to each doubling, so at most a fifth of a buffer is waste.
func step(size int) int      { return 1 << (bits.Len(uint(size)) - 3) }
func roundDown(size int) int { return size &^ (step(size) - 1) }
func roundUp(size int) int   { return roundDown(size + step(size) - 1) }

// Get returns an empty buffer with room for size bytes. Returning it is optional.
func Get(size int) []byte {
	switch {
	case size <= Large/2:
		return byteslice.Get(size)[:0]
	case size > maxShelved/2:
		return make([]byte, 0, size)
	}
	size = roundUp(max(size, Large))
	if buffer := lend(size, true); buffer != nil {
		return buffer
	}
	return make([]byte, 0, size)
}

// Shelved is Get for a large buffer that exists already. It returns nil if there is none.
func Shelved(size int) []byte { return lend(roundUp(max(size, Large)), false) }

func lend(size int, willMake bool) []byte {
	store.Lock()
	defer store.Unlock()
	s := store.shelves[size]
	if s == nil {
		s = new(shelf)
		store.shelves[size] = s
	}
	last := len(s.free) - 1
	if last >= 0 || willMake {
		s.lent++
	}
	if last < 0 {
		return nil
	}
	buffer := s.free[last]
	s.free[last] = nil
	s.free, s.stale = s.free[:last], min(s.stale, last)
	store.bytes -= size
	return buffer
}

// Put takes any buffer that nothing refers to any more.
func Put(buffer []byte) {
	if cap(buffer) < Large {
		byteslice.Put(buffer)
		return
	}
	size := roundDown(cap(buffer))
	store.Lock()
	defer store.Unlock()
	s := store.shelves[size]
	if s == nil || s.lent == 0 {
		return
	}
	if s.lent--; int64(store.bytes+size) > min(maxShelved, debug.SetMemoryLimit(-1)/limitShare) {
		return
	}
	s.free = append(s.free, buffer[:0:size])
	store.bytes += size
	if !store.sweeping {
		store.sweeping = true
		time.AfterFunc(sweepInterval, sweep)
	}
}

// Grow prepares for appending more bytes. If they are many and do not fit, it returns a copy of buffer in
// borrowed memory that has room. The old buffer stays the caller's.
func Grow(buffer []byte, more int) []byte {
	if more < Large || more <= cap(buffer)-len(buffer) {
		return buffer
	}
	return regrow(buffer, more)
}

func regrow(buffer []byte, more int) []byte {
	// Growing by half at least keeps a long run of appends linear.
	return append(Get(len(buffer)+max(more, len(buffer)/2)), buffer...)
}

// Idle returns the bytes that lie in large buffers waiting for use.
func Idle() int {
	store.Lock()
	defer store.Unlock()
	return store.bytes
}

func sweep() {
	store.Lock()
	defer store.Unlock()
	for size, s := range store.shelves {
		store.bytes -= s.stale * size
		s.free = slices.Delete(s.free, 0, s.stale)
		s.stale = len(s.free)
	}
	if store.sweeping = store.bytes > 0; store.sweeping {
		time.AfterFunc(sweepInterval, sweep)
	}
}
