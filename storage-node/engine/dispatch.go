package engine

import (
	"strings"

	"shoal/internal/command"
	"shoal/storage-node/store"
)

var (
	execSpec   = command.MustByName("exec")
	clientSpec = command.MustByName("client")
	askingSpec = command.MustByName("asking")

	// unqueued are the commands that run at once inside MULTI.
	unqueued = specSet("exec", "discard", "multi", "watch", "quit", "reset")
	// whileSubscribed are the commands that a RESP2 subscriber may send.
	whileSubscribed = specSet("subscribe", "unsubscribe", "psubscribe", "punsubscribe",
		"ssubscribe", "sunsubscribe", "ping", "quit", "reset")
)

func specSet(names ...string) []bool {
	set := make([]bool, command.Count())
	for _, name := range names {
		set[command.MustByName(name).ID] = true
	}
	return set
}

// An outcome says what became of a request.
type outcome int

const (
	finished outcome = iota // it was answered, or the client now waits for its answer
	retry                   // it did not run, and is to be offered again after a wake
	detached                // it is a long script, and goes on off the loop with this Call
	inQueue                 // it did not run, and is to be offered again when its turn comes
)

// dispatch takes one request from lookup to reply.
func (c *Call) dispatch(args [][]byte) outcome {
	e, client := c.Engine, c.Client
	c.Now, c.waits = c.clock.milliseconds(), false
	renames := c.Settings.Renames
	if client.internal {
		renames = nil
	}
	spec, refusal := renames.Resolve(args)
	if refusal == "" && e.commands[spec.ID].Run == nil {
		refusal = unavailable(spec)
	}
	if refusal != "" {
		c.request = request{Args: args, Spec: spec, replyStart: len(c.Buf)}
		return c.reject(refusal)
	}
	client.LastCommand = spec
	c.load(spec, args)
	if refusal = c.authorize(); refusal != "" {
		return c.reject(refusal)
	}
	queuing := client.transaction != nil && !unqueued[spec.ID]
	long := e.commands[spec.ID].Long
	if spec == execSpec && client.transaction != nil {
		long = c.loadTransaction()
	}
	if client.Use == Private && !queuing && e.coordinator.Spans(c) {
		return c.coordinate()
	}
	c.outOfMemory = c.Settings.MaxMemory > 0 && !client.internal && e.evict(c.Settings) == evictionImpossible

	if verdict := c.acquire(); verdict != Proceed {
		return c.decline(verdict)
	}
	verdict := c.admit(queuing)
	if (e.keyLocks.mayCover(c.locks) || client.refusals.byKey != nil) && verdict == Proceed && !queuing {
		verdict = c.respectLocks()
	}
	if verdict != Proceed {
		c.release()
		return c.decline(verdict)
	}
	switch {
	case queuing:
		c.enqueue()
	case long && !client.internal:
		if !c.invokeLong() {
			return detached
		}
	default:
		c.invoke()
	}
	c.conclude()
	return finished
}

func unavailable(spec *command.Spec) string {
	return "ERR '" + spec.Name + "' is not available on this node"
}

// acquire takes the request's locks, unless a long script has the node.
func (c *Call) acquire() Verdict {
	if c.locks == 0 && (c.Spec.Is(command.AllowBusy) || c.Engine.busy.Load() == nil || c.selectsForProxy()) {
		return Proceed
	}
	if busy := c.lock(c.locks); busy != nil {
		if c.Client.internal || c.Spec.Is(command.AllowBusy) {
			return Postpone
		}
		return busy.verdict()
	}
	return Proceed
}

// selectsForProxy is true for a SELECT that must not be refused: a proxy has sent the next command behind it.
func (c *Call) selectsForProxy() bool { return c.Client.Use != Direct && c.Spec.Name == "select" }

// lock takes the stripes of set, and those that serving their blocked clients
// would need. If a long script has the node, it takes none and returns the script.
func (c *Call) lock(set store.LockSet) *busyScript {
	e := c.Engine
	for {
		e.locks.Lock(set)
		if busy := e.busy.Load(); busy != nil {
			e.locks.Unlock(set)
			return busy
		}
		wanted := set
		if set != store.AllStripes {
			for i := range set.All() {
				wanted |= e.stripes[i].waiters.locks
			}
		}
		if wanted == set {
			c.held = set
			return nil
		}
		e.locks.Unlock(set)
		set = wanted
	}
}

// release publishes the effects, serves the clients that they unblock, and unlocks.
func (c *Call) release() {
	c.commit()
	if len(c.ready) > 0 {
		c.serveWaiters()
	}
	if len(c.loans) > 0 {
		c.endLoans()
	}
	c.Engine.keyspace.Reclaim(c.written & c.held)
	c.Engine.locks.Unlock(c.held)
	c.held, c.written = 0, 0
}

// invoke runs the handler of the current request.
func (c *Call) invoke() {
	e, started := c.Engine, c.clock.elapsed
	e.commands[c.Spec.ID].Run(c)
	c.propagateAsSent()
	if len(c.Keys) > 0 && c.steps == nil {
		c.counters.operations[c.first.Slot]++
		if c.Spec.Is(command.ReadOnly) && c.Client.tracking.Load() != nil {
			c.trackKeys()
		}
	}
	took := c.clock.advance() - started
	for _, observer := range e.observers {
		observer.Executed(c, took)
	}
}

// conclude ends a request that ran.
func (c *Call) conclude() {
	if c.touchesData() {
		c.dependOnHeld()
	}
	// Once the locks are gone, another loop may serve this client if it blocked.
	c.Client.endCommand(c)
	if c.Client.turn != nil {
		c.unlock(c.Client.takeTurn())
	}
	c.release()
}

func (c *Call) touchesData() bool {
	return c.Flags&(command.Write|command.ReadOnly|command.MayReplicate) != 0
}

func (c *Call) decline(verdict Verdict) outcome {
	switch verdict {
	case awaitTurn:
		return inQueue
	case Postpone:
		c.Client.dropTurn()
		return retry
	}
	return c.reject(string(verdict))
}

// reject refuses a request, which also dooms the transaction that it is part of.
func (c *Call) reject(message string) outcome {
	c.Client.dropTurn()
	if t := c.Client.transaction; c.Spec == execSpec {
		if !isRedirection(message) {
			message = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(message, "ERR ")
		}
		c.Client.EndTransaction()
	} else if t != nil {
		t.doomed = true
	}
	c.refuse(message)
	c.Client.endCommand(c)
	return finished
}

func (c *Call) refuse(message string) {
	c.Error(message)
	for _, observer := range c.Engine.observers {
		observer.Rejected(c)
	}
}

func isRedirection(message string) bool {
	code, _, _ := strings.Cut(message, " ")
	return code == "MOVED" || code == "ASK" || code == "TRYAGAIN" || code == "CROSSSLOT" || code == "CLUSTERDOWN" || code == "LOCKED"
}
