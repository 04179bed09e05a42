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
	mutex sync.Mutex
	_     [56]byte // fills a cache line
}

// Lock takes the locks of a set, in ascending order.
func (l *Locks) Lock(set LockSet) {
	for stripe := range set.All() {
		l[stripe].mutex.Lock()
	}
}

// TryLock takes the locks of a set if all are free, and otherwise none.
func (l *Locks) TryLock(set LockSet) bool {
	for stripe := range set.All() {
		if !l[stripe].mutex.TryLock() {
			l.Unlock(set & (1<<stripe - 1))
			return false
		}
	}
	return true
}

// Unlock releases the locks of a set.
func (l *Locks) Unlock(set LockSet) {
	for stripe := range set.All() {
		l[stripe].mutex.Unlock()
	}
}
