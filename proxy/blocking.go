package proxy

import (
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/resp"
	"shoal/proxy/upstream"
)

// blocking is a command that may wait on its node. It has a private link to
// itself, which is closed if the client leaves. If its slot moves, it is sent
// to the new owner with the time that remains.
type blocking struct {
	// timeout is forever if the command has none. position is its argument.
	timeout      time.Duration
	position     int
	milliseconds bool

	link              *link
	firstSent, sentAt time.Duration
	// streams are those that XREAD reads from "$" on. Sent again later, "$"
	// would skip entries, so their last ids are asked for ahead of the command.
	streams []streamEnd
	// awaited has, for each reply of the preamble that is still to come, the stream whose end it tells, or nil.
	awaited []*streamEnd
}

type streamEnd struct {
	key      string
	position int
	id       string
}

// parseBlocking returns nil for a stream read without BLOCK. A timeout that looks
// wrong counts as none, since the node may see it differently.
func parseBlocking(spec *command.Spec, args [][]byte) *blocking {
	b := &blocking{position: len(args) - 1}
	switch spec.Name {
	case "blmpop", "bzmpop":
		b.position = 1
	case "xread", "xreadgroup":
		b.position, b.milliseconds = 0, true
		b.parseStreamOptions(args)
	}
	seconds, ok := resp.ParseFloat(args[b.position])
	if b.milliseconds {
		seconds /= 1000
	}
	if b.position == 0 {
		return nil
	}
	// Redis rounds a timeout down to milliseconds, so a tiny one means none.
	if b.timeout = forever; ok && seconds >= 0.001 && seconds < forever.Seconds() {
		b.timeout = time.Duration(seconds * float64(time.Second))
	}
	return b
}

func (b *blocking) parseStreamOptions(args [][]byte) {
	for index := 1; index+1 < len(args); index++ {
		switch arg := args[index]; {
		case command.IsKeyword(arg, "block"):
			index++
			b.position = index
		case command.IsKeyword(arg, "count"):
			index++
		case command.IsKeyword(arg, "group"):
			index += 2
		case command.IsKeyword(arg, "streams"):
			count := (len(args) - index - 1) / 2
			for position := len(args) - count; position < len(args); position++ {
				if string(args[position]) == "$" {
					b.streams = append(b.streams, streamEnd{key: string(args[position-count]), position: position})
				}
			}
			return
		}
	}
}

func (c *client) startBlocking(spec *command.Spec, args [][]byte, frame []byte) bool {
	b := parseBlocking(spec, args)
	switch {
	case b == nil:
		return c.forward(spec, args, frame)
	case c.head != nil:
		return false
	case c.conn.HungUp():
		c.end("") // A client that has left takes no element.
		return true
	}
	r, _ := c.prepareFor(spec, args, frame)
	if r == nil {
		return true
	}
	options := r.with()
	options.blocking, options.private, options.yields = b, true, true
	options.then = func(reply []byte) []byte {
		c.setBlocked(nil)
		return reply
	}
	c.exclusive = true
	c.setBlocked(func(withError bool) func() bool { return c.unblockRequest(r, withError) })
	c.dispatch(r)
	return true
}

func (c *client) setBlocked(unblock func(bool) func() bool) {
	if unblock != nil && c.unblock == nil {
		c.worker.proxy.blocked.Add(1)
	} else if unblock == nil && c.unblock != nil {
		c.worker.proxy.blocked.Add(-1)
	}
	c.unblock = unblock
}

// unblockRequest ends a blocking request as its timeout would. Only its node
// can do that without losing an element, so the work is left to the returned
// function, which runs off the loop and reports whether it was still blocked.
func (c *client) unblockRequest(r *request, withError bool) func() bool {
	if r.state == held {
		if withError {
			c.finish(r, resp.AppendError(nil, connection.UnblockedError))
		} else {
			c.finish(r, c.abortedExec())
		}
		c.advance()
		return func() bool { return true }
	}
	p, l := c.worker.proxy, r.options.blocking.link
	unblock := upstream.Command{"CLIENT", "UNBLOCK", strconv.FormatInt(l.nodeID, 10), "TIMEOUT"}
	if withError {
		unblock[3] = "ERROR"
	}
	address := l.backend.address
	return func() bool { return p.fleet.Poll(p.context, []string{address}, unblock)[0].Reply.Int == 1 }
}

