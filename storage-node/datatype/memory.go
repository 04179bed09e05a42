package datatype

import (
	"slices"
	"sync/atomic"
)

// Copy-on-write works by stamps. A large collection has a stamp, and so has
// each of its chunks. The collection writes in place to the chunks that carry
// its stamp, and copies any other first. Clone gives both sides a new stamp, so
// that neither owns the chunks they share. Readers never look at a stamp, which
// is why Clone may run beside them.

// stamp says which collection may write to a chunk.
type stamp uint64

var lastStamp atomic.Uint64

// owner holds the stamp of a collection.
type owner struct{ current atomic.Uint64 }

func (o *owner) stamp() stamp { return stamp(o.current.Load()) }

// disown gives up every chunk that the collection has written so far.
func (o *owner) disown() { o.current.Store(lastStamp.Add(1)) }

// allocate returns an empty slice with room for count elements. Its capacity is
// all that the allocator set aside, so capacities add up to true heap use.
func allocate[T any](count int) []T {
	return slices.Grow([]T(nil), count)
}

// duplicate copies a slice with its capacity, which leaves accounted sizes right.
func duplicate[T any](items []T) []T {
	if items == nil {
		return nil
	}
	return append(make([]T, 0, cap(items)), items...)
}

// reserve makes room for extra more elements, growing by a quarter where append would double.
func reserve[T any](items []T, extra int) []T {
	needed := len(items) + extra
	if needed <= cap(items) {
		return items
	}
	return append(allocate[T](needed+len(items)/4), items...)
}

// trim gives back the memory of a slice that is mostly unused.
func trim[T any](items []T) []T {
	if cap(items) <= 2*len(items)+16 {
		return items
	}
	return append(allocate[T](len(items)+len(items)/4), items...)
}

// largestSizeClass is the size up to which the allocator's own rounding makes growth geometric.
const largestSizeClass = 32 << 10

// splice replaces the removed bytes at offset with a gap of added bytes, for
// the caller to fill. The buffer grows no more than the allocator has it. One of
// a Workspace's size is never shrunk, since what it holds is about to be packed.
func splice(buffer []byte, offset, removed, added int) []byte {
	length := len(buffer) - removed + added
	tail := buffer[offset+removed:]
	if length > cap(buffer) || removed > added && cap(buffer) > max(2*length, MaxPacked) {
		capacity := length
		if length > largestSizeClass {
			capacity += length / 8
		}
		buffer = append(allocate[byte](capacity), buffer[:offset]...)
	} else if removed == added {
		return buffer
	}
	buffer = buffer[:length]
	copy(buffer[offset+added:], tail)
	return buffer
}

// heapSize rounds the size of a small struct up as the allocator does.
func heapSize(size uintptr) int { return int(size+15) &^ 15 }
