package replication

import (
	"bufio"
	"context"
	"errors"
	"log/slog"
	"net"
	"strconv"
	"sync/atomic"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/transport"
)

const (
	// A failed link is tried again at once, and then ever less often.
	firstRetry = 20 * time.Millisecond
	lastRetry  = 500 * time.Millisecond
	// heartbeatInterval is how often either end shows an idle peer that it is alive.
	heartbeatInterval = time.Second
)

// linkState is how far a replica is with its master, in the words of ROLE.
type linkState string

const (
	linkDown       linkState = "connect"
	linkConnecting linkState = "connecting"
	linkHandshake  linkState = "handshake"
	linkLoading    linkState = "sync"
	linkUp         linkState = "connected"
)

// link is a replica's tie to one master. Its goroutine connects, synchronises and
// applies the stream, again and again, until it is stopped.
type link struct {
	replication *Replication
	master      config.Master
	address     string
	ctx         context.Context
	cancel      context.CancelFunc
	done        chan struct{}

	up       atomic.Bool  // state == linkUp
	lastRead atomic.Int64 // Unix nanoseconds
	received atomic.Int64 // bytes on this connection

	// Guarded by the Replication's mutex.
	state        linkState
	downSince    time.Time // zero if the link has never been up
	snapshotSize int64     // -1 if the master did not say

	// Only the link's goroutine uses these.
	failover *failover // if the master is yet to be told to take over
	applier  applier
}

func newLink(r *Replication, master config.Master, failover *failover) *link {
	l := &link{replication: r, master: master, failover: failover, state: linkDown, done: make(chan struct{})}
	l.address = net.JoinHostPort(master.Host, strconv.Itoa(master.Port))
	l.ctx, l.cancel = context.WithCancel(r.ctx)
	return l
}

// stop returns once the link will change nothing more.
func (l *link) stop() {
	l.cancel()
	<-l.done
}

func (l *link) run() {
	defer close(l.done)
	var pause time.Duration
	var reported string
	for {
		started := time.Now()
		err := l.connect()
		wasUp := l.up.Load()
		l.setState(linkDown)
		l.reportFailover(err)
		if l.ctx.Err() != nil {
			return
		}
		// Only the cause is compared: the whole text has a new port each time.
		if cause := rootCause(err).Error(); wasUp || cause != reported {
			reported = cause
			slog.Warn("The link to the master is down; trying again until it is back", "master", l.address, "error", err)
		}
		if pause = min(max(2*pause, firstRetry), lastRetry); wasUp && time.Since(started) > lastRetry {
			pause = 0
		}
		select {
		case <-l.ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return err
}

// connect follows the master over one connection, and returns why that ended.
func (l *link) connect() error {
	settings := l.replication.engine.Config.Get()
	l.setState(linkConnecting)
	conn, err := transport.DialMaster(l.ctx, settings, l.address, settings.ReplTimeout)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithCancel(l.ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { conn.Close() })

	l.setState(linkHandshake)
	m := &masterConn{Conn: conn, link: l}
	m.input = bufio.NewReaderSize(m, chunkSize)
	if err := m.introduce(settings); err != nil {
		return err
	}
	answer, err := m.requestStream()
	if err != nil {
		return err
	}
	l.reportFailover(nil)
	go m.beat(ctx)
	if answer.full {
		err = l.loadSnapshot(m, answer)
	} else {
		l.continueAs(answer.id)
	}
	if err != nil {
		return err
	}
	return l.applier.run(m)
}

func (l *link) setState(state linkState) {
	l.replication.mutex.Lock()
	defer l.replication.mutex.Unlock()
	if l.state == linkUp {
		l.downSince = time.Now()
	}
	l.state = state
	l.up.Store(state == linkUp)
}

func (l *link) reportFailover(outcome error) {
	if l.failover != nil {
		l.failover.answered <- outcome
		l.failover = nil
	}
}

// continueAs goes on with the data as it is, in the stream that the master calls id.
func (l *link) continueAs(id string) {
	r := l.replication
	r.mutex.Lock()
	defer r.mutex.Unlock()
	offset := r.backlog.held().end
	slog.Info("Resumed the master's stream", "master", l.address, "offset", offset)
	if id != r.history.id {
		r.history.fork(id, offset)
		r.dropReplicas("it must learn the new replication id")
	}
}

// masterConn is one connection to the master. Every read and write is bounded by repl-timeout.
type masterConn struct {
	net.Conn
	link  *link
	input *bufio.Reader
	// owesAck makes the next read acknowledge first, so that all the requests
	// that came in one packet get one answer.
	owesAck bool
}

func (m *masterConn) Read(buf []byte) (int, error) {
	if m.owesAck {
		m.owesAck = false
		if err := m.acknowledge(); err != nil {
			return 0, err
		}
	}
	if err := m.SetReadDeadline(m.link.replication.deadline()); err != nil {
		return 0, err
	}
	n, err := m.Conn.Read(buf)
	m.link.lastRead.Store(time.Now().UnixNano())
	m.link.received.Add(int64(n))
	m.link.replication.stats.inputBytes.Add(int64(n))
	return n, err
}

func (m *masterConn) send(data []byte) error {
	if err := m.SetWriteDeadline(m.link.replication.deadline()); err != nil {
		return err
	}
	_, err := m.Write(data)
	return err
}

func (m *masterConn) acknowledge() error {
	frame := append(make([]byte, 0, 64), "*3\r\n$8\r\nREPLCONF\r\n$3\r\nACK\r\n"...)
	return m.send(resp.AppendBulkInt(frame, m.link.replication.backlog.held().end))
}

// beat keeps the master from timing this replica out, also while it loads a snapshot.
func (m *masterConn) beat(ctx context.Context) {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	for err := error(nil); err == nil; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if m.link.up.Load() {
			err = m.acknowledge()
		} else {
			err = m.send([]byte("\n"))
		}
	}
	m.Close()
}

// deadline returns when a read or write that starts now has taken too long.
func (r *Replication) deadline() time.Time { return time.Now().Add(r.engine.Config.Get().ReplTimeout) }
