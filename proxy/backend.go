package proxy

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"time"

	"shoal/internal/netloop"
	"shoal/proxy/upstream"
)

const (
	// redialDelay is the rest after a failed dial. slowRedialDelay replaces it
	// once a node has been away for so long that requests no longer wait for it.
	redialDelay     = 20 * time.Millisecond
	slowRedialDelay = 500 * time.Millisecond
)

// backend is a node, as one worker sees it.
type backend struct {
	worker  *worker
	address string
	index   uint16 // in worker.backends
	master  bool
	failed  bool // the cluster has agreed that it is down
	retired bool // it is no longer in the layout
	// singleSlot is set once the node has shown that it takes only one slot's keys at a time.
	singleSlot bool
	// readers are the replicas that take this master's reads.
	readers []*backend

	links  []*link // the shared ones, by lane
	spares []*link // private ones that no client has

	// awaySince and lastFailure frame the present run of failed dials.
	awaySince, lastFailure time.Duration

	part *request // while a command is being split
}

// lane is the connection state that requests must share to share a link.
type lane struct {
	laneKey
	index int
	// replica is the lane for reading the same way from replicas.
	replica *lane
}

type laneKey struct {
	db    int
	resp3 bool
	// rules are the ACL rules that the node must hold scripts to, if any.
	rules     string
	toReplica bool
}

func (k laneKey) protocol() int {
	if k.resp3 {
		return 3
	}
	return 2
}

func (w *worker) lane(key laneKey) *lane {
	found := w.lanes[key]
	if found == nil {
		found = &lane{laneKey: key, index: len(w.lanes)}
		w.lanes[key] = found
		if !key.toReplica {
			key.toReplica = true
			found.replica = w.lane(key)
		}
	}
	return found
}

// shared returns the link that all of the worker's clients on a lane use. It may not be open.
func (b *backend) shared(lane *lane) *link {
	if lane.index < len(b.links) && b.links[lane.index] != nil {
		return b.links[lane.index]
	}
	b.links = append(b.links, make([]*link, max(lane.index+1-len(b.links), 0))...)
	b.links[lane.index] = &link{backend: b, lane: lane}
	return b.links[lane.index]
}

// borrow returns a link for one client's own use. It may not be open.
func (b *backend) borrow(c *client) *link {
	for index, spare := range slices.Backward(b.spares) {
		if spare.lane == c.lane && c.tracking == nil {
			b.spares = slices.Delete(b.spares, index, index+1)
			spare.owner = c
			return spare
		}
	}
	return &link{backend: b, lane: c.lane, private: true, owner: c, tracking: c.tracking}
}

// retire marks a node that has left the layout. Its links are closed by their
// next check, once they are idle or silent.
func (b *backend) retire() {
	b.retired, b.master = true, false
	b.worker.proxy.away.Delete(b.address)
}

// doubt asks for a fresher layout, because this node is not doing its job.
func (b *backend) doubt() { b.worker.proxy.rule.Doubt(b.address) }

// longAway reports whether dials have been failing for longer than a request would wait.
func (b *backend) longAway() bool {
	return b.awaySince != 0 && b.lastFailure-b.awaySince >= b.worker.proxy.config.Timeout
}

func (b *backend) redialAt() time.Duration {
	if b.longAway() {
		return b.lastFailure + slowRedialDelay
	}
	return b.lastFailure + redialDelay
}

// dialFunc is a netloop.Dialer that already knows where to go.
type dialFunc func(ctx context.Context) (net.Conn, error)

func (f dialFunc) DialContext(ctx context.Context, _, _ string) (net.Conn, error) { return f(ctx) }

// dial opens a connection to the node. prepare runs off the loop, on the
// authenticated session; then either open or failed runs on the loop.
func (b *backend) dial(key laneKey, prepare func(context.Context, *upstream.Session) error,
	open func(*netloop.Conn) netloop.Handler, failed func(error),
) {
	var extended bool
	connect := dialFunc(func(ctx context.Context) (net.Conn, error) {
		session, err := b.worker.proxy.nodes.Dial(ctx, upstream.Target{Address: b.address, DB: key.db}, key.protocol())
		if err != nil {
			return nil, err
		}
		if err := prepare(ctx, session); err != nil {
			session.Close()
			return nil, err
		}
		extended = session.Extended
		return session.Conn, nil
	})
	b.worker.loop.Dial(connect, "tcp", b.address, upstream.DialTimeout,
		func(conn *netloop.Conn) netloop.Handler {
			if _, away := b.worker.proxy.away.LoadAndDelete(b.address); away {
				slog.Info("a node answers again", "node", b.address)
			}
			b.singleSlot, b.awaySince = !extended, 0
			return open(conn)
		},
		func(err error) {
			b.noteFailure(err)
			failed(err)
		})
}

func (b *backend) noteFailure(err error) {
	w := b.worker
	now := w.now()
	fresh := b.awaySince == 0 || now-b.lastFailure > w.proxy.config.Timeout+upstream.DialTimeout
	b.lastFailure = now
	if _, refused := errors.AsType[*upstream.Refusal](err); refused {
		return
	}
	if fresh {
		b.awaySince = now
		if _, logged := w.proxy.away.LoadOrStore(b.address, true); !logged {
			slog.Warn("cannot reach a node", "node", b.address, "error", err)
		}
	}
	b.doubt()
	if w.learned {
		w.adopt(w.layout) // It may have been a stale redirect that led here.
	}
}
