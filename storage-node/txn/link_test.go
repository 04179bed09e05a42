package txn

import (
	"net"
	"os"
	"sync/atomic"
	"testing"
	"time"
)

// thawedConn is a socket as a process finds it that has stood still for longer
// than a lease: its deadline has passed, and yet there is input.
type thawedConn struct {
	net.Conn
	deadlines int
	input     string
}

func (c *thawedConn) SetReadDeadline(time.Time) error {
	c.deadlines++
	return nil
}

func (c *thawedConn) Read(buffer []byte) (int, error) {
	if c.deadlines == 1 || c.input == "" {
		return 0, os.ErrDeadlineExceeded
	}
	n := copy(buffer, c.input)
	c.input = c.input[n:]
	return n, nil
}

func TestAStalledNodeStillGetsTheAnswerThatWaitsForIt(t *testing.T) {
	l := newLink(&thawedConn{input: "*1\r\n$2\r\nOK\r\n"}, new(atomic.Int64))
	if answer, err := l.receive(); !answer.is(answerOK) {
		t.Errorf("got %q, %v", answer, err)
	}
	if answer, err := l.receive(); err == nil {
		t.Errorf("a silent link gave %q", answer)
	}
}
