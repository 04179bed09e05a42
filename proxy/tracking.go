package proxy

import (
	"bytes"
	"context"
	"slices"
	"strconv"

	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/resp"
	"shoal/proxy/upstream"
)

// A client with tracking on sends all its requests over private links that have
// tracking on too, and the nodes' invalidations are passed on to it. Whenever a
// node may have forgotten what the client read, because a link was lost or
// slots changed hands, the client is told to forget everything.
//
// A RESP2 link cannot carry invalidations, so it redirects them to a companion.

const invalidationChannel = "__redis__:invalidate"

var (
	invalidatePrefix   = []byte(">2\r\n$10\r\ninvalidate\r\n")
	invalidateAllFrame = append(slices.Clip(invalidatePrefix), "_\r\n"...)
)

func (c *client) startTracking(_ *command.Spec, args [][]byte, _ []byte) bool {
	p, old := c.worker.proxy, c.tracking
	if !slices.ContainsFunc(args[3:], func(arg []byte) bool { return command.IsKeyword(arg, "redirect") }) {
		next, errText := connection.ParseTracking(args, old, nil)
		if errText != "" {
			c.respondError(errText)
			return true
		}
		c.setTracking(next)
		c.awaitBroadcast()
		c.respond(okFrame)
		return true
	}
	args = cloneArgs(args)
	var next *connection.Tracking
	var errText string
	c.offLoop(func(_ context.Context, w *resp.Writer) {
		next, errText = connection.ParseTracking(args, old, func(id int64) bool { return p.withClient(id, func(*client) {}) })
		writeOutcome(w, errText)
	}, func(w *resp.Writer) {
		if errText == "" {
			c.setTracking(next)
			c.awaitBroadcast()
			if !c.head.silent {
				c.enqueue(okFrame)
			}
			w.Buf = nil
		}
	})
	return true
}

func (c *client) setTracking(next *connection.Tracking) {
	old := c.tracking
	if old == nil && next == nil {
		return
	}
	c.tracking, c.caching = next, false
	c.dropPrivate()
	if next == nil {
		delete(c.worker.trackers, c)
		c.worker.proxy.tracking.Add(-1)
	} else if old == nil {
		c.worker.trackers[c] = struct{}{}
		c.worker.proxy.tracking.Add(1)
	}
}

// awaitBroadcast holds back further replies until every master has been asked to broadcast.
func (c *client) awaitBroadcast() {
	if c.tracking == nil || !c.tracking.Broadcast {
		return
	}
	for _, b := range c.worker.masters() {
		r := c.newRequest(pingSpec)
		r.slot, r.silent, c.exclusive = homeSlot, true, true
		r.setData(pingFrame)
		r.with().target = b
		c.dispatch(r)
	}
}

// maintainTracking runs each tick.
func (c *client) maintainTracking(ownersChanged bool) {
	missed := ownersChanged && len(c.private) > 0
	c.private = slices.DeleteFunc(c.private, func(l *link) bool {
		gone := l.backend.retired && l.conn == nil
		if gone {
			l.drop()
		}
		return gone
	})
	if c.tracking.Broadcast && c.head == nil {
		whole := true
		for _, b := range c.worker.backends[1:] {
			if b.master && !b.failed && c.privateLink(b).connect() != nil {
				whole = false
			}
		}
		missed = missed || whole && c.trackingGap
		c.trackingGap = !whole
	}
	if missed {
		c.invalidateAll()
	}
}

func trackingCommand(t *connection.Tracking, companionID int64) upstream.Command {
	words := upstream.Command{"CLIENT", "TRACKING", "ON"}
	if companionID != 0 {
		words = append(words, "REDIRECT", strconv.FormatInt(companionID, 10))
	}
	for word, set := range map[string]bool{"BCAST": t.Broadcast, "OPTIN": t.OptIn, "OPTOUT": t.OptOut, "NOLOOP": t.NoLoop} {
		if set {
			words = append(words, word)
		}
	}
	if len(t.Prefixes) > 0 && t.Prefixes[0] != "" { // The empty prefix takes in all the others.
		for _, prefix := range t.Prefixes {
			words = append(words, "PREFIX", prefix)
		}
	}
	return words
}

func (l *link) dialWithCompanion() {
	companion := &tap{}
	companion.onOpen = func() {
		l.companion = companion
		l.dial(companion.nodeID)
	}
	companion.onFrame = func(frame []byte) {
		if l.owner != nil {
			l.owner.invalidate(frame)
		}
	}
	companion.onLost = func(err error) {
		switch l.companion = nil; {
		case l.conn != nil:
			l.lose(err)
		case companion.conn == nil:
			l.failDial(err)
		}
	}
	companion.open(l.backend)
}

func (c *client) invalidateAll() { c.invalidate(invalidateAllFrame) }

// invalidate passes on a node's invalidation, which is in RESP3.
func (c *client) invalidate(frame []byte) {
	if c.tracking == nil || !bytes.HasPrefix(frame, invalidatePrefix) {
		return
	}
	id := c.tracking.Redirect
	if id == 0 {
		if c.lane.resp3 {
			c.push(frame)
		}
		return
	}
	frame, target := bytes.Clone(frame), c.worker.proxy.workerOf(id)
	target.loop.Post(func() {
		if listener := target.clients[id]; listener != nil {
			listener.hearInvalidation(frame)
			return
		}
		c.worker.loop.Post(func() {
			if c.lane.resp3 {
				c.push(resp.AppendInt([]byte(">2\r\n$21\r\ntracking-redir-broken\r\n"), id))
			}
		})
	})
}

// hearInvalidation delivers an invalidation that another client has redirected to this one.
func (c *client) hearInvalidation(frame []byte) {
	if c.lane.resp3 {
		c.push(frame)
	} else if c.subscriber != nil {
		keys := frame[len(invalidatePrefix):]
		if keys[0] == '_' {
			keys = []byte("$-1\r\n")
		}
		c.push(append(resp.AppendBulkString([]byte("*3\r\n$7\r\nmessage\r\n"), invalidationChannel), keys...))
	}
}

func answerCaching(c *client, w *resp.Writer, _ *command.Spec, args [][]byte) {
	errText := c.tracking.CheckCaching(args)
	if errText == "" {
		c.caching, c.special = true, true
	}
	writeOutcome(w, errText)
}

func answerGetRedirect(c *client, w *resp.Writer, _ *command.Spec, _ [][]byte) {
	w.Int(c.tracking.RedirectID())
}

func (c *client) startTrackingInfo(*command.Spec, [][]byte, []byte) bool {
	p, tracking, caching := c.worker.proxy, c.tracking, c.caching
	c.offLoop(func(_ context.Context, w *resp.Writer) {
		id := tracking.RedirectID()
		tracking.WriteInfo(w, caching, id > 0 && !p.withClient(id, func(*client) {}))
	}, nil)
	return true
}
