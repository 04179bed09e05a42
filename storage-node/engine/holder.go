package engine

import (
	"cmp"
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/internal/slot"
	"shoal/storage-node/effect"
	"shoal/storage-node/store"
)

// Holder is one transaction's part on this node: it locks keys, runs steps on
// them and unlocks. It is admitted once, when it locks, so that no pause, quota
// or guard can stop it half way; its steps ask only whether the node still
// serves their keys. The clock stands still from its first step on,
// or from the lock if it watches keys.
//
// One goroutine at a time may use it. Its methods wait, so an event loop may call
// only those whose names begin with Try.
type Holder struct {
	call   *Call
	client *Client
	claim  *claim
	now    int64
	vigil  *waiter
}

// Refusal is why a Holder has done nothing. It may pass.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// LockTimeout is the key that another transaction has kept for too long.
type LockTimeout []byte

func (key LockTimeout) Error() string { return LockedError(key) }

const (
	errPostponed Refusal = "it is paused, or is handing a slot over"
	errNotMaster Refusal = "it is no longer a master"
	errBusy      Refusal = "it is running a long script"
	errNotHeld   Refusal = "a step names a key that is not locked"
)

// holderSpec is what the guards are shown in place of a Holder's commands.
var holderSpec = command.MustByName("shoal|participate")

// NewHolder returns a Holder, which serves for one transaction after another.
// MONITOR and SLOWLOG show its steps under the address of peer, which may be nil.
func (e *Engine) NewHolder(peer *Client) *Holder {
	client := &Client{engine: e}
	client.logInAsDefault()
	if client.MultiSlot = true; peer != nil {
		client.RemoteAddr, client.LocalAddr = peer.RemoteAddr, peer.LocalAddr
	}
	return &Holder{call: e.newCall(len(e.workers)), client: client, claim: &claim{lasting: true}}
}

// LocksWholeNode reports whether a guard is being asked about a lock on every key.
func (c *Call) LocksWholeNode() bool { return c.Spec == holderSpec && len(c.Keys) == 0 }

// pose makes the current request a stand-in for whatever is to be done to keys.
func (c *Call) pose(keys [][]byte, flags command.Flags) {
	c.request = request{Args: keys, Spec: holderSpec, Keys: make([]int, len(keys)), Slot: effect.NoSlot, Flags: flags}
	for i, key := range keys {
		number := slot.Of(key)
		c.Keys[i], c.Slot, c.locks = i, joinSlots(c.Slot, number), c.locks|store.LockOf(number)
	}
}

// lockPatiently takes stripes off the loop, after any long script.
func (c *Call) lockPatiently(locks store.LockSet) {
	for busy := c.lock(locks); busy != nil; busy = c.lock(locks) {
		<-busy.done
	}
}

// scriptPatience is how long a transaction that can start again waits for a long
// script, while it may be holding keys on other nodes.
const scriptPatience = 50 * time.Millisecond

// outwaitScript reports whether the node is free of long scripts within scriptPatience.
func (e *Engine) outwaitScript() bool {
	busy := e.busy.Load()
	if busy == nil {
		return true
	}
	select {
	case <-busy.done:
		return true
	case <-time.After(scriptPatience):
		return false
	}
}

// enter takes the stripes of keys, and more, with the clock set to the present.
func (h *Holder) enter(keys [][]byte, flags command.Flags, more store.LockSet) *Call {
	c := h.call
	c.pose(keys, flags)
	c.lockPatiently(c.locks | more)
	return h.begin()
}

func (h *Holder) begin() *Call {
	c := h.call
	c.begin(h.client, nil)
	c.depth, c.scripts, c.outOfMemory = 0, 0, false
	return c
}

func refusalOf(verdict Verdict) error {
	switch verdict {
	case Proceed:
		return nil
	case Postpone:
		return errPostponed
	}
	return Refusal(verdict)
}

// LockRequest says what to lock.
type LockRequest struct {
	Keys [][]byte
	// Whole locks every key of the node, in place of Keys.
	Whole bool
	// Writes says that the transaction may write.
	Writes bool
	// Urgent goes ahead of the queues. It is for a transaction that holds keys out
	// of the global order, and so may be part of a deadlock until Patience ends.
	Urgent   bool
	Patience time.Duration
	// Check may refuse the lock. It runs under the stripes.
	Check func() error
}

