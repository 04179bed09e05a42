package netloop

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Attach moves an open connection onto the loop, and owns it from then on,
// also if it fails. Any goroutine may call it. open runs on the loop before
// any input is read, and returns the handler; it may write and close.
//
// It is a bare socket, or from TLSClient or TLSListener with its handshake
// done.
func (l *Loop) Attach(socket net.Conn, open func(*Conn) Handler) error {
	return l.attach(socket, open, func(err error) {
		l.group.options.Logger.Warn("cannot watch a new connection", "error", err)
	})
}

func (l *Loop) attach(socket net.Conn, open func(*Conn) Handler, failed func(error)) error {
	conn := &Conn{loop: l, local: socket.LocalAddr(), remote: socket.RemoteAddr()}
	if conn.secure = sessionOf(socket, conn); conn.secure != nil {
		socket = conn.secure.wire.Conn
	}
	defer socket.Close()
	bare, ok := socket.(syscall.Conn)
	if !ok {
		return fmt.Errorf("a %T cannot run on a loop", socket)
	}
	var err error
	if conn.descriptor, err = duplicate(bare); err != nil {
		return err
	}
	if !l.Post(func() { l.register(conn, open, failed) }) {
		_ = unix.Close(conn.descriptor)
		return ErrStopped
	}
	return nil
}

func (l *Loop) register(conn *Conn, open func(*Conn) Handler, failed func(error)) {
	if err := l.poller.add(conn.descriptor); err != nil {
		_ = unix.Close(conn.descriptor)
		failed(err)
		return
	}
	if missing := conn.descriptor + 1 - len(l.conns); missing > 0 {
		l.conns = append(l.conns, make([]*Conn, missing)...)
	}
	l.conns[conn.descriptor] = conn
	defer l.contain(conn)
	conn.handler = open(conn)
	if conn.secure != nil { // Input that came with the handshake brings no event.
		conn.mayRead = true
		conn.queueRead()
	}
}

// Dialer opens connections. *net.Dialer is one.
type Dialer interface {
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// Dial connects in the background, and then calls either open, as Attach does,
// or failed, on the loop. Neither is called once the Group is closed. Any
// goroutine may call it.
func (l *Loop) Dial(dialer Dialer, network, address string, timeout time.Duration,
	open func(*Conn) Handler, failed func(error),
) {
	go func() {
		ctx, cancel := context.WithTimeout(context.Background(), timeout)
		defer cancel()
		socket, err := dialer.DialContext(ctx, network, address)
		if err == nil {
			err = l.attach(socket, open, failed)
		}
		if err != nil {
			l.Post(func() { failed(err) })
		}
	}()
}

// Detach takes the connection off its loop. At the end of the batch, use is
// started on a new goroutine with an ordinary blocking connection, which it
// must close. All committed output has been written to that connection, and
// it yields the unconsumed input first. The handler gets no further call, not
// even OnClose, unless the connection was already closed: then use gets an error.
func (c *Conn) Detach(use func(net.Conn, error)) {
	if c.closed {
		go use(nil, net.ErrClosed)
		return
	}
	c.onDetach = use
	c.fail(nil)
}

// detachTimeout bounds the wait for a peer to take a detached connection's backlog.
const detachTimeout = time.Minute

func (c *Conn) finishDetach() {
	input := slices.Clone(c.input[c.consumed:])
	output := slices.Concat(append(c.chunks, c.tail)...)[c.written:]
	c.releaseInput()
	c.releaseOutput()
	descriptor, secure, use := c.descriptor, c.secure, c.onDetach
	detached := &detachedConn{local: c.local, remote: c.remote}
	go func() {
		socket, err := blockingConn(descriptor)
		if err != nil {
			use(nil, err)
			return
		}
		_ = socket.SetWriteDeadline(time.Now().Add(detachTimeout))
		if secure != nil {
			socket, output, err = secure.leaveLoop(socket, output)
		}
		if err == nil {
			_, err = socket.Write(output)
		}
		if err != nil {
			_ = socket.Close()
			use(nil, err)
			return
		}
		_ = socket.SetWriteDeadline(time.Time{})
		detached.Conn, detached.input = socket, bytes.NewBuffer(input)
		use(detached, nil)
	}()
}

// detachedConn yields the input that the loop had read, and then the socket's.
type detachedConn struct {
	net.Conn
	input         *bytes.Buffer
	local, remote net.Addr
}

func (d *detachedConn) Read(buffer []byte) (int, error) {
	if d.input.Len() > 0 {
		return d.input.Read(buffer)
	}
	return d.Conn.Read(buffer)
}

func (d *detachedConn) LocalAddr() net.Addr  { return d.local }
func (d *detachedConn) RemoteAddr() net.Addr { return d.remote }

// duplicate returns a descriptor for the socket that Go's own poller does not watch.
func duplicate(socket syscall.Conn) (descriptor int, err error) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return 0, err
	}
	controlErr := raw.Control(func(original uintptr) {
		descriptor, err = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0)
	})
	if controlErr != nil {
		return 0, controlErr
	}
	return descriptor, os.NewSyscallError("dup", err)
}

// blockingConn turns a descriptor into a net.Conn, and closes the descriptor.
func blockingConn(descriptor int) (net.Conn, error) {
	file := os.NewFile(uintptr(descriptor), "socket")
	defer file.Close()
	return net.FileConn(file)
}
