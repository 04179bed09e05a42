package engine

import (
	"bytes"
	"iter"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// RunFromScript runs a command for the current script, and appends its reply to
// reply, in that writer's protocol. It applies the client's ACL and the guards.
// Whether the script may call this command at all (NoScript, its own flags,
// OutOfMemory) is for the caller to check first. A SELECT changes c.DB, which
// the caller restores when the script ends.
func (c *Call) RunFromScript(spec *command.Spec, args [][]byte, reply *resp.Writer) {
	for !c.tryFromScript(spec, args, reply) {
		c.leaveNode()
	}
}

// tryFromScript reports false, having done nothing, if the script must first become coordinated.
func (c *Call) tryFromScript(spec *command.Spec, args [][]byte, reply *resp.Writer) (done bool) {
	outer, writer := c.request, c.Writer
	c.Writer, done = *reply, true
	c.depth++
	c.scripts++
	c.load(spec, args)
	verdict := Verdict(c.authorize())
	if verdict == Proceed && c.steps == nil {
		if verdict = c.admit(false); c.Engine.coordinator != nil && c.long.running {
			if done = !c.mustLeaveNode(verdict); done && verdict == Proceed {
				c.noteTouched(&outer)
			}
		}
	}
	switch {
	case !done:
	case verdict == Postpone:
		c.refuse("TRYAGAIN A key that the script did not declare is busy")
	case verdict != Proceed:
		c.refuse(string(verdict))
	case !c.Engine.Handles(spec):
		c.refuse(unavailable(spec))
	default:
		c.clock.advance()
		c.step()
		c.long.wrote = c.long.wrote || c.changed && c.long.running
	}
	c.scripts--
	c.depth--
	*reply = c.Writer
	c.request, c.Writer = outer, writer
	return done
}

// A script starts on its client's loop, because most end within microseconds.
// It runs as a coroutine, so that one that does not can be moved: Yield hands
// the Call to a goroutine and frees the loop. The stripes are then unlocked, for
// loops must not sleep on them, and Engine.busy stands in their place: whoever
// takes a stripe looks there first, and backs off.

type longRun struct {
	resume     func() (finished, ok bool)
	stop       func()
	yield      func(finished bool) bool
	replyStart int // of the outermost command
	running    bool
	detached   bool
	wrote      bool
	touched    footprint
}

// ScriptWrote reports whether a script that holds the node has changed something.
func (c *Call) ScriptWrote() bool { return c.long.wrote }

// A busyScript has the node to itself.
type busyScript struct {
	deadline time.Time // when others start to be told BUSY
	message  Verdict
	done     chan struct{}
}

func (b *busyScript) verdict() Verdict {
	if time.Now().Before(b.deadline) {
		return Postpone
	}
	return b.message
}

// invokeLong runs the handler as a coroutine, and reports whether it finished.
func (c *Call) invokeLong() bool {
	if c.long.resume == nil {
		c.long.resume, c.long.stop = iter.Pull(func(yield func(bool) bool) {
			for c.long.yield = yield; ; {
				c.long.running = true
				c.invoke()
				c.long.running, c.long.wrote, c.long.touched = false, false, nil
				if !yield(true) {
					return
				}
			}
		})
	}
	c.long.replyStart = c.replyStart
	finished, _ := c.long.resume()
	return finished
}

// Yield moves a Long command off its event loop; later calls do nothing. It
// keeps the node to itself: other clients wait, and after busy-reply-threshold
// get busyMessage as an error, except for commands flagged AllowBusy.
//
// Only the handler itself may call it, not a command nested in it. Afterwards
// c.Args are a copy, and slices taken from them earlier are invalid.
func (c *Call) Yield(busyMessage string) {
	if !c.long.running || c.long.detached {
		return
	}
	e := c.Engine
	c.long.detached = true
	c.Args, c.first.Name = CloneArgs(c.Args), nil
	patience := c.Settings.BusyReplyThreshold - time.Since(c.clock.base) + c.clock.elapsed
	e.busy.Store(&busyScript{time.Now().Add(patience), Verdict(busyMessage), make(chan struct{})})
	c.long.yield(false)
}

// Busy reports whether a script has run for longer than busy-reply-threshold.
func (e *Engine) Busy() bool {
	busy := e.busy.Load()
	return busy != nil && busy.verdict() != Postpone
}

// continueOffLoop gives the loop a new Call, and lets a goroutine finish the one
// that yielded. The replies from start on that precede it are sent now.
func (l *connection) continueOffLoop(c *Call, start int, failures uint64) {
	e, replyStart := c.Engine, c.long.replyStart
	output := c.Buf
	c.Buf = bytes.Clone(output)
	l.worker.call, l.worker.arguments = e.newCall(c.Worker), nil
	l.wait, l.mailHeld = &job{func() {}}, l.client.Tracking() != nil
	l.send(output[:replyStart], replyStart-start, c.needed, failures)
	l.conn.PauseReads()

	busy, stopTimer := e.busy.Load(), func() bool { return false }
	if c.steps == nil {
		stopTimer = time.AfterFunc(time.Until(busy.deadline), e.retryPostponed).Stop
		e.locks.Unlock(c.held)
	}
	go func() {
		c.long.resume()
		c.long.stop()
		if stopTimer(); c.steps != nil {
			l.finishAdopted(c, replyStart, failures)
			return
		}
		e.locks.Lock(c.held)
		e.busy.Store(nil)
		c.conclude()
		close(busy.done)
		e.retryPostponed()
		l.post(func() { l.resume(c.Buf[replyStart:], c.needed, failures) })
	}()
}
