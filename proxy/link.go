package proxy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"shoal/internal/buffers"
	"shoal/internal/connection"
	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/proxy/catalog"
)

const (
	// A node that owes a reply is doubted after doubtAfter of silence. If it
	// has lost its slots, or is only a replica, it is given up on after
	// giveUpAfter; otherwise after the proxy's timeout.
	doubtAfter  = 2 * tickInterval
	giveUpAfter = time.Second
	// spareTime is how long an unused private link is kept, and sharedTime an unused shared one.
	spareTime  = 2 * time.Second
	sharedTime = time.Minute
)

var (
	errConnecting = errors.New("the connection to its node is still being made")
	errBacklog    = errors.New("its node is not keeping up")
	errSilent     = errors.New("it stopped answering")
	errLinkClosed = errors.New("the connection was closed")
)

// link is a pipelined connection to a node. A shared link carries the requests
// of many clients. A private one belongs to one client at a time, which may
// block on it or leave state in it. A link outlives its connections: after one
// is lost, connect makes another.
type link struct {
	netloop.BaseHandler
	backend *backend
	lane    *lane
	conn    *netloop.Conn // nil unless open
	scanner resp.Scanner

	// The requests that await replies, oldest first.
	head, tail *request
	// refusal is the first retryable error among the replies that precede head's own.
	refusal []byte
	// scripts are those that have been loaded through this connection.
	scripts map[*catalog.Script]struct{}

	dialing   bool
	dialError error
	redialAt  time.Duration

	received uint64
	progress uint64
	// quiet is how long progress has stood still, and deposed how much of that
	// came after the node lost its place. Both count ticks, so that a proxy
	// which was itself suspended does not blame the node.
	quiet, deposed time.Duration

	lockRefusals

	private   bool
	owner     *client
	nodeID    int64 // the connection's id on the node
	tracking  *connection.Tracking
	companion *tap
	// watching says that the node may still be watching keys for an earlier transaction.
	watching bool
	// strayed says that a transaction may have selected another database.
	strayed bool
	// dropped says that the link is not wanted any more.
	dropped bool
}

// send writes a request, after whatever must precede it.
func (l *link) send(r *request) {
	buffer := l.conn.Buffer()
	r.preceding = r.queued
	if l.private || r.options != nil || l.unacknowledged != nil {
		buffer = l.appendPreamble(buffer, r)
	}
	l.conn.Commit(append(buffers.Grow(buffer, len(r.data)), r.data...))
	r.end, r.state, r.backend = l.conn.Committed(), inFlight, l.backend
	r.client.noteSent(r, l)
	if l.tail == nil {
		l.head, l.quiet, l.deposed = r, 0, 0
	} else {
		l.tail.nextOnLink = r
	}
	l.tail = r
}

// OnData implements netloop.Handler.
func (l *link) OnData(conn *netloop.Conn, input []byte) (consumed, need int) {
	for consumed < len(input) && l.conn == conn {
		length, err := l.scanner.Scan(input[consumed:])
		if err != nil {
			l.lose(err)
		}
		if length == 0 {
			break
		}
		frame := input[consumed : consumed+length]
		consumed += length
		switch r := l.head; {
		case resp.Kind(frame[0]) == resp.KindPush:
			if l.owner != nil {
				l.owner.invalidate(frame)
			} else if !l.private {
				l.noteAside(frame)
			}
		case r == nil:
			l.lose(fmt.Errorf("it sent %.100q unasked", frame))
		case r.preceding > 0:
			r.preceding--
			l.notePreceding(r, frame)
		default:
			if l.head, r.nextOnLink = r.nextOnLink, nil; l.head == nil {
				l.tail = nil
			}
			if l.refusal != nil {
				frame = l.explainAbort(frame)
			}
			if frame[0] == '-' && !l.private {
				l.noteLocked(r, frame)
			} else if frame[0] == '-' && bytes.HasPrefix(frame, []byte(demotedCode)) {
				l.lose(errLinkClosed) // Redis closes it next, and a command sent again here would pass for one that may have run.
			}
			r.client.receive(r, frame)
		}
	}
	l.received += uint64(consumed)
	if len(input)-consumed > maxOutput && l.conn == conn && l.head != nil {
		l.head.client.drop("it asked for a reply that is too big")
		l.lose(errLinkClosed)
	}
	return consumed, l.scanner.Need()
}

// OnEOF implements netloop.Handler.
func (l *link) OnEOF(conn *netloop.Conn) { l.OnClose(conn, errLinkClosed) }

// OnClose implements netloop.Handler.
func (l *link) OnClose(conn *netloop.Conn, err error) {
	if l.conn == conn {
		l.lose(err)
	}
}

// lose closes the connection and settles the requests that were on it.
func (l *link) lose(reason error) {
	l.requeueAside()
	w, conn, lost := l.backend.worker, l.conn, l.head
	var since time.Duration
	if lost != nil {
		if since = max(w.now()-l.quiet, 1); !l.dropped {
			l.backend.doubt()
		}
	}
	conn.Close()
	l.companion.close()
	delete(w.links, l)
	l.backend.spares = slices.DeleteFunc(l.backend.spares, func(spare *link) bool { return spare == l })
	*l = link{backend: l.backend, lane: l.lane, private: l.private, owner: l.owner, tracking: l.tracking, dropped: l.dropped}
	if l.owner != nil {
		l.owner.losePrivate(l)
	}
	for lost != nil {
		r := lost
		lost, r.nextOnLink = r.nextOnLink, nil
		// A node ignores a request, and a transaction, of which it has only a part.
		r.client.abandon(r, r.end <= conn.Sent(), since, reason)
	}
}

// drop closes the link for good.
func (l *link) drop() {
	l.owner, l.dropped = nil, true
	if l.conn != nil {
		l.lose(errLinkClosed)
	}
}

// check runs each tick. It closes the link if it is idle or its node is silent.
func (l *link) check() {
	progress := l.received + uint64(l.conn.Buffered())
	if l.head != nil {
		progress += min(l.conn.Sent(), l.head.end) // A big request takes time to send.
	}
	if progress != l.progress {
		l.progress, l.quiet, l.deposed = progress, 0, 0
		return
	}
	b, timeout := l.backend, l.backend.worker.proxy.config.Timeout
	if l.quiet += tickInterval; !b.master {
		l.deposed += tickInterval
	}
	if l.head == nil && l.aside == nil {
		if b.retired || l.owner == nil && l.quiet > l.idleTime() {
			l.lose(errLinkClosed)
		}
		return
	}
	owed := l.quiet - cmp.Or(l.head, l.aside).mayBlockFor()
	switch {
	case owed >= timeout, l.deposed >= giveUpAfter, l.deposed > 0 && (b.failed || b.retired):
		l.lose(errSilent)
	case owed >= doubtAfter-tickInterval:
		b.doubt()
	}
}

func (l *link) idleTime() time.Duration {
	switch {
	case l.private:
		return spareTime
	case l.lane.laneKey == laneKey{} && l.backend.master:
		return forever
	}
	return sharedTime
}

// forever is longer than any wait, and safe to add to.
const forever = 100 * 365 * 24 * time.Hour
