package proxy

import (
	"bytes"
	"errors"
	"slices"

	"shoal/internal/command"
	"shoal/proxy/traffic"
)

var errNoOwner = errors.New("no node serves its slot")

// forward starts a command that goes to the owner of its keys. Like execute, it
// reports false if the command must wait.
func (c *client) forward(spec *command.Spec, args [][]byte, frame []byte) bool {
	position := spec.OnlyKey()
	if position == 0 {
		r, ok := c.prepareFor(spec, args, frame)
		if r != nil {
			c.dispatch(r)
		}
		return ok
	}
	w, key, write := c.worker, args[position], !spec.Is(command.ReadOnly)
	if c.guard != nil && c.guard.forbids(key, write) {
		return false
	}
	r := c.newRequest(spec)
	r.slot, r.write = w.slotOf(key), write
	if taken := c.conn.TakeInput(frame); taken != nil {
		r.releaseData()
		r.data = taken
	} else {
		r.setData(frame)
	}
	if !w.sampler.Skip() {
		c.sample(r, key)
	}
	c.dispatch(r)
	return true
}

// prepareFor is prepare for one command.
func (c *client) prepareFor(spec *command.Spec, args [][]byte, frame []byte) (r *request, ok bool) {
	keys := c.worker.keysOf(spec, args)
	if r, ok = c.prepare(spec, keys, !spec.Is(command.ReadOnly), frame); r != nil && c.noteReach(spec, args, len(keys)) {
		r.isolate()
	}
	return r, ok
}

// keysOf returns a command's keys, in scratch space.
func (w *worker) keysOf(spec *command.Spec, args [][]byte) [][]byte {
	w.keys = w.appendKeys(w.keys[:0], spec, args)
	return w.keys
}

func (w *worker) appendKeys(keys [][]byte, spec *command.Spec, args [][]byte) [][]byte {
	w.positions = spec.Keys(args, w.positions[:0])
	for _, position := range w.positions {
		keys = append(keys, args[position])
	}
	return keys
}

// prepare queues a request for frames that must go to one node whole, for the
// caller to dispatch. If ok is false the command must wait. If r is nil it has
// been dealt with.
func (c *client) prepare(spec *command.Spec, keys [][]byte, write bool, frames []byte) (r *request, ok bool) {
	w := c.worker
	if c.guard != nil && c.guard.forbidsAny(keys, write) {
		return nil, false
	}
	r = c.newRequest(spec)
	r.write = write
	r.setData(frames)
	if !c.describeKeys(r, keys) && !c.spanShards(r, keys) {
		c.advance()
		return nil, true
	}
	if len(keys) > 0 && !w.sampler.Skip() {
		c.sample(r, keys[0])
	}
	return r, true
}

// describeKeys notes a request's slots, and reports whether one node can take them all.
func (c *client) describeKeys(r *request, keys [][]byte) (together bool) {
	w := c.worker
	if r.slot, together = homeSlot, true; len(keys) == 0 {
		return true
	}
	r.slot, r.severalSlots = w.slotOf(keys[0]), false
	owner, several := w.owner(r.slot), false
	for _, key := range keys[1:] {
		if bytes.Equal(key, keys[0]) {
			continue
		}
		several = true
		if slot := w.slotOf(key); slot != r.slot {
			r.severalSlots = true
			together = together && w.owner(slot) == owner && (owner == nil || !owner.singleSlot)
		}
	}
	if several && !r.severalKeys {
		c.guardKeys(r, keys)
	}
	return together
}

func (c *client) sample(r *request, key []byte) {
	w := c.worker
	w.proxy.traffic.Requested(c.lane.db, key, w.slotOf(key), w.sampler.Pick())
	r.sampledAt = w.now()
}

// dispatch sends a new request, or holds it.
func (c *client) dispatch(r *request) {
	if len(r.data) >= traffic.BigSize {
		c.noteBig(r, len(r.data))
	}
	if c.caching {
		r.with().caching = true
	}
	behind := false
	if r.options != nil && r.options.isolated {
		c.exclusive, behind = true, c.inFlight > 0 || c.held > 0
	}
	if behind || c.send(r) != nil {
		c.hold(r)
		if c.inFlight == 0 {
			c.worker.loop.Defer(c.recover) // It may be refused for good.
		}
	}
}

// send puts a request on its link, or says why it cannot be sent now.
func (c *client) send(r *request) error {
	b := c.destination(r)
	if b == nil {
		return errNoOwner
	}
	var l *link
	if c.needsPrivateLink(r) {
		l = c.privateLink(b)
	} else if l = c.replicaLink(r, b); l == nil {
		l = b.shared(c.lane)
	}
	if l.conn == nil {
		return l.connect()
	}
	if l.avoided != nil && l.avoids(r) {
		r.with().private = true
		return errLocked
	}
	if l.conn.Unsent() > maxLinkBacklog {
		return errBacklog
	}
	if r.write {
		c.writing = true
		if b != c.lastWritten {
			c.noteWritten(b)
		}
	}
	l.send(r)
	return nil
}

func (c *client) needsPrivateLink(r *request) bool {
	if r.options == nil {
		return c.tracking != nil
	}
	return r.options.private || c.tracking != nil && !r.options.shared
}

func (c *client) destination(r *request) *backend {
	if r.options != nil && r.options.target != nil {
		return r.options.target
	}
	return c.worker.owner(r.slot)
}

func (c *client) noteWritten(b *backend) {
	if c.lastWritten = b; !slices.Contains(c.written, b) {
		c.written = append(c.written, b)
	}
}

// replicaLink returns an open link to a replica that may take the request, or
// nil. A read that follows the client's own pending write, and one that has
// already been sent in vain, go to the master.
func (c *client) replicaLink(r *request, master *backend) *link {
	if r.fromReplica = false; master.readers == nil {
		return nil
	}
	if r.write || c.writing || c.watch != nil || r.heldSince != 0 || r.queued > 0 || r.slot == homeSlot {
		return nil
	}
	turn := uint64(c.id) / uint64(len(c.worker.proxy.workers))
	l := master.readers[turn%uint64(len(master.readers))].shared(c.lane.replica)
	if l.connect() != nil {
		return nil
	}
	r.fromReplica = true
	return l
}
