package proxy

import (
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/traffic"
)

// A client's requests go to many nodes, whose replies come in any order. Each
// request has a place in the client's queue. A reply for the first place is
// written at once; any other is parked in its request until its turn.
//
// One Redis answers a pipeline with one write. Here its replies come from several
// nodes at several moments, so the earlier ones linger briefly for the last.

// newRequest adds a request to the end of the queue.
func (c *client) newRequest(spec *command.Spec) *request {
	r := c.worker.freeRequests.get()
	r.client, r.spec, r.silent, r.followed = c, spec, c.muted, c.followed
	if c.tail == nil {
		c.head = r
	} else {
		c.tail.next = r
	}
	c.tail = r
	c.queued++
	return r
}

// insertAfter adds a request that has no reply of its own after another.
func (c *client) insertAfter(previous *request) *request {
	r := c.worker.freeRequests.get()
	r.client, r.spec, r.silent = c, previous.spec, true
	if r.next, previous.next = previous.next, r; r.next == nil {
		c.tail = r
	}
	c.queued++
	return r
}

// receive takes a node's reply to a request.
func (c *client) receive(r *request, reply []byte) {
	c.noteReturned(r)
	if c.closed {
		return
	}
	if reply[0] != '-' || !c.bounce(r, reply) {
		if c.held > 0 {
			c.proven, c.refusals = true, 0
			c.failOvertaken(r)
		}
		if r.sampledAt != 0 || len(reply) >= traffic.BigSize {
			c.observe(r, len(reply))
		} else if c.window < maxWindow {
			c.window++
		}
		c.finish(r, reply)
	}
	c.settle()
}

// settle does what has become possible now that a request has come back.
func (c *client) settle() {
	if c.held > 0 && c.inFlight == 0 {
		c.recover()
	} else {
		c.advance()
	}
}

// observe notes a sampled or big reply.
func (c *client) observe(r *request, size int) {
	w := c.worker
	if r.sampledAt != 0 && r.mayBlockFor() == 0 {
		w.proxy.observeLatency(w.now() - r.sampledAt)
	}
	if size >= traffic.BigSize {
		c.noteBig(r, size)
	}
}

// noteBig narrows the window for a big request or reply, and reports its key.
func (c *client) noteBig(r *request, size int) {
	c.window = min(c.window, int32(max(windowBytes/size, 2)))
	if w := c.worker; r.queued == 0 && !r.severalKeys {
		for spec, args := range commandsIn(r.data, w.reparsed) {
			if w.reparsed, w.positions = args, spec.Keys(args, w.positions[:0]); len(w.positions) > 0 {
				w.proxy.traffic.Big(c.lane.db, args[w.positions[0]], r.slot, size)
			}
		}
	}
}

// finish gives a request its reply. The caller then calls advance.
func (c *client) finish(r *request, reply []byte) {
	if r.state == held {
		c.held--
	}
	r.state = answered
	if r.severalKeys {
		c.unguard()
	}
	if r.fanout != nil {
		r.fanout.collect(r, reply)
	}
	if r.options != nil {
		reply = c.conclude(r, reply)
	}
	switch {
	case r.silent:
		r.data = r.data[:0]
	case r == c.head:
		c.write(r, reply)
		r.data = r.data[:0]
	default:
		r.setData(reply)
		c.parked += len(reply)
	}
}

func (c *client) write(r *request, reply []byte) {
	if r.followed {
		c.conn.WriteLater(reply)
	} else {
		c.conn.Relay(reply)
	}
}

// conclude does what a request's options ask for once it has its reply.
func (c *client) conclude(r *request, reply []byte) []byte {
	if r.options.then != nil {
		reply = r.options.then(reply)
	}
	if r.options.asked && c.tracking != nil {
		c.invalidateAll() // The importing node may not be tracking the key.
	}
	return reply
}

// fail gives a request an error of the proxy's own.
func (c *client) fail(r *request, errText string) {
	c.worker.proxy.failed.Add(1)
	c.finish(r, resp.AppendError(nil, errText))
}

// advance writes the replies whose turn has come, and resumes reading if it can.
func (c *client) advance() {
	for r := c.head; r != nil && r.state == answered; r = c.head {
		if len(r.data) > 0 {
			c.parked -= len(r.data)
			c.write(r, r.data)
		}
		c.head = r.next
		c.queued--
		c.worker.recycle(r)
	}
	if c.conn.Unsent()+c.parked > maxOutput {
		c.drop("it is not reading its replies")
	}
	if c.head != nil {
		if c.pause == untilRoom && c.held == 0 && c.queued <= c.window/2 {
			c.resume()
		}
		return
	}
	c.tail, c.writing = nil, false
	c.conn.StopLingering()
	if c.private != nil {
		c.releasePrivate()
	}
	if c.ending {
		c.conn.CloseAfterFlush()
	} else if c.pause != running {
		c.resume()
	}
}

// respond gives the present command a reply that the proxy has made itself.
func (c *client) respond(reply []byte) {
	if !c.muted {
		c.enqueue(reply)
	}
}

// enqueue writes a frame after the replies that are owed.
func (c *client) enqueue(frame []byte) {
	if c.head == nil {
		c.conn.Write(frame)
		return
	}
	r := c.newRequest(nil)
	r.silent = false
	c.finish(r, frame)
}

func (c *client) respondError(errText string) {
	w := c.writer()
	w.Error(errText)
	c.respond(w.Buf)
}

// writer returns an empty writer in the client's protocol, for use within one call.
func (c *client) writer() *resp.Writer {
	w := &c.worker.writer
	w.Buf, w.Protocol = w.Buf[:0], c.lane.protocol()
	return w
}

// push sends a message that answers no command. It never overtakes a reply,
// since an invalidation must follow the value that it is about, unless the
// client is only waiting for something to happen.
func (c *client) push(frame []byte) {
	if c.closed || c.conn.Closed() {
		return
	}
	if c.conn.Unsent()+c.parked > maxPushOutput {
		c.drop("it is not reading its messages")
	} else if r := c.head; r != nil && r.next == nil && r.options != nil && r.options.yields {
		c.conn.Write(frame)
	} else {
		c.enqueue(frame)
	}
}
