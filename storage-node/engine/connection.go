package engine

import (
	"log/slog"
	"time"

	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/storage-node/store"
)

const (
	// turnBytes is how much input, or output, one client works through before
	// the others on its loop get a turn.
	turnBytes = 256 << 10
	// stallBytes is how much unread output stops a client's commands. Its input
	// is still read, up to client-query-buffer-limit, so a client that writes a
	// long pipeline before it reads does not deadlock.
	stallBytes = 64 << 20
	// keptArguments is the longest argument list that is kept for reuse.
	keptArguments = 4096
)

// A worker is what one event loop needs to run commands.
type worker struct {
	loop      *netloop.Loop
	call      *Call
	arguments [][]byte
	held      heldReplies
}

func newWorker(e *Engine, loop *netloop.Loop) *worker {
	w := &worker{loop: loop, call: e.newCall(loop.Index)}
	w.held.init(e)
	return w
}

// A connection feeds a client's requests to the engine. It runs on the client's loop.
type connection struct {
	client *Client
	conn   *netloop.Conn
	worker *worker
	parser resp.Parser
	limits resp.Limits

	wait       wait // what the client waits for, if anything
	dropReply  bool // the reply that it waits for is not wanted
	closing    bool // close once the current reply is sent
	trusted    bool // it has logged in at some time, or had no need to
	stalled    bool
	inputEnded bool
	closed     bool
	mailHeld   bool // an invalidation must not precede the reply that is being made
	holds      []hold
	changedAt  uint64    // the output offset after the last batch that changed the connection's state
	overSoft   time.Time // since when the output has been over its soft limit
}

// A wait is why a client is not being read.
type wait interface {
	// abandon is called when the peer has stopped sending, or is gone.
	abandon(*connection)
}

// Accept makes a client of a new connection. It is what a netloop.Group serves.
func (e *Engine) Accept(conn *netloop.Conn) netloop.Handler {
	client := e.newClient()
	client.RemoteAddr, client.LocalAddr, client.Descriptor = conn.RemoteAddr(), conn.LocalAddr(), conn.Descriptor()
	l := &connection{client: client, conn: conn, worker: e.workers[conn.Loop().Index]}
	client.link = l
	counters, refusal := l.worker.call.counters, e.screen(client)
	if refusal == "" && !client.register(e.Config.Get().MaxClients) {
		refusal = "ERR max number of clients reached"
	}
	if refusal != "" {
		counters.add(RejectedConnections, 1)
		conn.Commit(resp.AppendError(conn.Buffer(), refusal))
		conn.Discard()
		conn.CloseAfterFlush()
		return l
	}
	counters.add(ConnectionsReceived, 1)
	return l
}

// OnData runs the requests that have arrived whole.
func (l *connection) OnData(conn *netloop.Conn, input []byte) (consumed, need int) {
	e, c := l.client.engine, l.worker.call
	if l.stalled = conn.Unsent() > stallBytes; l.stalled {
		l.client.dropTurn()
		conn.NotifyDrain()
		l.checkInput(len(input))
		return 0, 0
	}
	failures, wakes := e.barrierFailures.Load(), e.postponed.wakes.Load()
	c.begin(l.client, conn.Buffer())
	start, more, before := len(c.Buf), false, l.client.state()
	lookedTo := 0
	for consumed < len(input) && l.wait == nil && !l.closing {
		if more = consumed > turnBytes || len(c.Buf)-start > turnBytes; more {
			break
		}
		args, n := l.parse(c, input[consumed:])
		if n == 0 {
			need = l.parser.Need()
			break
		}
		if l.client.hasMail.Load() {
			c.Buf = l.client.takeMail(c.Buf)
		}
		if next := consumed + n; next > lookedTo && next < len(input) {
			lookedTo = next + c.lookAhead(args, input[next:])
		}
		if len(args) > 0 {
			switch c.dispatch(args) {
			case retry:
				e.postpone(l, args, wakes)
				n = 0
			case inQueue:
				n = 0
			case detached:
				c.ahead.forget()
				l.continueOffLoop(c, start, failures)
				return consumed + n, 0
			}
		}
		consumed += n
	}
	c.ahead.forget()
	c.counters.add(NetInputBytes, consumed)
	l.send(c.Buf, len(c.Buf)-start, c.needed, failures)
	if after := l.client.state(); after != before && after.differs(before) {
		l.changedAt = conn.Committed()
	}
	c.Buf, c.Args = nil, nil
	l.client.publish(c.clock.base, len(input)-consumed, conn.Unsent(), l.wait != nil)
	if l.closing && consumed < len(input) {
		conn.Discard()
	}
	l.proceed(more)
	if need > 0 {
		need = l.checkNeed(len(input)-consumed, need, c.Settings.ClientQueryBufferLimit)
	}
	return consumed, need
}

