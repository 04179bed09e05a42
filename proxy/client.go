package proxy

import (
	"log/slog"
	"time"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/netloop"
	"shoal/internal/resp"
)

// pause says what a client's further input is waiting for.
type pause uint8

const (
	running pause = iota
	// untilAnswered waits for the reply to every earlier command.
	untilAnswered
	// untilRoom waits for held requests to be sent and for room in the window.
	untilRoom
)

// client is one client connection.
type client struct {
	netloop.BaseHandler
	worker *worker
	conn   *netloop.Conn
	parser resp.Parser

	// The requests whose replies have not been written, oldest first.
	head, tail *request
	queued     int32
	inFlight   int32
	held       int32
	window     int32
	// parked counts the bytes of the replies that wait for earlier ones.
	parked int

	pause pause
	// exclusive makes the next command wait until the queue is empty.
	exclusive bool
	// braked says that input is piling up until the client reads its replies.
	braked bool
	// inputEnded says that no more will come than what has piled up.
	inputEnded bool
	// writing says that the queue has, or had, a write.
	writing bool
	// ending closes the connection once the queue is empty.
	ending bool
	closed bool
	// known says that the client has logged in at some time.
	known bool
	// special is set while commands must go through executeChecked.
	special bool

	generation uint32
	lane       *lane
	// user is nil until the client has authenticated.
	user *acl.User
	// revision is that of the user's rules for which the lane was chosen.
	revision acl.Revision
	guard    *guard
	recovery
	// ownerlessAt is when a request last failed for want of a node that serves its slot.
	ownerlessAt time.Duration

	// followed says that there is input behind the present command.
	followed bool
	// muted says that the present command gets no reply.
	muted     bool
	replyMode replyMode

	transaction *transaction
	watch       *watch
	private     []*link
	subscriber  *subscriber
	monitor     *monitor
	tracking    *connection.Tracking
	caching     bool
	// trackingGap says that some master is not broadcasting to the client.
	trackingGap bool
	// unblock ends the blocking command that is waiting, if there is one.
	unblock func(withError bool) (finish func() bool)
	// cancel stops the work that a goroutine is doing for the client.
	cancel func()
	// written are the masters that the client has sent writes to, for WAIT.
	written     []*backend
	lastWritten *backend
	// scripted says that it has run a script that may write, on whichever shards.
	scripted bool

	id      int64
	name    string
	library connection.Library
	noEvict bool
	// discovering says that the client has used SENTINEL.
	discovering bool
	lastSpec    *command.Spec
	connectedAt time.Duration
	activeAt    time.Duration
}

func (w *worker) accept(conn *netloop.Conn) netloop.Handler {
	p := w.proxy
	c := &client{
		worker: w, conn: conn, window: firstWindow, lane: w.lane(laneKey{}), generation: w.generation,
		id: p.newClientID(w), connectedAt: w.now(), special: true,
	}
	c.activeAt = c.connectedAt
	w.clients[c.id] = c
	p.accepted.Add(1)
	switch {
	case p.connected.Add(1) > int64(p.config.MaxClients):
		p.rejected.Add(1)
		conn.Discard()
		c.end("ERR max number of clients reached")
	case p.usersLoaded.Load():
		c.admit()
	default:
		c.waitFor(untilAnswered) // applyUsers lets it go on.
	}
	return c
}

// newClientID returns an id that tells which worker has the client.
func (p *Proxy) newClientID(w *worker) int64 {
	return p.lastClientID.Add(1)*int64(len(p.workers)) + int64(w.loop.Index)
}

func (p *Proxy) workerOf(clientID int64) *worker {
	return p.workers[uint64(clientID)%uint64(len(p.workers))]
}

// OnData implements netloop.Handler.
func (c *client) OnData(conn *netloop.Conn, input []byte) (consumed, need int) {
	w := c.worker
	c.activeAt, c.braked = w.clock, false
	for consumed < len(input) && !c.ending {
		if c.exclusive || c.held > 0 || c.queued >= c.window || c.generation != w.generation || w.draining {
			if !c.mayGoOn() {
				return consumed, 0
			}
		}
		if conn.Unsent() >= outputBrake {
			c.brake()
			break
		}
		args, length, err := c.parser.Parse(input[consumed:], w.args)
		w.args = args
		if c.user == nil && err == nil {
			err = c.checkStranger(length)
		}
		if err != nil {
			c.end("ERR " + err.Error())
			break
		}
		if length == 0 {
			need = c.parser.Need()
			break
		}
		if c.parser.SawHTTP(args) {
			slog.Warn("closing a client that sent an HTTP request: a web page may be attacking this port", "client", conn.RemoteAddr().String())
			c.end("")
			break
		}
		c.followed = consumed+length < len(input)
		started := len(args) == 0 || c.execute(args, input[consumed:consumed+length])
		if c.followed = false; !started {
			c.waitFor(untilAnswered)
			return consumed, 0
		}
		consumed += length
	}
	if c.inputEnded && !c.braked {
		c.end("")
	}
	if c.ending {
		if consumed < len(input) {
			conn.Discard()
		}
		return len(input), 0
	}
	if len(input)-consumed > maxInput {
		c.drop("it sent too much that could not be run yet")
	}
	return consumed, need
}

