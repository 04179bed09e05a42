package proxy

import (
	"bytes"
	"context"
	"errors"
	"strconv"

	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/proxy/catalog"
	"shoal/proxy/upstream"
)

// maxLoadedScripts bounds what a link remembers having loaded.
const maxLoadedScripts = 4096

var (
	askingFrame     = resp.AppendCommandStrings(nil, "ASKING")
	unwatchFrame    = resp.AppendCommandStrings(nil, "UNWATCH")
	cachingYesFrame = resp.AppendCommandStrings(nil, "CLIENT", "CACHING", "YES")
	cachingNoFrame  = resp.AppendCommandStrings(nil, "CLIENT", "CACHING", "NO")
)

// connect returns nil if the link is open. Otherwise it says why not, and sees
// to it that a dial is under way or due.
func (l *link) connect() error {
	switch {
	case l.conn != nil:
		return nil
	case l.dialing:
		return errConnecting
	case l.dialError != nil && l.backend.worker.now() < l.redialAt:
		return l.dialError
	}
	l.dialing = true
	if l.tracking != nil && !l.lane.resp3 {
		l.dialWithCompanion()
	} else {
		l.dial(0)
	}
	return errConnecting
}

// dial opens the connection. Invalidations go to the node's client companionID, if that is not 0.
func (l *link) dial(companionID int64) {
	key, private, tracking, nodes := l.lane.laneKey, l.private, l.tracking, l.backend.worker.proxy.nodes
	var nodeID int64
	prepare := func(ctx context.Context, session *upstream.Session) error {
		var setup []upstream.Command
		if key.toReplica {
			if err := requireSynced(ctx, session); err != nil {
				return err
			}
			setup = append(setup, upstream.Command{"READONLY"})
		}
		if session.Extended {
			setup = append(setup, coordinateCommand(private))
		}
		if tracking != nil {
			setup = append(setup, trackingCommand(tracking, companionID))
		}
		if private {
			setup = append(setup, upstream.Command{"CLIENT", "ID"})
		}
		last, err := session.Require(ctx, setup...)
		if nodeID = last.Int; err == nil && key.rules != "" {
			_, err = session.Require(ctx, loginUnderRules(key.rules, nodes.Password)...)
		}
		return err
	}
	l.backend.dial(key, prepare, func(conn *netloop.Conn) netloop.Handler {
		l.dialing, l.dialError = false, nil
		if l.dropped || companionID != 0 && l.companion == nil {
			conn.Close()
			l.companion.close()
			return l
		}
		l.conn, l.nodeID = conn, nodeID
		l.backend.worker.links[l] = struct{}{}
		l.wakeWaiters()
		return l
	}, l.failDial)
}

func (l *link) failDial(err error) {
	l.companion.close()
	l.companion = nil
	l.dialing, l.dialError, l.redialAt = false, err, l.backend.redialAt()
	if l.lane.toReplica {
		l.redialAt += slowRedialDelay // Nobody waits for a replica.
	}
	l.wakeWaiters()
}

func (l *link) wakeWaiters() {
	if !l.private {
		l.backend.worker.recoverAll()
	} else if l.owner != nil {
		l.owner.recover()
	}
}

// requireSynced refuses a replica that has yet to receive its master's data, and would answer as if empty.
func requireSynced(ctx context.Context, session *upstream.Session) error {
	role, err := session.Require(ctx, upstream.Command{"ROLE"})
	if err == nil && len(role.Elements) == 5 && role.Elements[3].Text != "connected" {
		return &upstream.Refusal{Address: session.Conn.RemoteAddr().String(), Command: "READONLY", Reply: "LOADING it is not in sync"}
	}
	return err
}

// isFinal reports whether waiting is unlikely to overcome a reason for not sending.
func isFinal(err error) bool {
	refusal, ok := errors.AsType[*upstream.Refusal](err)
	return ok && !refusal.Passing()
}

// appendPreamble appends the commands that put the connection in the state that
// a request needs. Their replies are counted in r.preceding, and skipped.
func (l *link) appendPreamble(buffer []byte, r *request) []byte {
	add := func(frame []byte) {
		buffer = append(buffer, frame...)
		r.preceding++
	}
	if l.unacknowledged != nil {
		add(l.unacknowledged)
		l.unacknowledged = nil
	}
	c := r.client
	if l.private && (l.lane != c.lane || l.strayed) {
		add(resp.AppendCommandStrings(nil, "HELLO", strconv.Itoa(c.lane.protocol())))
		add(resp.AppendCommandStrings(nil, "SELECT", strconv.Itoa(c.worker.proxy.nodes.FirstDatabase+c.lane.db)))
		l.lane, l.strayed = c.lane, false
	}
	if l.watching && (c.watch == nil || c.watch.link != l) {
		add(unwatchFrame)
		l.watching = false
	}
	options := r.options
	if options == nil {
		return buffer
	}
	l.strayed = l.strayed || options.selects
	for _, script := range options.scripts {
		if _, loaded := l.scripts[script]; !loaded {
			if l.scripts == nil || len(l.scripts) >= maxLoadedScripts {
				l.scripts = map[*catalog.Script]struct{}{}
			}
			l.scripts[script] = struct{}{}
			add(resp.AppendCommandStrings(nil, "SCRIPT", "LOAD", script.Body))
		}
	}
	if b := options.blocking; b != nil {
		buffer = b.appendPreamble(buffer, l, r)
	}
	if options.caching && l.tracking != nil {
		if l.tracking.OptIn {
			add(cachingYesFrame)
		} else {
			add(cachingNoFrame)
		}
	}
	if options.asking {
		add(askingFrame)
	}
	return buffer
}

// notePreceding looks at a reply that comes before the request's own.
func (l *link) notePreceding(r *request, frame []byte) {
	if r.preceding < r.queued {
		if frame[0] == '-' && l.refusal == nil && classify(frame, nil) != notRefused {
			l.refusal = bytes.Clone(frame)
		}
		return
	}
	if frame[0] == '-' { // The connection is not in the state that the preamble was to give it.
		l.scripts, l.strayed = nil, true
	}
	if r.options != nil && r.options.blocking != nil {
		r.options.blocking.noteStreamEnd(frame)
	}
}

// explainAbort replaces the reply of an EXEC that was aborted by the refusal
// that aborted it, so that the transaction is retried like any other request.
func (l *link) explainAbort(reply []byte) []byte {
	refusal := l.refusal
	if l.refusal = nil; bytes.HasPrefix(reply, []byte("-EXECABORT")) {
		return refusal
	}
	return reply
}
