package netloop

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// Handler is the protocol side of one connection. Its methods run on the
// connection's loop, and never from inside a method of Conn.
type Handler interface {
	// OnData is given all the input not yet consumed, which is valid only
	// during the call. It returns how many bytes it consumed, and how many
	// must be waiting, counted from the first one it left, before another call
	// is worthwhile. A need of zero means any new byte. The handler bounds
	// what it leaves unconsumed, by closing the connection.
	OnData(conn *Conn, input []byte) (consumed, need int)
	// OnDrain is called when all output has been written, if NotifyDrain asked for it.
	OnDrain(conn *Conn)
	// OnHangup is called, once for each pause, when reads are paused and the
	// peer has stopped sending. Earlier input may still be waiting.
	OnHangup(conn *Conn)
	// OnEOF is called once, when the peer has stopped sending, all its input
	// has been offered and reads are not paused. The connection stays open for
	// writing until the handler closes it.
	OnEOF(conn *Conn)
	// OnClose is the last call. err is nil after Close or CloseAfterFlush.
	OnClose(conn *Conn, err error)
}

// BaseHandler supplies the optional methods of a Handler that embeds it.
type BaseHandler struct{}

// OnDrain does nothing.
func (BaseHandler) OnDrain(*Conn) {}

// OnHangup does nothing.
func (BaseHandler) OnHangup(*Conn) {}

// OnEOF closes the connection once its output is written.
func (BaseHandler) OnEOF(conn *Conn) { conn.CloseAfterFlush() }

// OnClose does nothing.
func (BaseHandler) OnClose(*Conn, error) {}

// Conn is a connection on a loop. Only Loop, LocalAddr and RemoteAddr may be
// called from elsewhere. Every method is harmless on a closed Conn.
type Conn struct {
	loop       *Loop
	handler    Handler
	descriptor int
	secure     *session // nil without TLS

	input    []byte // input[consumed:] has been read but not consumed
	consumed int
	need     int

	chunks    [][]byte // output that precedes tail
	tail      []byte   // output that is being appended to
	written   int      // how much of the first piece of output has been written
	unsent    int
	sent      uint64
	holdFrom  uint64
	holding   bool
	dirty     bool // it is in loop.dirty
	full      bool // the socket takes no more until it reports writable
	watching  bool // the poller reports writability
	wantDrain bool
	// lingerUntil is when output from WriteLater is due, or zero if there is none.
	lingerUntil time.Time

	mayRead      bool // the socket may have input or an end of file
	queued       bool // it is in loop.readable
	paused       bool
	redeliver    bool
	hungUp       bool
	hangupTold   bool
	eofTold      bool
	closeFlushed bool
	discarded    bool // input has been thrown away
	closed       bool

	closeReason   error
	onDetach      func(net.Conn, error)
	local, remote net.Addr
}

// Loop returns the loop that owns the connection.
func (c *Conn) Loop() *Loop { return c.loop }

// LocalAddr returns the address of our end.
func (c *Conn) LocalAddr() net.Addr { return c.local }

// RemoteAddr returns the address of the peer.
func (c *Conn) RemoteAddr() net.Addr { return c.remote }

// Descriptor returns the connection's file descriptor, for display.
func (c *Conn) Descriptor() int { return c.descriptor }

// Closed reports whether the connection is closed, detached, or closing after
// a flush. Such a connection delivers no more input.
func (c *Conn) Closed() bool { return c.closed || c.closeFlushed }

// Close drops unsent output and closes the connection. OnClose follows at the
// end of the batch.
func (c *Conn) Close() { c.fail(nil) }

// CloseAfterFlush stops delivering input and closes the connection once all
// its output is written. A peer that never reads keeps it open until Close.
func (c *Conn) CloseAfterFlush() {
	if !c.closed {
		c.closeFlushed = true
		c.markDirty()
		c.queueRead()
	}
}

func (c *Conn) fail(reason error) {
	if !c.closed {
		c.closed, c.closeReason = true, reason
		c.loop.closing.add(c)
		c.loop.schedule()
	}
}

// finishClose runs at the end of a batch, so no event for the old connection
// can reach a new one that reuses the descriptor.
func (c *Conn) finishClose() {
	c.loop.conns[c.descriptor] = nil
	c.loop.poller.remove(c.descriptor)
	defer c.loop.contain(nil)
	if c.onDetach != nil {
		c.finishDetach()
		return
	}
	if c.secure != nil {
		c.secure.sayGoodbye()
	}
	if c.closeFlushed && c.unsent == 0 && (c.discarded || c.mayRead) {
		c.loop.group.closeGently(c.descriptor)
	} else {
		_ = unix.Close(c.descriptor)
	}
	c.releaseInput()
	c.releaseOutput()
	if c.handler != nil {
		c.handler.OnClose(c, c.closeReason)
	}
}

func (c *Conn) handleEvent(ready readiness) {
	defer c.loop.contain(c)
	if ready.writable && c.full {
		c.full = false
		c.markDirty()
	}
	c.hungUp = c.hungUp || ready.hungUp
	if ready.readable || ready.hungUp {
		c.mayRead = true
		c.read()
	}
}