// parse returns the next request, or n == 0 if there is none yet or the input is malformed.
func (l *connection) parse(c *Call, input []byte) (args [][]byte, n int) {
	l.parser.Limits = &resp.UnauthenticatedLimits
	if !l.client.MustAuthenticate() {
		if !l.trusted && l.turnedAway(c) {
			return nil, 0
		}
		l.trusted, l.limits = true, resp.DefaultLimits
		l.limits.Bulk = int(min(c.Settings.ProtoMaxBulkLen, store.MaxStringLength))
		l.parser.Limits = &l.limits
	}
	args, n, err := l.parser.Parse(input, l.worker.arguments)
	if cap(args) <= keptArguments {
		l.worker.arguments = args
	}
	if !l.trusted && err == nil {
		err = l.checkStranger(c, n)
	}
	if err != nil {
		c.Error("ERR " + err.Error())
		l.closing = true
		return nil, 0
	}
	if n > 0 && l.parser.SawHTTP(args) {
		slog.Warn("closed a client that sent an HTTP request: a web page may be attacking this port", "client", l.client.RemoteAddr)
		l.closing = true
		return nil, 0
	}
	return args, n
}

// proceed decides what happens to the input after a batch.
func (l *connection) proceed(more bool) {
	switch {
	case l.closing:
		l.conn.CloseAfterFlush()
	case l.wait != nil:
		l.conn.PauseReads()
	case more:
		l.conn.PauseReads()
		l.conn.ResumeReads()
	case l.inputEnded:
		l.conn.CloseAfterFlush()
	}
}

// checkNeed asks to be called no later than when the input passes its limit.
func (l *connection) checkNeed(buffered, need int, limit int64) int {
	l.checkInput(buffered)
	return min(need, int(limit)+1)
}

func (l *connection) checkInput(buffered int) {
	if t := l.client.transaction; t != nil {
		buffered += t.bytes
	}
	if int64(buffered) > l.client.engine.Config.Get().ClientQueryBufferLimit {
		l.drop(QueryLimitDisconnections, "client-query-buffer-limit")
	}
}

// drop closes a client that went over a limit.
func (l *connection) drop(counter Counter, directive string) {
	slog.Warn("closed a client that went over "+directive, "id", l.client.ID, "client", l.client.RemoteAddr)
	l.worker.call.counters.add(counter, 1)
	l.conn.Close()
}

// resume ends a wait with its reply, and goes on with the client's input.
func (l *connection) resume(reply []byte, needed, failures uint64) {
	l.wait = nil
	if l.closed {
		l.client.forget()
		return
	}
	if l.dropReply {
		reply, l.dropReply = nil, false
	}
	l.send(append(l.conn.Buffer(), reply...), len(reply), needed, failures)
	if l.mailHeld {
		l.mailHeld = false
		l.deliverMail()
	}
	l.client.publish(time.Now(), l.conn.Buffered(), l.conn.Unsent(), false)
	if l.closing || l.inputEnded && l.conn.Buffered() == 0 {
		l.conn.CloseAfterFlush()
		return
	}
	l.conn.ResumeReads()
}

func (l *connection) post(task func()) { l.worker.loop.Post(task) }

func (l *connection) kill() { l.conn.Close() }

// OnDrain goes on with a client that has caught up with its replies.
func (l *connection) OnDrain(*netloop.Conn) {
	if !l.stalled {
		return
	}
	l.stalled = false
	if l.wait == nil {
		l.proceed(true)
	}
}

// OnHangup ends the wait of a client that has left.
func (l *connection) OnHangup(*netloop.Conn) {
	if l.wait != nil {
		l.wait.abandon(l)
	}
}

// OnEOF closes once every request has been answered.
func (l *connection) OnEOF(conn *netloop.Conn) {
	l.inputEnded = true
	if !l.stalled {
		conn.CloseAfterFlush()
	}
}

// OnClose forgets the client. If it is waiting, that happens when the wait ends,
// since another goroutine may be using its state.
func (l *connection) OnClose(*netloop.Conn, error) {
	l.closed, l.holds = true, nil
	if l.wait != nil {
		l.wait.abandon(l)
		return
	}
	l.client.forget()
}

// CloseAfterReply ends the connection once the current command's reply is sent.
func (c *Call) CloseAfterReply() {
	if c.Client.link != nil {
		c.Client.link.closing = true
	}
}
