package store

import (
	"iter"
	"math/bits"
	"sync"
)

// Stripes is the number of locks over the keyspace. It is the width of a LockSet.
const Stripes = 64

// StripeOf returns the stripe that a slot belongs to.
func StripeOf(slot int) int { return slot & (Stripes - 1) }

// LockSet is a set of stripes. Sets combine with the | operator.
type LockSet uint64

// AllStripes is the set that excludes every other user of the keyspace.
const AllStripes = ^LockSet(0)

// LockOf returns the set that holds just the stripe of a slot.
func LockOf(slot int) LockSet { return 1 << StripeOf(slot) }

// Len returns the number of stripes.
func (s LockSet) Len() int { return bits.OnesCount64(uint64(s)) }

// All yields the stripes in ascending order.
func (s LockSet) All() iter.Seq[int] {
	return func(yield func(int) bool) {
		for ; s != 0; s &= s - 1 {
			if !yield(bits.TrailingZeros64(uint64(s))) {
				return
			}
		}
	}
}

// Locks are the stripes' locks. They cannot deadlock, provided that a goroutine
// takes all that it needs in one call.
type Locks [Stripes]struct {
	mutex   sync.Mutex
	nothing LockSet  // always empty
	_       [48]byte // fills a cache line
}

// Lock takes the locks of a set, in ascending order.
func (l *Locks) Lock(set LockSet) {
	for stripe := range set.All() {
		l[stripe].mutex.Lock()
	}
}

// TryLock takes those locks of a set that are free, and returns them.
func (l *Locks) TryLock(set LockSet) (taken LockSet) {
	// A lock that another core used last is slow to fetch. Plain loads wait for them all
	// at once, where each attempt to lock would wait alone.
	for stripe := range set.All() {
		taken |= l[stripe].nothing
	}
	for stripe := range set.All() {
		if l[stripe].mutex.TryLock() {
			taken |= 1 << stripe
		}
	}
	return taken
}

// Unlock releases the locks of a set.
func (l *Locks) Unlock(set LockSet) {
	for stripe := range set.All() {
		l[stripe].mutex.Unlock()
	}
}
