package engine

import (
	"strconv"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/effect"
)

// pendingEffects are the effects of the running command, transaction or script.
type pendingEffects struct {
	batch   []effect.Effect
	frames  []byte // what the batch's frames point into, as far as it has not been outgrown
	numbers []byte
	muted   bool
}

// keptBufferSize is the largest scratch buffer that is kept for the next command.
const keptBufferSize = 1 << 20

// Propagate adds a command on one key to the effect stream. Once a handler has
// called it, the request is no longer passed on as it was sent. Use it wherever
// a replay of the request could give another result.
func (c *Call) Propagate(name string, key []byte, rest ...[]byte) {
	c.propagated = true
	if c.Propagating() {
		c.record(slot.Of(key), name, key, rest)
	}
}

// PropagateCommand is Propagate for any command in the table.
func (c *Call) PropagateCommand(args ...[]byte) {
	c.propagated = true
	if !c.Propagating() {
		return
	}
	number := effect.NoSlot
	for _, position := range command.Lookup(args).Keys(args, nil) {
		number = joinSlots(number, slot.Of(args[position]))
	}
	c.recordCommand(number, args)
}

// PropagateNothing keeps the request out of the effect stream although it changed a key.
func (c *Call) PropagateNothing() { c.propagated = true }

// Propagating reports whether anyone consumes effects. A handler need only ask
// before it builds a costly one.
func (c *Call) Propagating() bool { return c.Engine.Effects.Active() && !c.pending.muted }

// Number formats an integer for Propagate. The result lasts as long as the Call's locks.
func (c *Call) Number(n int64) []byte {
	start := len(c.pending.numbers)
	c.pending.numbers = strconv.AppendInt(c.pending.numbers, n, 10)
	return c.pending.numbers[start:]
}

// propagateAsSent passes on a request that changed something and named no other effect.
func (c *Call) propagateAsSent() {
	if c.changed && !c.propagated && c.Propagating() {
		c.recordCommand(c.Slot, c.Args)
	}
}

func (c *Call) recordCommand(slot int, args [][]byte) {
	c.addFrame(slot, resp.AppendCommand(c.pending.frames, args...))
}

func (c *Call) record(slot int, name string, key []byte, rest [][]byte) {
	if !c.Engine.Effects.Active() {
		return
	}
	frames := resp.AppendBulk(resp.AppendBulkString(resp.AppendArray(c.pending.frames, 2+len(rest)), name), key)
	for _, arg := range rest {
		frames = resp.AppendBulk(frames, arg)
	}
	c.addFrame(slot, frames)
}

// addFrame takes the pending frames with one more appended.
func (c *Call) addFrame(slot int, frames []byte) {
	p := &c.pending
	p.batch = append(p.batch, effect.Effect{DB: c.DB, Slot: slot, Frame: frames[len(p.frames):]})
	p.frames = frames
}

// commit hands the pending effects to the stream as one batch.
func (c *Call) commit() {
	p := &c.pending
	p.numbers = p.numbers[:0]
	if len(p.batch) == 0 {
		return
	}
	sequence := c.Engine.Effects.Append(p.batch)
	for i := range c.held.All() {
		c.Engine.stripes[i].lastWrite = sequence
	}
	c.needed = sequence
	clear(p.batch)
	p.batch, p.frames = p.batch[:0], p.frames[:0]
	if cap(p.frames) > keptBufferSize {
		*p = pendingEffects{muted: p.muted}
	}
}

// Commit ends the current batch of effects early, and returns the sequence
// number of the newest effect that this Call has made or may have read. Call it
// before taking a snapshot in the middle of a transaction.
func (c *Call) Commit() uint64 {
	c.commit()
	c.dependOnHeld()
	return c.needed
}

// dependOnHeld makes the reply wait for every write that it may reflect.
func (c *Call) dependOnHeld() {
	for i := range c.held.All() {
		c.needed = max(c.needed, c.Engine.stripes[i].lastWrite)
	}
}