// mayGoOn reports whether the next command may be read, and otherwise pauses.
func (c *client) mayGoOn() bool {
	switch {
	case c.worker.draining && c.transaction == nil && c.watch == nil:
		c.end("")
		return false
	case c.held > 0 || c.queued >= c.window:
		c.waitFor(untilRoom)
		return false
	case c.head != nil && (c.exclusive || c.generation != c.worker.generation):
		c.waitFor(untilAnswered)
		return false
	}
	if c.exclusive = false; c.generation != c.worker.generation {
		c.generation = c.worker.generation
		c.applyRules()
	}
	return true
}

func (c *client) waitFor(reason pause) {
	c.pause = reason
	c.conn.PauseReads()
}

func (c *client) resume() {
	c.pause = running
	c.conn.ResumeReads()
}

// brake leaves further commands unrun, but goes on reading them: a client that
// writes all its commands before it reads any reply must not be blocked.
func (c *client) brake() {
	c.braked = true
	c.conn.NotifyDrain()
}

// OnDrain implements netloop.Handler.
func (c *client) OnDrain(conn *netloop.Conn) {
	if c.braked && c.pause == running {
		conn.PauseReads()
		conn.ResumeReads()
	}
}

// execute starts a command. It reports false, having done nothing, if the
// command must wait for the client's earlier ones.
func (c *client) execute(args [][]byte, frame []byte) bool {
	w := c.worker
	spec, errText := command.Proxy.Resolve(args)
	if w.proxy.screen != nil && errText == "" {
		errText = w.proxy.screen(c, spec, args)
	}
	if c.parser.Inline() {
		w.frame = resp.AppendCommand(w.frame[:0], args...)
		frame = w.frame
	}
	var started bool
	switch {
	case errText != "" || c.special || !c.user.Unrestricted():
		started = c.executeChecked(spec, errText, args, frame)
	case handlers[spec.ID] == nil:
		started = c.forward(spec, args, frame)
	default:
		started = handlers[spec.ID].run(c, spec, args, frame)
	}
	if started {
		c.lastSpec = spec
		w.commands++
	}
	return started
}

// OnHangup implements netloop.Handler.
func (c *client) OnHangup(*netloop.Conn) {
	if c.unblock != nil {
		c.close()
	}
}

// OnEOF implements netloop.Handler. The client still gets the replies to what it
// has sent, unless it is blocked: then it must not take an element.
func (c *client) OnEOF(*netloop.Conn) {
	switch {
	case c.unblock != nil:
		c.close()
	case c.braked:
		c.inputEnded = true
	default:
		c.end("")
	}
}

// end closes the connection after the replies that are owed, and then errText unless it is empty.
func (c *client) end(errText string) {
	if errText != "" {
		c.muted = false
		c.respondError(errText)
	}
	c.ending = true
	c.resume() // What the client still sends is read and ignored.
	c.advance()
}

// drop closes a client that has exceeded a bound.
func (c *client) drop(reason string) {
	if !c.closed {
		slog.Warn("closing a client: "+reason, "client", c.conn.RemoteAddr().String(), "name", c.name)
		c.worker.proxy.dropped.Add(1)
		c.close()
	}
}

// close closes the connection at once. Requests in flight end unheard.
func (c *client) close() {
	c.closed, c.ending = true, true
	c.conn.Close()
}

// OnClose implements netloop.Handler.
func (c *client) OnClose(*netloop.Conn, error) {
	w := c.worker
	c.closed, c.ending = true, true
	if c.cancel != nil {
		c.cancel()
	}
	c.setBlocked(nil)
	c.endModes()
	c.releasePrivate()
	delete(w.clients, c.id)
	delete(w.recovering, c)
	w.proxy.connected.Add(-1)
}

// endModes leaves transactions, subscriptions, monitoring and tracking.
func (c *client) endModes() {
	c.discardTransaction()
	c.watch = nil
	c.subscriber.close()
	c.monitor.close()
	c.setTracking(nil)
	c.updateSpecial()
}

func (c *client) updateSpecial() {
	c.special = c.user == nil || c.transaction != nil || c.subscriber != nil || c.monitor != nil ||
		c.replyMode != replyOn || c.muted || c.caching
}
