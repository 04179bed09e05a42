package engine

import (
	"errors"
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/store"
)

// Step is a command for a Holder to run.
type Step struct {
	Args         [][]byte
	DB, Protocol int
	// Scripted says that a script called it.
	Scripted bool
	// Part says that it is a piece of another command, and so not for the observers.
	Part bool
}

// Plan is some steps that this node can run, as one batch of effects.
type Plan struct {
	// Keys are those of all the steps.
	Keys    [][]byte
	steps   []Step
	specs   []*command.Spec
	stripes store.LockSet
}

// Result is what came of a Plan.
type Result struct {
	Replies [][]byte
	Changed bool
	// unsafe is what the steps wrote or read, which must pass the barriers.
	unsafe hold
}

// Plan checks steps. It takes no lock, so any goroutine may call it. An error is a Refusal.
func (h *Holder) Plan(steps []Step) (Plan, error) {
	c, e := h.call, h.call.Engine
	plan := Plan{steps: steps, specs: make([]*command.Spec, len(steps))}
	for i, step := range steps {
		spec, refusal := command.Resolve(step.Args)
		if refusal != "" || !e.Handles(spec) || spec.Flags&(command.NoScript|command.Blocking) == command.NoScript || step.DB < 0 || step.DB >= e.Databases() {
			return Plan{}, Refusal("it cannot run one of the steps")
		}
		c.load(spec, step.Args)
		plan.specs[i], plan.Keys = spec, slices.AppendSeq(plan.Keys, c.AllKeys())
		if plan.stripes |= c.locks; len(c.Keys) == 0 {
			plan.stripes = store.AllStripes
		}
	}
	return plan, nil
}

// Run runs a plan whose keys are held, and then unlocks if last is set. It waits,
// and fails, as Do does.
func (h *Holder) Run(plan Plan, last bool) (Result, error) {
	if last {
		plan.stripes |= h.call.Engine.keyLocks.stripesOf(h.claim)
	}
	if err := h.enterHeld(plan.Keys, plan.stripes); err != nil {
		return Result{}, err
	}
	result := h.execute(plan, last)
	return result, h.call.Engine.awaitSafe(result.unsafe)
}

// Do runs work on keys that are held, and returns once what it wrote or read has
// passed the barriers. After a Refusal, work has not run.
func (h *Holder) Do(keys [][]byte, work func(*Call)) error {
	if err := h.enterHeld(keys, 0); err != nil {
		return err
	}
	return h.call.Engine.awaitSafe(h.perform(false, work))
}

// enterHeld is enter for keys that must be held, and that the node must still serve.
func (h *Holder) enterHeld(keys [][]byte, more store.LockSet) error {
	if !h.holds(keys) {
		return errNotHeld
	}
	for started := time.Now(); ; time.Sleep(time.Millisecond) {
		c := h.enter(keys, command.Write, more)
		err := h.checkServed()
		if err == nil {
			return nil
		}
		if c.release(); !errors.Is(err, errPostponed) || time.Since(started) > LockPatience {
			return err
		}
	}
}

func (h *Holder) holds(keys [][]byte) bool {
	locks := &h.call.Engine.keyLocks
	return !slices.ContainsFunc(keys, func(key []byte) bool { return locks.holderOf(store.KeyOf(key)) != h.claim })
}

func (h *Holder) checkServed() error {
	if h.call.Engine.Replica() {
		return errNotMaster
	}
	return refusalOf(h.call.Engine.router(h.call))
}

// execute runs a plan whose stripes have been entered, and leaves them.
func (h *Holder) execute(plan Plan, unlock bool) (result Result) {
	result.Replies = make([][]byte, len(plan.steps))
	result.unsafe = h.perform(unlock, func(c *Call) {
		for i, step := range plan.steps {
			c.DB, c.Protocol, c.Buf, c.scripts = step.DB, step.Protocol, nil, 0
			if step.Scripted {
				c.scripts = 1
			}
			if c.load(plan.specs[i], step.Args); step.Part {
				c.Engine.commands[c.Spec.ID].Run(c)
				c.propagateAsSent()
			} else {
				c.invoke()
			}
			result.Replies[i], result.Changed = c.Buf, result.Changed || c.changed
		}
	})
	return result
}

// perform runs work under the stripes that have been entered, and leaves them.
func (h *Holder) perform(unlock bool, work func(*Call)) hold {
	c := h.call
	h.StopClock(c.Now)
	failures := c.Engine.barrierFailures.Load()
	c.Now, c.depth, c.Flags = h.now, 1, 0
	work(c)
	c.dependOnHeld()
	if unlock {
		c.unlock(h.claim)
		h.now = 0
	}
	c.release()
	c.Buf, c.request = nil, request{}
	return hold{sequence: c.needed, failures: failures}
}
