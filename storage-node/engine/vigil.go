package engine

import (
	"slices"

	"shoal/internal/command"
	"shoal/storage-node/store"
)

// Vigil is a Holder's wait for one of some keys. It stands in the same queues as
// blocked clients, and when its turn comes it locks the key instead of running a
// command. So waiters are served in order, and one element wakes one of them.
type Vigil struct {
	DB   int
	Keys [][]byte
	// Ready reports whether a key, whose entry may be nil, is worth locking.
	Ready func(key string, entry *store.Entry) bool
	// Wake says that a key has been locked, or that the node no longer serves
	// them all. It may be called with stripes held, and must not block.
	Wake func()

	holder *Holder
	taken  []byte
}

// Await begins a vigil over keys that are held, and unlocks in the same instant.
func (h *Holder) Await(v Vigil) {
	e := h.call.Engine
	h.StopWaiting()
	c := h.enter(v.Keys, 0, e.keyLocks.stripesOf(h.claim))
	defer c.release()
	v.holder, v.Keys, c.DB = h, CloneArgs(v.Keys), v.DB
	h.vigil, h.now = &waiter{client: h.client, locks: c.locks, anyChange: true, vigil: &v}, 0
	c.enqueueWaiter(h.vigil, v.Keys)
	c.unlock(h.claim)
	go h.vigil.recheck() // for a change of routes that came just before
}

// StopWaiting ends the vigil, and returns the key that it has locked, if any.
func (h *Holder) StopWaiting() (key []byte, taken bool) {
	w := h.vigil
	if w == nil {
		return nil, false
	}
	h.vigil = nil
	h.call.Engine.Do(w.locks, func(*Call) { w.leave() })
	return w.vigil.taken, w.vigil.taken != nil
}

// attempt locks a key that is ready and free, if the node would admit that now.
func (v *Vigil) attempt(c *Call, w *waiter, ready keyID) {
	key := [][]byte{append([]byte{}, ready.name...)}
	if !v.admit(c, w, key) {
		return
	}
	locks := &c.Engine.keyLocks
	if !locks.request(v.holder.claim, slices.Values(key), false, true, nil) {
		// A release under other stripes has just passed the key on. Its next one serves this queue again.
		locks.passOn(locks.withdraw(v.holder.claim, true))
		return
	}
	v.taken = key[0]
	w.leave()
	v.Wake()
}

// admit asks the guards about keys, and ends the vigil if they refuse.
func (v *Vigil) admit(c *Call, w *waiter, keys [][]byte) bool {
	c.begin(w.client, nil)
	c.waiter = w
	c.pose(keys, command.MayReplicate)
	verdict := c.admit(false)
	if verdict != Proceed && verdict != Postpone {
		w.leave()
		v.Wake()
	}
	return verdict == Proceed
}
