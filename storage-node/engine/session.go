package engine

import (
	"math"
	"net"
)

// SessionOptions describe a Session.
type SessionOptions struct {
	// Quiet suppresses keyspace notifications.
	Quiet bool
	// Conn, if not nil, lists the session as a client in the given Role. Killing it closes Conn.
	Conn net.Conn
	Role Role
}

// Session replays commands that were decided elsewhere: a log, a master's stream
// or a migration. It is not authenticated, routed, guarded or paused, and it sees
// expired keys. SELECT and MULTI work as for any client, and its writes reach the
// effect stream. One goroutine at a time may use it, and not an event loop.
type Session struct {
	client *Client
	call   *Call
	reply  []byte
}

// NewSession returns a session, which must be closed.
func (e *Engine) NewSession(options SessionOptions) *Session {
	client := e.newClient()
	client.internal, client.replays, client.quiet, client.Role = true, true, options.Quiet, options.Role
	if conn := options.Conn; conn != nil {
		client.RemoteAddr, client.LocalAddr = conn.RemoteAddr(), conn.LocalAddr()
		client.interrupt = func() { conn.Close() }
		client.register(math.MaxInt)
	}
	return &Session{client: client, call: e.newCall(len(e.workers))}
}

// Execute runs a command and returns its RESP2 reply, valid until the next one.
func (s *Session) Execute(args [][]byte) []byte {
	c := s.call
	for {
		c.begin(s.client, s.reply[:0])
		if c.dispatch(args) == finished {
			break
		}
		if busy := c.Engine.busy.Load(); busy != nil {
			<-busy.done
		}
	}
	s.reply = c.Buf
	if s.client.RemoteAddr != nil {
		s.client.publish(c.clock.base, 0, 0, false)
	}
	return s.reply
}

// Mute keeps the session's writes out of the effect stream, for a replay of
// what the stream's consumers already have.
func (s *Session) Mute() { s.call.pending.muted = true }

// DB returns the selected database.
func (s *Session) DB() int { return s.client.DB }

// InTransaction reports whether a MULTI is waiting for its EXEC.
func (s *Session) InTransaction() bool { return s.client.transaction != nil }

// Close ends the session and drops an unfinished transaction.
func (s *Session) Close() { s.client.forget() }