// appendPreamble runs as the command is sent.
func (b *blocking) appendPreamble(buffer []byte, l *link, r *request) []byte {
	if b.link, b.sentAt = l, l.backend.worker.now(); b.firstSent == 0 {
		b.firstSent = b.sentAt
	}
	b.awaited = make([]*streamEnd, r.preceding)
	for index := range b.streams {
		stream := &b.streams[index]
		if stream.id != "" {
			continue
		}
		if r.options.asking {
			buffer, b.awaited = append(buffer, askingFrame...), append(b.awaited, nil)
		}
		buffer, b.awaited = resp.AppendCommandStrings(buffer, "XREVRANGE", stream.key, "+", "-", "COUNT", "1"), append(b.awaited, stream)
	}
	r.preceding = int32(len(b.awaited))
	return buffer
}

// noteStreamEnd looks at a reply of the preamble.
func (b *blocking) noteStreamEnd(frame []byte) {
	if len(b.awaited) == 0 {
		return
	}
	stream := b.awaited[0]
	if b.awaited = b.awaited[1:]; stream == nil {
		return
	}
	if entries, err := resp.Decode(frame); err == nil && entries.Err() == nil {
		if stream.id = "0-0"; len(entries.Elements) > 0 && len(entries.Elements[0].Elements) > 0 {
			stream.id = entries.Elements[0].Elements[0].Text
		}
	}
}

// noteReturn runs when the command has come back unanswered. The time that it
// spent blocked does not count against the time that it may be held.
func (b *blocking) noteReturn(r *request) {
	if now := r.client.worker.now(); now-b.sentAt > doubtAfter {
		r.heldSince = now
	}
}

// rewrite makes a command that is sent again carry on from where it was.
func (b *blocking) rewrite(r *request) {
	if b.firstSent == 0 {
		return
	}
	var frame []byte
	for _, args := range commandsIn(r.data, nil) {
		if b.timeout != forever {
			left := max((b.timeout - (r.client.worker.now() - b.firstSent)).Milliseconds(), 1)
			if args[b.position] = strconv.AppendInt(nil, left, 10); !b.milliseconds {
				args[b.position] = strconv.AppendFloat(nil, (float64(left)+0.5)/1000, 'f', 4, 64)
			}
		}
		for _, stream := range b.streams {
			if stream.id != "" {
				args[stream.position] = []byte(stream.id)
			}
		}
		frame = resp.AppendCommand(nil, args...)
	}
	r.setData(frame)
}

// startWait answers WAIT for the masters that the client has written to.
func (c *client) startWait(_ *command.Spec, args [][]byte, _ []byte) bool {
	replicas, ok := resp.ParseInt(args[1])
	timeout, timeoutOK := resp.ParseInt(args[2])
	switch {
	case !ok:
		c.respondError(errNotInteger)
	case !timeoutOK:
		c.respondError("ERR timeout is not an integer or out of range")
	case timeout < 0:
		c.respondError("ERR timeout is negative")
	case timeout > math.MaxInt64-time.Now().UnixMilli():
		c.respondError("ERR timeout is out of range")
	default:
		c.wait(replicas, time.Duration(min(timeout, forever.Milliseconds()))*time.Millisecond)
	}
	return true
}

func (c *client) wait(replicas int64, timeout time.Duration) {
	for _, b := range c.worker.masters() {
		if c.scripted && c.lastWritten != nil && !c.lastWritten.singleSlot && !slices.Contains(c.written, b) {
			c.written = append(c.written, b)
		}
	}
	var masters []string
	for _, b := range c.written {
		masters = append(masters, b.address)
	}
	p := c.worker.proxy
	interrupted, interrupt := context.WithCancelCause(p.context)
	c.offLoop(func(ctx context.Context, w *resp.Writer) {
		defer context.AfterFunc(ctx, func() { interrupt(nil) })()
		acknowledged := p.fleet.Wait(interrupted, masters, replicas, timeout).Int
		if cause, ok := context.Cause(interrupted).(resp.Error); ok { //nolint:errorlint // It is set unwrapped, below.
			w.Error(string(cause))
		} else {
			w.Int(acknowledged)
		}
		interrupt(nil)
	}, func(*resp.Writer) {
		c.setBlocked(nil)
		// A master that was lost is reported once; it must not fail every later WAIT.
		c.written = slices.DeleteFunc(c.written, func(b *backend) bool { return !b.master })
		c.lastWritten = nil
	})
	c.setBlocked(func(withError bool) func() bool {
		if withError {
			interrupt(resp.Error(connection.UnblockedError))
		}
		interrupt(nil)
		return func() bool { return true }
	})
}
