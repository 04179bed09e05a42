package proxy

import (
	"context"

	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/proxy/upstream"
)

// tap is a RESP3 connection on which a node talks of its own accord: messages,
// invalidations or monitor lines. It is used once; after it closes, its owner
// makes another.
type tap struct {
	netloop.BaseHandler
	conn    *netloop.Conn // nil until open
	scanner resp.Scanner
	closed  bool
	// nodeID is the connection's id on the node.
	nodeID int64

	onOpen  func()
	onFrame func(frame []byte)
	// onLost runs if the dial fails or the connection is lost, but not after close.
	onLost func(error)
}

// open starts the dial. The caller has set the callbacks.
func (t *tap) open(b *backend) {
	var nodeID int64
	prepare := func(ctx context.Context, session *upstream.Session) error {
		reply, err := session.Require(ctx, upstream.Command{"CLIENT", "ID"})
		nodeID = reply.Int
		return err
	}
	b.dial(laneKey{resp3: true}, prepare, func(conn *netloop.Conn) netloop.Handler {
		if t.closed {
			conn.Close()
		} else {
			t.conn, t.nodeID = conn, nodeID
			t.onOpen()
		}
		return t
	}, t.lose)
}

// OnData implements netloop.Handler.
func (t *tap) OnData(_ *netloop.Conn, input []byte) (consumed, need int) {
	for consumed < len(input) && !t.closed {
		length, err := t.scanner.Scan(input[consumed:])
		if err != nil {
			t.lose(err)
		}
		if length == 0 {
			break
		}
		t.onFrame(input[consumed : consumed+length])
		consumed += length
	}
	return consumed, t.scanner.Need()
}

// OnEOF implements netloop.Handler.
func (t *tap) OnEOF(*netloop.Conn) { t.lose(errLinkClosed) }

// OnClose implements netloop.Handler.
func (t *tap) OnClose(_ *netloop.Conn, err error) { t.lose(err) }

func (t *tap) lose(err error) {
	if !t.closed {
		t.close()
		t.onLost(err)
	}
}

// close is harmless on a nil tap.
func (t *tap) close() {
	if t != nil {
		if t.closed = true; t.conn != nil {
			t.conn.Close()
		}
	}
}
