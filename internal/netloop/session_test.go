package netloop

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/certificates/certtest"
)

func secure(t *testing.T, listener net.Listener) (net.Listener, *tls.Config) {
	source, err := certificates.Load(certtest.NewAuthority(t).Issue("loop"))
	check(t, err)
	serving, err := source.Server(tls.RequireAndVerifyClientCert)
	check(t, err)
	return TLSListener(listener, serving), source.Peer()
}

func TestTLSBehavesAsASocket(t *testing.T) {
	t.Run("half close", TestHalfCloseLosesNoOutput)
	t.Run("half closed", TestHalfClosedConnStaysWritable)
	t.Run("backlog", TestBacklogIsCountedAndDrains)
	t.Run("close after flush", TestCloseAfterFlushServesAPeerThatKeepsWriting)
	t.Run("hold", TestHeldOutputWaitsForRelease)
	t.Run("leftovers", TestLeftoversOfTwoConnectionsDoNotMix)
	t.Run("detach", TestDetachKeepsBothDirectionsInOrder)
}

// dribble sends a byte at a time, so that records arrive in pieces.
type dribble struct{ net.Conn }

func (d dribble) Write(data []byte) (int, error) {
	for index := range data {
		if _, err := d.Conn.Write(data[index : index+1]); err != nil {
			return index, err
		}
	}
	return len(data), nil
}

func dialBare(s *server) net.Conn {
	socket, err := net.Dial("tcp", s.address.String())
	check(s.T, err)
	s.Cleanup(func() { socket.Close() })
	check(s.T, socket.SetDeadline(time.Now().Add(patience)))
	return socket
}

func TestTLSRecordsMayArriveInPieces(t *testing.T) {
	s := serve(t, script{})
	peer, text := tls.Client(dribble{dialBare(s)}, s.dialling), pattern(5000)
	send(t, peer, text)
	expect(t, peer, text)
}

func TestTLSSentCoversAllThatThePeerGets(t *testing.T) {
	s := serve(t, script{})
	peer, conn := s.connect()
	s.loop.Call(func() { conn.Write([]byte(pattern(32 << 20))) })
	var sent uint64
	for full := false; !full; {
		s.loop.Call(func() {
			if full = conn.full; full {
				conn.Close()
				sent = conn.Sent()
			}
		})
	}
	if got, _ := io.Copy(io.Discard, peer); got == 0 || uint64(got) > sent {
		t.Fatalf("the peer got %d bytes of the %d said to be sent", got, sent)
	}
}

func TestTLSStrangersAreDroppedAndHoldUpNobody(t *testing.T) {
	s := serve(t, script{})
	dialBare(s) // It stays silent.
	plain, verbose := dialBare(s), dialBare(s)
	send(t, plain, "PING\r\n")
	// Records of a hello that says it has 65,000 bytes, of which 48,000 come.
	record := "\x16\x03\x01\x3e\x80"
	_, _ = io.WriteString(verbose, record+"\x01\x00\xfd\xe8"+pattern(15996)+record+pattern(16000)+record+pattern(16000))
	for _, stranger := range []net.Conn{plain, verbose} {
		check(t, stranger.SetDeadline(time.Now().Add(handshakeTimeout/2)))
		if _, err := io.ReadAll(stranger); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("a stranger was kept")
		}
	}
	peer, _ := s.connect()
	send(t, peer, "still here")
	expect(t, peer, "still here")
}

func TestTLSDialledConnectionRunsOnTheLoop(t *testing.T) {
	s := serve(t, script{})
	socket := TLSClient(dialBare(s), s.dialling)
	send(t, socket, "a")
	expect(t, socket, "a")
	text, echoed := pattern(4<<20), make(chan string, 1)
	check(t, s.loop.Attach(socket, func(conn *Conn) Handler {
		conn.Write([]byte(text))
		return script{data: func(_ *Conn, input []byte) (int, int) {
			if len(input) < len(text) {
				return 0, len(text)
			}
			echoed <- string(input)
			return len(input), 0
		}}
	}))
	if receive(t, echoed) != text {
		t.Fatal("the echo differs")
	}
}
