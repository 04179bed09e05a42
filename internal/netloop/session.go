package netloop

import (
	"errors"
	"io"
	"net"

	"golang.org/x/sys/unix"
)

// crypto/tls wants a connection that blocks, and gets one for the handshake,
// which a goroutine does. After that the connection runs on a loop like any
// other, because the wire beneath it changes its ways: a read that would block
// gives a temporary error, which leaves a half-read record intact, and a write
// goes to a buffer, which the loop sends as the socket takes it.

// maxSealed bounds that buffer. Only a peer that asks for new keys without reading can fill it.
const maxSealed = 2 * chunkSize

// wire is what lies beneath a tls.Conn.
type wire struct {
	net.Conn       // the socket, while it is not on a loop
	conn     *Conn // set while it is

	bounded  bool // it is a stranger's handshake
	received int

	drained bool   // the socket has been emptied in this turn
	sealed  []byte // sealed[written:] waits for the socket
	written int
}

// Read implements net.Conn. EAGAIN is a net.Error that calls itself temporary.
func (w *wire) Read(buffer []byte) (int, error) {
	if w.conn == nil {
		if w.bounded && w.received > maxHandshakeBytes {
			return 0, errLongHandshake
		}
		count, err := w.Conn.Read(buffer)
		w.received += count
		return count, err
	}
	if w.drained {
		return 0, unix.EAGAIN
	}
	count, errno := readSocket(w.conn.descriptor, buffer)
	switch {
	case errno == unix.EINTR:
		return 0, nil
	case errno == unix.EAGAIN:
		return 0, errno
	case errno != 0:
		return 0, errors.New("read: " + errno.Error()) // Some other errnos call themselves temporary too.
	case count == 0:
		return 0, io.EOF
	}
	w.drained = count < len(buffer) && !w.conn.hungUp
	return count, nil
}

// Write implements net.Conn.
func (w *wire) Write(records []byte) (int, error) {
	if w.conn == nil {
		return w.Conn.Write(records)
	}
	if len(w.sealed) > maxSealed {
		return 0, unix.ENOBUFS
	}
	if w.sealed == nil {
		w.sealed = w.conn.loop.buffers.get()
	}
	w.sealed = append(w.sealed, records...)
	return len(records), nil
}

// flush returns 0 once nothing waits.
func (w *wire) flush() unix.Errno {
	for w.written < len(w.sealed) {
		count, errno := writeSocket(w.conn.descriptor, w.sealed[w.written:])
		if errno != 0 {
			return errno
		}
		w.written += count
	}
	w.conn.loop.buffers.put(w.sealed)
	w.sealed, w.written = nil, 0
	return 0
}

// tlsConn is a *tls.Conn, or embeds one.
type tlsConn interface {
	net.Conn
	NetConn() net.Conn
	CloseWrite() error
}

// session is the TLS of a connection on a loop. Its read and write behave as a socket's.
type session struct {
	tls  tlsConn
	wire *wire
	// taken is how much of the connection's unsent output has been sealed already.
	taken int
}

// sessionOf takes over socket's TLS for conn. It returns nil if there is none that it can take.
func sessionOf(socket net.Conn, conn *Conn) *session {
	if secure, ok := socket.(tlsConn); ok {
		if wire, ok := secure.NetConn().(*wire); ok {
			wire.conn, wire.bounded = conn, false
			return &session{tls: secure, wire: wire}
		}
	}
	return nil
}

func (s *session) read(buffer []byte) (count int, errno unix.Errno) {
	s.wire.drained = false
	var err error
	for count < len(buffer) && err == nil {
		var more int
		more, err = s.tls.Read(buffer[count:])
		count += more
	}
	switch conn := s.wire.conn; {
	case err == nil:
	case errors.Is(err, unix.EAGAIN):
		if count == 0 {
			return 0, unix.EAGAIN
		}
	case count > 0:
		conn.hungUp = true // That brings another read, which meets the same error.
	case !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF):
		conn.fail(err)
		return 0, unix.EAGAIN
	}
	return count, 0
}

// write counts bytes as written only once the socket has all their records, so
// that a connection with no unsent output has nothing left in here either.
func (s *session) write(data []byte) (int, unix.Errno) {
	if s.taken == 0 {
		var err error
		if s.taken, err = s.tls.Write(data[:min(len(data), chunkSize)]); err != nil {
			return 0, unix.EPIPE
		}
	}
	if errno := s.wire.flush(); errno != 0 {
		return 0, errno
	}
	count := min(s.taken, len(data))
	s.taken -= count
	return count, 0
}

// sayGoodbye tells the peer, if the socket has room, that the end which follows is meant.
func (s *session) sayGoodbye() {
	if s.taken == 0 && s.tls.CloseWrite() == nil {
		s.wire.flush()
	}
	s.wire.sealed = nil
}

// leaveLoop carries the session on over a blocking socket. It returns the
// connection to use, and the part of unsent that has yet to be written to it.
func (s *session) leaveLoop(socket net.Conn, unsent []byte) (net.Conn, []byte, error) {
	waiting := s.wire.sealed[s.wire.written:]
	*s.wire = wire{Conn: socket}
	_, err := socket.Write(waiting)
	return s.tls, unsent[s.taken:], err
}
