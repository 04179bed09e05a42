package netloop

import (
	"bytes"
	"io"
	"net"
	"strings"
	"testing"
)

func TestWriteToClosedConnReachesNobody(t *testing.T) {
	closed := make(chan error, 2)
	s := serve(t, script{closed: func(_ *Conn, err error) { closed <- err }})
	_, old := s.connect()
	s.loop.Call(old.Close)
	check(t, receive(t, closed))
	peer, _ := s.connect()
	s.loop.Call(func() { old.Write([]byte("stale")); old.CloseAfterFlush(); old.ResumeReads(); old.Close() })
	send(t, peer, "fresh")
	expect(t, peer, "fresh")
}

func TestFailedWriteClosesOnceAndNotReentrantly(t *testing.T) {
	closed := make(chan error, 2)
	writing := false
	s := serve(t, script{closed: func(_ *Conn, err error) {
		if writing {
			t.Error("OnClose ran inside Write")
		}
		closed <- err
	}})
	peer, conn := s.connect()
	s.loop.Call(conn.PauseReads)
	check(t, peer.(*net.TCPConn).SetLinger(0))
	check(t, peer.Close())
	s.loop.Call(func() {
		writing = true
		for range 2000 {
			conn.Write(make([]byte, 10_000))
		}
		writing = false
	})
	if receive(t, closed) == nil {
		t.Error("OnClose gave no reason")
	}
	s.group.Close()
	if len(closed) > 0 {
		t.Error("OnClose ran twice")
	}
}

func TestBacklogIsCountedAndDrains(t *testing.T) {
	drained := make(chan int, 1)
	s := serve(t, script{drain: func(conn *Conn) { drained <- conn.Unsent() }})
	peer, conn := s.connect()
	text := pattern(32 << 20)
	s.loop.Call(func() {
		for rest := text; rest != ""; rest = rest[1024:] {
			conn.Commit(append(conn.Buffer(), rest[:1024]...))
		}
		conn.NotifyDrain()
	})
	s.loop.Call(func() {
		if conn.Unsent() == 0 || conn.Committed() != uint64(len(text)) {
			t.Errorf("%d unsent of %d committed", conn.Unsent(), conn.Committed())
		}
	})
	expect(t, peer, text)
	if unsent := receive(t, drained); unsent != 0 {
		t.Errorf("OnDrain ran with %d unsent", unsent)
	}
	s.loop.Call(func() {
		if conn.tail != nil || conn.chunks != nil || conn.input != nil || s.loop.buffers.bytes > maxPooledBytes {
			t.Error("memory is still held after the burst")
		}
	})
}

func TestCloseAfterFlushServesAPeerThatKeepsWriting(t *testing.T) {
	text := pattern(16 << 20)
	peer, _ := serve(t, script{data: func(conn *Conn, _ []byte) (int, int) {
		conn.Write([]byte(text))
		conn.CloseAfterFlush()
		return 0, 0
	}}).connect()
	send(t, peer, text)
	expect(t, peer, text)
	expectEOF(t, peer)
}

func TestHeldOutputWaitsForRelease(t *testing.T) {
	s := serve(t, script{})
	peer, conn := s.connect()
	s.loop.Call(func() {
		conn.Write([]byte("one"))
		conn.HoldFrom(conn.Committed())
		conn.Write([]byte("two"))
		conn.CloseAfterFlush()
	})
	expect(t, peer, "one")
	s.loop.Call(func() {
		if conn.Sent() != 3 {
			t.Errorf("%d bytes were sent", conn.Sent())
		}
		conn.Release()
	})
	expect(t, peer, "two")
	expectEOF(t, peer)
}

func TestHugeFrameIsDeliveredOnceAndTakesMemoryAsItArrives(t *testing.T) {
	const size = 32 << 20
	text := pattern(size)
	calls := make(chan int, 1024)
	s := serve(t, script{data: func(conn *Conn, input []byte) (int, int) {
		calls <- len(input)
		if len(input) < size {
			return 0, size
		}
		conn.Write(input[:size])
		return size, 0
	}})
	peer, conn := s.connect()
	send(t, peer, text[:100_000])
	receive(t, calls)
	s.loop.Call(func() {
		if cap(conn.input) > 1<<20 {
			t.Errorf("100 kB of input took %d bytes", cap(conn.input))
		}
	})
	send(t, peer, text[100_000:])
	expect(t, peer, text)
	if len(calls) != 1 {
		t.Errorf("the handler was called %d more times, want 1", len(calls))
	}
}

func TestLeftoversOfTwoConnectionsDoNotMix(t *testing.T) {
	s := serve(t, script{data: func(conn *Conn, input []byte) (int, int) {
		whole := bytes.LastIndexByte(input, '\n') + 1
		conn.Write(input[:whole])
		return whole, 0
	}})
	first, _ := s.connect()
	second, _ := s.connect()
	for _, size := range []int{1, smallInput - 1, smallInput + 1, 5 * readSize} {
		a, b := strings.Repeat("a", size), strings.Repeat("b", size)
		send(t, first, "1\n"+a)
		expect(t, first, "1\n")
		send(t, second, "2\n"+b)
		expect(t, second, "2\n")
		send(t, first, "\n")
		send(t, second, "\n")
		expect(t, first, a+"\n")
		expect(t, second, b+"\n")
	}
}

func TestPauseKeepsInputAndNoticesHangup(t *testing.T) {
	hangups := make(chan struct{}, 8)
	s := serve(t, script{
		data: func(conn *Conn, input []byte) (int, int) {
			conn.Write(input[:1])
			conn.PauseReads()
			return 1, 1000
		},
		hangup: func(*Conn) { hangups <- struct{}{} },
	})
	peer, conn := s.connect()
	send(t, peer, "abc")
	closeWrite(t, peer)
	for _, letter := range []string{"a", "b", "c"} {
		expect(t, peer, letter)
		receive(t, hangups)
		s.loop.Call(conn.ResumeReads)
	}
	expectEOF(t, peer)
}

func TestHalfClosedConnStaysWritable(t *testing.T) {
	ended := make(chan struct{})
	s := serve(t, script{eof: func(*Conn) { close(ended) }})
	peer, conn := s.connect()
	closeWrite(t, peer)
	receive(t, ended)
	s.loop.Call(func() { conn.Write([]byte("late")); conn.CloseAfterFlush() })
	expect(t, peer, "late")
	expectEOF(t, peer)
}

func TestDetachKeepsBothDirectionsInOrder(t *testing.T) {
	peer, _ := serve(t, script{
		data: func(conn *Conn, _ []byte) (int, int) {
			conn.Write([]byte("before "))
			conn.Detach(func(socket net.Conn, err error) {
				if err != nil {
					t.Error(err)
					return
				}
				defer socket.Close()
				_, _ = io.Copy(socket, socket)
			})
			return 1, 0
		},
		closed: func(*Conn, error) { t.Error("OnClose ran for a detached connection") },
	}).connect()
	send(t, peer, "!buffered")
	expect(t, peer, "before buffered")
	send(t, peer, "later")
	expect(t, peer, "later")
}

func TestRequestAndReplyAllocateNothing(t *testing.T) {
	peer, _ := serve(t, script{}).connect()
	message := make([]byte, 100)
	allocations := testing.AllocsPerRun(200, func() {
		_, _ = peer.Write(message)
		_, _ = io.ReadFull(peer, message)
	})
	if allocations > 0 {
		t.Errorf("%v allocations for each request", allocations)
	}
}
