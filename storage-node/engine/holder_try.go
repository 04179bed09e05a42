package engine

import (
	"slices"

	"shoal/internal/command"
	"shoal/internal/netloop"
	"shoal/storage-node/store"
)

// The methods of a Holder that never wait, for event loops. They do not wait for
// the barriers either: a Result may be shown to no client before WhenSafe says so.

// ErrWouldWait is the Refusal of a method that cannot do its work at once.
const ErrWouldWait Refusal = "it would have to wait"

// tryEnter is enter, unless a long script has the node.
func (h *Holder) tryEnter(keys [][]byte, flags command.Flags, more store.LockSet) bool {
	c := h.call
	if c.pose(keys, flags); c.lock(c.locks|more) != nil {
		return false
	}
	h.begin()
	return true
}

// tryAdmit enters the stripes for a request, and keeps them if it is admitted
// and, should it write, nothing stands against any of its commands.
func (h *Holder) tryAdmit(r *LockRequest, more store.LockSet) error {
	e := h.call.Engine
	grant := Grant{OutOfMemory: e.evict(e.Config.Get()) == evictionImpossible}
	if !h.tryEnter(r.Keys, 0, more) {
		return ErrWouldWait
	}
	err := h.admit(r, &grant)
	if err == nil && r.Writes && grant.Objects() {
		err = Refusal("it may refuse a write")
	}
	if err != nil {
		h.call.release()
	}
	return err
}

// Objects reports whether the node would refuse some writes.
func (g Grant) Objects() bool { return g.OutOfMemory || g.WriteRefusal != "" }

// TryLock is Lock for a Holder that holds and watches nothing. It passes nobody
// in a queue. Where the Grant would object to a request that writes, it refuses.
func (h *Holder) TryLock(r LockRequest) error {
	if err := h.tryAdmit(&r, 0); err != nil {
		return err
	}
	defer h.call.release()
	locks := &h.call.Engine.keyLocks
	if !locks.request(h.claim, slices.Values(r.Keys), false, false, nil) {
		locks.passOn(locks.withdraw(h.claim, true))
		return ErrWouldWait
	}
	return nil
}

// TryRun is Run with last set, for a plan whose keys are all that is held. If it
// reports false it has done nothing.
func (h *Holder) TryRun(plan Plan) (result Result, ran bool) {
	if !h.tryEnter(plan.Keys, command.Write, plan.stripes) {
		return result, false
	}
	if h.checkServed() != nil {
		h.call.release()
		return result, false
	}
	return h.execute(plan, true), true
}

// TryAtOnce is TryLock and TryRun in one instant, which so needs no lock. r's
// keys are the plan's. After an error it has done nothing.
func (h *Holder) TryAtOnce(r LockRequest, plan Plan) (Result, error) {
	if err := h.tryAdmit(&r, plan.stripes); err != nil {
		return Result{}, err
	}
	if _, taken := h.call.Engine.keyLocks.firstTaken(slices.Values(r.Keys), nil); taken {
		h.call.release()
		return Result{}, ErrWouldWait
	}
	result := h.execute(plan, false)
	h.now = 0
	return result, nil
}

// WhenSafe calls then, now or later, once what a Result shows has passed the
// barriers or has failed to. Both run on loop. then must not call WhenSafe.
func (e *Engine) WhenSafe(loop *netloop.Loop, result Result, then func(safe bool)) {
	if e.passed(result.unsafe) {
		then(true)
		return
	}
	e.workers[loop.Index].addSleeper(sleeper{result.unsafe, then})
}