// Grant is what the node would say to the transaction's commands.
type Grant struct {
	// WriteRefusal is the error for a write, such as NOREPLICAS, if there is one.
	WriteRefusal string
	OutOfMemory  bool
	WatchFailed  bool
}

// Lock adds to the keys that are held. An error is a Refusal, a LockTimeout or
// one from Check, and leaves what was held before locked.
func (h *Holder) Lock(r LockRequest) (grant Grant, err error) {
	e := h.call.Engine
	if !r.Urgent && !e.outwaitScript() {
		return grant, errBusy
	}
	grant.OutOfMemory = e.evict(e.Config.Get()) == evictionImpossible
	more := h.client.watchedStripes()
	if r.Whole {
		r.Keys, more = nil, store.AllStripes
	}
	c := h.enter(r.Keys, 0, max(more, 1))
	defer func() { c.release() }()
	if err = h.admit(&r, &grant); err != nil {
		return grant, err
	}
	granted := make(chan struct{})
	if !e.keyLocks.request(h.claim, slices.Values(r.Keys), r.Whole, r.Urgent, func() { close(granted) }) {
		c.release()
		timer := time.NewTimer(r.Patience)
		defer timer.Stop()
		select {
		case <-granted:
		case <-timer.C:
		}
		h.enter(r.Keys, 0, max(more, 1))
		if v := e.keyLocks.withdraw(h.claim, false); len(v.wanted) > 0 || v.wantedWhole {
			e.keyLocks.passOn(v)
			return grant, h.blame(r.Keys)
		}
		if err = h.admit(&r, &grant); err != nil { // much may have changed meanwhile
			return grant, err
		}
	}
	if grant.WatchFailed = c.watchFailed(); len(h.client.watched) > 0 {
		h.StopClock(c.Now)
	}
	return grant, nil
}

// StopClock makes now the time of all the transaction's steps, unless they have one. A watched key that has
// been found unchanged must not expire before them.
func (h *Holder) StopClock(now int64) { h.now = cmp.Or(h.now, now) }

func (h *Holder) blame(keys [][]byte) LockTimeout {
	if key, found := h.call.Engine.keyLocks.firstTaken(slices.Values(keys), h.claim); found {
		return key
	}
	if len(keys) == 0 {
		return LockTimeout("*")
	}
	return keys[0]
}

func (h *Holder) admit(r *LockRequest, grant *Grant) error {
	c := h.call
	if c.Engine.Replica() {
		return errNotMaster
	}
	if c.Flags = command.ReadOnly; r.Writes {
		c.Flags = command.MayReplicate
	}
	// A pause waits for the transactions under way, so it must let them finish.
	if r.Urgent && h.claim.stripes != 0 {
		c.depth = 1
	}
	if err := refusalOf(c.admit(false)); err != nil {
		return err
	}
	if r.Writes {
		c.Flags = command.Write
		verdict := c.admit(false)
		if verdict == Postpone {
			return errPostponed
		}
		grant.WriteRefusal = string(verdict)
	}
	return r.Check()
}

// Unlock releases every key, and ends any Await.
func (h *Holder) Unlock() {
	h.StopWaiting()
	if locks := &h.call.Engine.keyLocks; locks.knows(h.claim) { // or it would wait for a long script in vain
		c := h.enter(nil, 0, locks.stripesOf(h.claim))
		c.unlock(h.claim)
		c.release()
	}
	h.now = 0
}

// Watch makes later Grants report a change to one of keys, until Unwatch.
func (h *Holder) Watch(db int, keys [][]byte) error {
	c := h.enter(keys, 0, 0)
	defer c.release()
	if err := refusalOf(c.admit(false)); err != nil {
		return err
	}
	c.DB = db
	for _, key := range keys {
		c.Watch(key)
	}
	return nil
}

// Unwatch ends every Watch.
func (h *Holder) Unwatch() { h.client.Unwatch() }
