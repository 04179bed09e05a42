package engine

import (
	"context"
	"iter"
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/storage-node/store"
)

// A request whose keys lie on several nodes is coordinated. It gets a Call of its
// own, which holds no stripe, and the commands nested in it go to a Steps.
//
// A script that began here in the usual way can become coordinated half way,
// when it names a key that is foreign or locked. It has had the node to itself,
// so it can still lock all that it has declared or touched.

// Use is what a connection is for, as SHOAL COORDINATE has declared.
type Use uint8

// The uses.
const (
	// Direct is an ordinary cluster client, which names only this node's keys.
	Direct Use = iota
	// Private may name any keys, and waits for locks.
	Private
	// Shared carries many clients. It never waits for a lock, and only its scripts reach other nodes.
	Shared
)

// Coordinator runs requests across nodes.
type Coordinator interface {
	// Spans reports whether a request, or a script's command, needs other nodes.
	Spans(*Call) bool
	// Start begins to answer a request that spans. It is called on the client's
	// loop, and done must be called there too. ctx ends when the client stops sending.
	Start(ctx context.Context, c *Call, loop *netloop.Loop, done func())
	// Adopt takes over a running script, whose keys holder has locked.
	Adopt(c *Call, holder *Holder, keys [][]byte) Steps
}

// Steps runs the commands of a coordinated Call.
type Steps interface {
	// Step answers the current command. Within EXEC it may leave that to Flush.
	Step(*Call)
	// Flush appends the replies that are owed. last says that no step follows.
	Flush(c *Call, last bool)
	// Failed reports whether every further step will be refused.
	Failed() bool
	// Finish ends what Adopt began, and returns the error that replaces the reply, if any.
	Finish() string
}

// SetCoordinator installs the coordinator, which needs a router too.
func (e *Engine) SetCoordinator(coordinator Coordinator) { e.coordinator = coordinator }

// A coordination is the wait of a client whose request is coordinated.
type coordination struct {
	cancel context.CancelFunc
	blocks bool
}

func (w *coordination) abandon(l *connection) {
	l.closing = l.closing || w.blocks
	w.cancel()
}

// coordinate hands the request to the coordinator.
func (c *Call) coordinate() outcome {
	e, client, l := c.Engine, c.Client, c.Client.link
	client.dropTurn()
	own := e.newCall(len(e.workers))
	own.begin(client, nil)
	if own.load(c.Spec, CloneArgs(c.Args)); c.Spec == execSpec {
		own.loadTransaction()
	}
	ctx, cancel := context.WithCancel(context.Background())
	c.waits, l.wait = true, &coordination{cancel, c.Spec.Is(command.Blocking)}
	l.mailHeld = client.Tracking() != nil && !c.Spec.Is(command.Blocking)
	client.endCommand(c)
	failures := e.barrierFailures.Load()
	// The coordinator starts once the loop has finished with the client's state.
	l.worker.loop.Defer(func() {
		e.coordinator.Start(ctx, own, l.worker.loop, func() {
			cancel()
			if client.DB = own.DB; own.Spec == execSpec {
				client.EndTransaction()
				client.caching = false
			}
			l.resumeCoordinated(own, own.Buf, failures)
		})
	})
	return finished
}

// resumeCoordinated sends a coordinated reply. No node tracks the keys that it
// read, so a client that caches is told at once to forget them.
func (l *connection) resumeCoordinated(c *Call, reply []byte, failures uint64) {
	l.resume(reply, c.needed, failures)
	for _, key := range c.untracked {
		l.client.sendInvalidation(key, false, nil)
	}
}

// Coordinate runs the request with steps, as EXEC does each of its commands. It
// can be called again after Rewind.
func (c *Call) Coordinate(steps Steps, outOfMemory bool) {
	c.steps, c.outOfMemory = steps, outOfMemory
	c.step()
}

// IsPlainExec reports whether the request is an EXEC, of at most so many bytes,
// that has nothing to do but run each of its commands: it has no script, no
// watch, no command that is refused, and no client's cache to keep up.
func (c *Call) IsPlainExec(maxBytes int) bool {
	client, t := c.Client, c.Client.transaction
	return c.Spec == execSpec && t != nil && !t.doomed && !t.long && t.bytes <= maxBytes &&
		len(client.watched) == 0 && client.foreignWatch == nil && client.Tracking() == nil &&
		!slices.ContainsFunc(t.commands, func(q queued) bool { return client.User.Check(q.spec, q.args).Denied() })
}

// Rewind forgets the reply and the SELECTs of an attempt that has changed nothing.
func (c *Call) Rewind() { c.Buf, c.DB, c.untracked = c.Buf[:0], c.Client.DB, nil }

// step runs a nested command, here or through the coordinator.
func (c *Call) step() {
	if c.steps == nil {
		c.invoke()
		return
	}
	if c.Spec.Is(command.ReadOnly) && c.Client.tracking.Load() != nil {
		c.untracked = append(c.untracked, CloneArgs(slices.Collect(c.AllKeys()))...)
	}
	c.steps.Step(c)
}

