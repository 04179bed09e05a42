package netloop

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

func TestDeferRunsBeforeOutputIsWritten(t *testing.T) {
	sent := make(chan uint64, 1)
	peer, _ := serve(t, script{data: func(conn *Conn, input []byte) (int, int) {
		conn.Write(input)
		conn.Loop().Defer(func() { sent <- conn.Sent() })
		return len(input), 0
	}}).connect()
	send(t, peer, "x")
	expect(t, peer, "x")
	if count := receive(t, sent); count != 0 {
		t.Errorf("%d bytes were written first", count)
	}
}

func TestEndlessTasksDoNotStarveConnections(t *testing.T) {
	s := serve(t, script{})
	var post, postpone func()
	post = func() { s.loop.Post(post) }
	postpone = func() { s.loop.Defer(postpone) }
	s.loop.Call(func() { post(); postpone() })
	peer, _ := s.connect()
	send(t, peer, "alive")
	expect(t, peer, "alive")
}

func TestPostKeepsOrderAndLosesNothing(t *testing.T) {
	s := serve(t, script{})
	var next [4]int
	var posters sync.WaitGroup
	for poster := range next {
		posters.Go(func() {
			for number := range 5000 {
				s.loop.Post(func() {
					if next[poster] == number {
						next[poster]++
					}
				})
			}
		})
	}
	posters.Wait()
	s.group.Close()
	if next != [4]int{5000, 5000, 5000, 5000} {
		t.Errorf("tasks run in order: %v", next)
	}
	if s.loop.Post(func() {}) {
		t.Error("a closed loop took a task")
	}
}

func TestEveryRepeats(t *testing.T) {
	ticks := make(chan struct{})
	serve(t, script{}).loop.Every(time.Millisecond, func() {
		select {
		case ticks <- struct{}{}:
		default:
		}
	})
	for range 3 {
		receive(t, ticks)
	}
}

func TestPanicIsLoggedAndClosesOnlyItsConnection(t *testing.T) {
	listener, err := net.Listen("unix", filepath.Join(t.TempDir(), "s"))
	check(t, err)
	var log strings.Builder
	s := serveOn(t, listener, Options{Logger: slog.New(slog.NewTextHandler(&log, nil))},
		script{data: func(conn *Conn, input []byte) (int, int) {
			if input[0] == '!' {
				panic("out of cheese")
			}
			return script{}.OnData(conn, input)
		}})
	victim, _ := s.connect()
	other, _ := s.connect()
	send(t, victim, "!")
	expectEOF(t, victim)
	s.loop.Call(func() { panic("in a task") })
	send(t, other, "fine")
	expect(t, other, "fine")
	s.group.Close()
	if !strings.Contains(log.String(), "out of cheese") || !strings.Contains(log.String(), "in a task") {
		t.Errorf("the log lacks a panic: %s", log.String())
	}
}

// awkwardListener runs out of descriptors a few times.
type awkwardListener struct {
	net.Listener
	failures int
}

func (l *awkwardListener) Accept() (net.Conn, error) {
	if l.failures > 0 {
		l.failures--
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

func TestAcceptSurvivesErrors(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	s := serveOn(t, &awkwardListener{listener, 3}, Options{Logger: slog.New(slog.DiscardHandler)}, script{})
	peer, conn := s.connect()
	if conn.RemoteAddr().String() != peer.LocalAddr().String() {
		t.Errorf("the remote address is %v, want %v", conn.RemoteAddr(), peer.LocalAddr())
	}
	text := pattern(1 << 20)
	send(t, peer, text)
	closeWrite(t, peer)
	expect(t, peer, text)
	expectEOF(t, peer)
}

type silentDialer struct{}

func (silentDialer) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func TestDialFromTheLoop(t *testing.T) {
	s := serve(t, script{})
	replies, failures := make(chan string, 1), make(chan error, 1)
	open := func(conn *Conn) Handler {
		conn.Write([]byte("?"))
		return script{data: func(_ *Conn, input []byte) (int, int) {
			replies <- string(input)
			return len(input), 0
		}}
	}
	failed := func(err error) { failures <- err }
	s.loop.Call(func() {
		s.loop.Dial(&net.Dialer{}, "tcp", s.address.String(), patience, open, failed)
		s.loop.Dial(silentDialer{}, "tcp", s.address.String(), time.Millisecond, open, failed)
	})
	if reply := receive(t, replies); reply != "?" {
		t.Errorf("the echo was %q", reply)
	}
	if err := receive(t, failures); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("the silent dial failed with %v", err)
	}
}

func TestCloseEndsConnectionsAndFreesThePort(t *testing.T) {
	closed := make(chan error, 1)
	s := serve(t, script{closed: func(_ *Conn, err error) { closed <- err }})
	peer, _ := s.connect()
	s.group.Close()
	if err := receive(t, closed); !errors.Is(err, ErrStopped) {
		t.Errorf("OnClose got %v", err)
	}
	expectEOF(t, peer)
	again, err := net.Listen("tcp", s.address.String())
	check(t, err)
	check(t, again.Close())
}
