package netloop

import (
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"
)

const patience = 30 * time.Second

// script is a Handler made of optional functions. By default it echoes.
type script struct {
	data   func(*Conn, []byte) (int, int)
	drain  func(*Conn)
	hangup func(*Conn)
	eof    func(*Conn)
	closed func(*Conn, error)
}

func (s script) OnData(conn *Conn, input []byte) (int, int) {
	if s.data != nil {
		return s.data(conn, input)
	}
	conn.Write(input)
	return len(input), 0
}

func (s script) OnDrain(conn *Conn) { s.drain(conn) }

func (s script) OnHangup(conn *Conn) {
	if s.hangup != nil {
		s.hangup(conn)
	}
}

func (s script) OnEOF(conn *Conn) {
	if s.eof != nil {
		s.eof(conn)
		return
	}
	BaseHandler{}.OnEOF(conn)
}

func (s script) OnClose(conn *Conn, err error) {
	if s.closed != nil {
		s.closed(conn, err)
	}
}

// server is one loop that serves every connection with the same script.
type server struct {
	*testing.T
	group    *Group
	loop     *Loop
	address  net.Addr
	accepted chan *Conn
	dialling *tls.Config // nil without TLS
}

// serve uses TLS for a test whose name says so.
func serve(t *testing.T, handler script) *server {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var dialling *tls.Config
	if strings.HasPrefix(t.Name(), "TestTLS") {
		listener, dialling = secure(t, listener)
	}
	s := serveOn(t, listener, Options{Logger: slog.New(slog.DiscardHandler)}, handler)
	s.dialling = dialling
	return s
}

func serveOn(t *testing.T, listener net.Listener, options Options, handler script) *server {
	t.Helper()
	options.Loops = 1
	group, err := NewGroup(options)
	check(t, err)
	t.Cleanup(group.Close)
	s := &server{T: t, group: group, loop: group.Next(), address: listener.Addr(), accepted: make(chan *Conn, 64)}
	group.Serve(listener, func(conn *Conn) Handler {
		s.accepted <- conn
		return handler
	})
	return s
}

// connect returns both ends of a new connection.
func (s *server) connect() (net.Conn, *Conn) {
	s.Helper()
	peer, err := net.Dial(s.address.Network(), s.address.String())
	check(s.T, err)
	s.Cleanup(func() { _ = peer.Close() })
	check(s.T, peer.SetDeadline(time.Now().Add(patience)))
	if s.dialling != nil {
		secured := tls.Client(peer, s.dialling)
		check(s.T, secured.Handshake())
		return secured, receive(s.T, s.accepted)
	}
	return peer, receive(s.T, s.accepted)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func receive[T any](t *testing.T, channel <-chan T) T {
	t.Helper()
	select {
	case value := <-channel:
		return value
	case <-time.After(patience):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func send(t *testing.T, peer net.Conn, text string) {
	t.Helper()
	_, err := io.WriteString(peer, text)
	check(t, err)
}

func closeWrite(t *testing.T, peer net.Conn) {
	t.Helper()
	check(t, peer.(interface{ CloseWrite() error }).CloseWrite())
}

func expect(t *testing.T, peer net.Conn, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(peer, got)
	check(t, err)
	if string(got) != want {
		t.Fatalf("read %.80q, want %.80q", got, want)
	}
}

func expectEOF(t *testing.T, peer net.Conn) {
	t.Helper()
	if rest, err := io.ReadAll(peer); err != nil || len(rest) > 0 {
		t.Fatalf("read %.80q and %v, want a clean end", rest, err)
	}
}

// pattern returns size bytes in which any loss or reordering shows.
func pattern(size int) string {
	var unit [251]byte
	for index := range unit {
		unit[index] = byte(index)
	}
	return string(bytes.Repeat(unit[:], size/len(unit)+1)[:size])
}

func TestHalfCloseLosesNoOutput(t *testing.T) {
	peer, _ := serve(t, script{}).connect()
	text := pattern(16 << 20) // All of it is written before any is read.
	send(t, peer, text)
	closeWrite(t, peer)
	expect(t, peer, text)
	expectEOF(t, peer)
}