// RunHere runs a coordinated command's own handler. That is for EXEC, for
// scripts, and for commands that touch no key.
func (c *Call) RunHere() {
	if c.clock.advance(); c.Spec == execSpec || c.IsScript() {
		c.invoke()
		return
	}
	if !keepsToItself[c.Spec.ID] {
		c.lockPatiently(store.AllStripes)
	}
	c.invoke()
	c.release()
}

// AppendOwed appends the reply to an earlier command of the transaction.
func (c *Call) AppendOwed(reply []byte) {
	c.Raw(reply)
	c.replyStart = len(c.Buf)
}

// Report tells the observers of a coordinated command that was run in parts.
func (c *Call) Report(started time.Time) {
	for _, observer := range c.Engine.observers {
		observer.Executed(c, time.Since(started))
	}
}

// IsScript reports whether the command runs a script or function.
func (c *Call) IsScript() bool { return c.Engine.commands[c.Spec.ID].Long }

// Abandoned reports whether a coordinated script should stop, its outcome being settled.
func (c *Call) Abandoned() bool { return c.steps != nil && c.steps.Failed() }

// OnUnblock says what CLIENT UNBLOCK does to a coordinated command, until it is called with nil.
func (c *Call) OnUnblock(unblock func(message string)) { c.Client.setUnblock(unblock) }

// Commands yields the request's command, or for EXEC each one that is queued.
func (c *Call) Commands() iter.Seq2[*command.Spec, [][]byte] {
	return func(yield func(*command.Spec, [][]byte) bool) {
		if c.Spec != execSpec || c.Client.transaction == nil {
			yield(c.Spec, c.Args)
			return
		}
		for _, q := range c.Client.transaction.commands {
			if !yield(q.spec, q.args) {
				return
			}
		}
	}
}

// A footprint is the keys that a script has touched without declaring them.
type footprint map[string]struct{}

// searchedKeys is how many declared keys are looked through before a key is noted anyway.
const searchedKeys = 16

// noteTouched adds the keys of a script's command to its footprint.
func (c *Call) noteTouched(script *request) {
	declared := script.Keys[:min(len(script.Keys), searchedKeys)]
	for _, position := range c.Keys {
		key := c.Args[position]
		if slices.ContainsFunc(declared, func(at int) bool { return string(script.Args[at]) == string(key) }) {
			continue
		}
		if c.long.touched == nil {
			c.long.touched = footprint{}
		}
		if _, noted := c.long.touched[string(key)]; !noted {
			c.long.touched[string(key)] = struct{}{}
		}
	}
}

// mustLeaveNode reports whether a script's command, admitted with verdict, can
// run only if the script becomes coordinated.
func (c *Call) mustLeaveNode(verdict Verdict) bool {
	e, proxied := c.Engine, c.Client.Use != Direct
	if verdict == Postpone || proxied && (e.coordinator.Spans(c) || verdict != Proceed && e.router(c) != Proceed) {
		return true
	}
	if verdict != Proceed || !e.keyLocks.mayCover(c.locks) {
		return false
	}
	_, locked := c.meetsLock()
	return locked
}

// leaveNode makes a running script coordinated, and returns on a goroutine with no stripe held.
func (c *Call) leaveNode() {
	e, client := c.Engine, c.Client
	busy := e.busy.Load()
	if c.long.detached {
		e.locks.Lock(c.held)
		e.busy.Store(nil)
	}
	c.Args, c.first.Name = CloneArgs(c.Args), nil
	keys := slices.Collect(c.AllKeys())
	if t := client.transaction; t != nil {
		for _, q := range t.commands {
			for _, position := range q.spec.Keys(q.args, nil) {
				keys = append(keys, q.args[position])
			}
		}
	}
	keys = append(keys, c.WatchedKeys()...)
	for key := range c.long.touched {
		keys = append(keys, []byte(key))
	}
	// Only the name of a shard channel can be another's lock, and that needs none.
	keys = slices.DeleteFunc(keys, func(key []byte) bool {
		_, taken := e.keyLocks.firstTaken(slices.Values([][]byte{key}), client.ownClaim())
		return taken
	})
	holder := e.NewHolder(client)
	if holder.now = c.Now; client.turn != nil {
		holder.claim = client.takeTurn()
		e.keyLocks.mutex.Lock()
		holder.claim.lasting = true
		e.keyLocks.mutex.Unlock()
	}
	if len(keys) > 0 {
		e.keyLocks.request(holder.claim, slices.Values(keys), false, true, nil)
	}
	if c.mayStepAside() {
		c.stepAside()
	}
	c.steps = e.coordinator.Adopt(c, holder, keys)
	c.dependOnHeld()
	c.release()
	if c.long.detached {
		close(busy.done)
		e.retryPostponed()
		return
	}
	c.long.detached = true
	c.long.yield(false)
}

// finishAdopted ends a script that left the node, and sends its reply.
func (l *connection) finishAdopted(c *Call, replyStart int, failures uint64) {
	if message := c.steps.Finish(); message != "" {
		c.Buf = resp.AppendError(c.Buf[:replyStart], message)
	}
	if c.Client != l.client {
		l.finishAside(c, replyStart, failures)
		return
	}
	l.post(func() {
		l.client.endCommand(c)
		l.resumeCoordinated(c, c.Buf[replyStart:], failures)
	})
}
