package engine

import (
	"context"
	"time"

	"shoal/storage-node/store"
)

const (
	// expiryInterval is the rest between two searches for expired keys.
	expiryInterval = 100 * time.Millisecond
	// expiryBatch is about how many keys are deleted under one hold of a stripe.
	expiryBatch = 64
)

// SetActiveExpiry switches the background deletion of expired keys on or off.
func (e *Engine) SetActiveExpiry(on bool) { e.passiveExpiry.Store(!on) }

// Maintain deletes expired keys that nobody asks for, and evicts keys while
// memory is over its limit, until ctx ends.
func (e *Engine) Maintain(ctx context.Context) {
	for rest := expiryInterval; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(rest):
		}
		started := time.Now()
		more := e.expire()
		more = e.evict(e.Config.Get()) == evictionUnfinished || more
		// With a backlog it works for a quarter of the time, or more by active-expire-effort.
		if rest = expiryInterval; more {
			rest = min(3*time.Since(started)/time.Duration(e.Config.Get().ActiveExpireEffort), expiryInterval)
		}
	}
}

// expire makes one pass over the stripes, and reports whether there may be more to do.
func (e *Engine) expire() (more bool) {
	if e.passiveExpiry.Load() {
		return false
	}
	c := e.newCall(len(e.workers))
	c.begin(e.self, nil)
	var found []*store.Entry
	for stripe := range store.Stripes {
		if c.lock(1<<stripe) != nil {
			return false
		}
		for c.DB = 0; c.DB < e.Databases() && e.mayDelete(); c.DB++ {
			var unfinished bool
			found, unfinished = e.keyspace.Sweep(stripe, c.DB, c.Now, expiryBatch, found[:0])
			more = more || unfinished
			for _, entry := range found {
				if key := store.KeyOf(entry.Key()); e.keyLocks.holderOf(key) == nil {
					c.discard(key, ExpiredKeys)
					c.commit()
				}
			}
		}
		c.release()
	}
	return more
}
