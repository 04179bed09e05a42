package proxy

import (
	"bytes"
	"math/rand/v2"
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// fanout gathers the replies to the parts of a command that was split by key.
//
// There is a part for each node, or for each slot where a node takes only one
// slot at a time. The parts follow the whole command in the client's queue as
// requests with no reply of their own, so they are held and retried like any
// other. A part whose slots have moved apart is split again.
type fanout struct {
	whole   *request
	pending int
	sum     int64
	// elements[spans[i].start:spans[i].end] is the reply for key i.
	elements []byte
	spans    []span
	failure  []byte
	applied  bool // some part succeeded
}

type span struct{ start, end int }

// maxPooledFanout bounds the buffers that a fanout keeps for reuse.
const maxPooledFanout = 16 << 10

// startSplit starts MGET, MSET, DEL and their kind.
func (c *client) startSplit(spec *command.Spec, args [][]byte, frame []byte) bool {
	w, step := c.worker, max(spec.KeySpecs[0].Step, 1)
	if (len(args)-1)%step != 0 {
		c.respondError(spec.ArityError())
		return true
	}
	if len(args) == 1+step || w.proxy.config.AtomicFanOut {
		return c.forward(spec, args, frame)
	}
	keys, write := w.keysOf(spec, args), !spec.Is(command.ReadOnly)
	if c.guard != nil && c.guard.forbidsAny(keys, write) {
		return false
	}
	whole := c.newRequest(spec)
	whole.write = write
	if !w.sampler.Skip() {
		c.sample(whole, keys[rand.N(len(keys))])
	}
	for _, part := range c.split(whole, w.newFanout(whole, len(keys)), args, nil, false) {
		c.dispatch(part)
	}
	return true
}

func (w *worker) newFanout(whole *request, keys int) *fanout {
	f := w.freeFanouts.get()
	f.whole = whole
	if whole.spec.Merge == command.MergeKeyOrder {
		f.spans = slices.Grow(f.spans, keys)[:keys]
	}
	return f
}

// splitAgain replaces a held part by held parts that suit the present owners.
func (c *client) splitAgain(old *request) {
	f := old.fanout
	for _, args := range commandsIn(old.data, nil) {
		for _, part := range c.split(old, f, args, old.positions, old.options != nil && old.options.bySlot) {
			part.heldSince, part.backend = old.heldSince, old.backend
			if old.options != nil && old.options.caching {
				part.with().caching = true
			}
			c.hold(part)
		}
	}
	f.pending--
	old.fanout = nil
	c.finish(old, nil)
}

// split queues, after previous, the parts for the keys in args. positions says
// where those keys are in the whole command; nil means that args is the whole.
func (c *client) split(previous *request, f *fanout, args [][]byte, positions []int32, bySlot bool) []*request {
	w, step := c.worker, max(previous.spec.KeySpecs[0].Step, 1)
	parts := w.parts[:0]
	for index := range (len(args) - 1) / step {
		slot := w.slotOf(args[1+index*step])
		place := &w.slotParts[slot]
		if owner := w.owner(slot); owner != nil && !owner.singleSlot && !bySlot {
			place = &owner.part
		}
		if *place == nil {
			previous = c.insertAfter(previous)
			previous.fanout, previous.slot, previous.write = f, slot, f.whole.write
			*place, parts = previous, append(parts, previous)
		}
		part := *place
		part.severalSlots = part.severalSlots || slot != part.slot
		part.positions = append(part.positions, int32(index))
	}
	for _, part := range parts {
		if w.slotParts[part.slot] = nil; w.owner(part.slot) != nil {
			w.owner(part.slot).part = nil
		}
		c.encodePart(part, args, step)
		for index := 0; positions != nil && index < len(part.positions); index++ {
			part.positions[index] = positions[part.positions[index]]
		}
	}
	f.pending += len(parts)
	w.parts = parts
	return parts
}

func (c *client) encodePart(part *request, args [][]byte, step int) {
	const framing = 16 // at most, around one argument
	size, keys := 2*framing+len(args[0]), c.worker.keys[:0]
	for _, index := range part.positions {
		own := args[1+int(index)*step:][:step]
		keys = append(keys, own[0])
		for _, arg := range own {
			size += framing + len(arg)
		}
	}
	part.reserve(size)
	data := resp.AppendBulk(resp.AppendArray(part.data, 1+len(keys)*step), args[0])
	for _, index := range part.positions {
		for _, arg := range args[1+int(index)*step:][:step] {
			data = resp.AppendBulk(data, arg)
		}
	}
	if part.data, c.worker.keys = data, keys; len(keys) > 1 {
		c.guardKeys(part, keys)
	}
}

// collect takes one part's reply, and answers the command after the last.
func (f *fanout) collect(part *request, reply []byte) {
	kind, number, header := resp.Header(reply)
	switch {
	case kind == resp.KindError:
		if f.failure == nil || bytes.Contains(reply, []byte("outcome unknown")) {
			f.failure = bytes.Clone(reply)
		}
	case part.spec.Merge == command.MergeKeyOrder:
		f.collectElements(part.positions, reply[header:])
	default:
		f.sum += number
		f.applied = true
	}
	if f.pending--; f.pending == 0 {
		f.answer()
	}
}

func (f *fanout) collectElements(positions []int32, elements []byte) {
	start := len(f.elements)
	f.elements = append(f.elements, elements...)
	f.whole.client.parked += len(elements)
	var scanner resp.Scanner
	for _, position := range positions {
		length, _ := scanner.Scan(f.elements[start:])
		if length == 0 {
			f.failure = []byte("-ERR a node answered for fewer keys than it was asked for\r\n")
			return
		}
		f.spans[position] = span{start, start + length}
		start += length
	}
}

func (f *fanout) answer() {
	whole := f.whole
	c := whole.client
	c.parked -= len(f.elements)
	w := c.writer()
	switch {
	case f.failure != nil && f.applied && whole.write:
		w.Error("ERR outcome unknown: the command ran on only some shards; another said: " + string(bytes.TrimSpace(f.failure[1:])))
	case f.failure != nil:
		w.Raw(f.failure)
	case whole.spec.Merge == command.MergeKeyOrder:
		w.Buf = slices.Grow(w.Buf, len(f.elements)+16)
		w.Array(len(f.spans))
		for _, span := range f.spans {
			w.Raw(f.elements[span.start:span.end])
		}
	case whole.spec.Merge == command.MergeSum:
		w.Int(f.sum)
	default:
		w.OK()
	}
	if whole.sampledAt != 0 {
		c.observe(whole, 0)
	}
	c.finish(whole, w.Buf)
	if cap(f.elements) <= maxPooledFanout && cap(f.spans) <= maxPooledFanout/16 {
		*f = fanout{elements: f.elements[:0], spans: f.spans[:0]}
		c.worker.freeFanouts.put(f, maxFree/4)
	}
}
