package proxy

import (
	"bytes"
	"slices"
	"time"

	"shoal/internal/resp"
	"shoal/internal/topology"
)

type subscriptions [subscriptionKinds]map[string]struct{}

func (s *subscriptions) add(kind subscriptionKind, name string) {
	if s[kind] == nil {
		s[kind] = map[string]struct{}{}
	}
	s[kind][name] = struct{}{}
}

func (s *subscriptions) has(kind subscriptionKind, name string) bool {
	_, ok := s[kind][name]
	return ok
}

func (s *subscriptions) empty() bool {
	return len(s[channels])+len(s[patterns])+len(s[shardChannels]) == 0
}

// subscriber keeps a client's subscriptions in force on the nodes, whatever
// happens to those. The proxy is the keeper of what is wanted: after any change,
// reconcile works out again which node should have what.
type subscriber struct {
	client *client
	wanted subscriptions
	feeds  map[*backend]*feed
	// source is the node whose published messages are passed on. It is the home,
	// except for a while after the home has changed or been lost: the cluster bus
	// brings every message to every node, so any will do.
	source   *backend
	handover *handover
	// stale asks for a reconcile at the next tick.
	stale bool

	// pending is the command whose reply waits for the nodes to catch up.
	pending      *request
	reply        []byte
	pendingSince time.Duration
}

// feed is a subscriber's connection to one node.
type feed struct {
	tap
	backend *backend
	has     subscriptions
	// unconfirmed counts the PINGs sent after changes. When it is 0, the node has made them all.
	unconfirmed int
	changed     bool
	openedAt    time.Duration
}

func newSubscriber(c *client) *subscriber {
	s := &subscriber{client: c, feeds: map[*backend]*feed{}, source: c.worker.home}
	c.subscriber, c.special = s, true
	c.worker.subscribers[s] = struct{}{}
	c.worker.proxy.subscribed.Add(1)
	return s
}

// close is harmless on a nil subscriber.
func (s *subscriber) close() {
	if s == nil {
		return
	}
	for _, f := range s.feeds {
		f.close()
	}
	c := s.client
	c.subscriber = nil
	c.updateSpecial()
	delete(c.worker.subscribers, s)
	c.worker.proxy.subscribed.Add(-1)
}

// belongs reports whether a node should have a subscription that is wanted.
func (s *subscriber) belongs(kind subscriptionKind, name string, b *backend) bool {
	w := s.client.worker
	switch {
	case isProxyChannel(kind, name) || b.retired:
		return false
	case kind == shardChannels:
		return b == w.owner(w.slotOf([]byte(name)))
	}
	return b == s.source || b == w.home || b.master && !b.failed && mayBeNotification(kind, name)
}

func (s *subscriber) want(kind subscriptionKind, name string) {
	s.wanted.add(kind, name)
	s.place(kind, name)
}

func (s *subscriber) place(kind subscriptionKind, name string) {
	w := s.client.worker
	candidates := []*backend{s.source, w.home}
	if kind == shardChannels {
		candidates = []*backend{w.owner(w.slotOf([]byte(name)))}
	} else if mayBeNotification(kind, name) {
		candidates = w.backends[1:]
	}
	for _, b := range candidates {
		if b == nil {
			s.stale = s.stale || !isProxyChannel(kind, name)
		} else if s.belongs(kind, name, b) {
			s.feed(b).subscribe(kind, name)
		}
	}
}

func (s *subscriber) unwant(kind subscriptionKind, name string) {
	delete(s.wanted[kind], name)
	for _, f := range s.feeds {
		f.unsubscribe(kind, name)
	}
}

func (s *subscriber) feed(b *backend) *feed {
	if f := s.feeds[b]; f != nil {
		return f
	}
	f := &feed{backend: b}
	f.onOpen = func() {
		for kind, names := range f.has {
			for name := range names {
				f.send(subscriptionKind(kind).prefix()+"subscribe", name)
			}
		}
		f.openedAt = s.client.worker.now()
		f.requestConfirmation(true)
		s.advanceHandover()
	}
	f.onFrame = func(frame []byte) { s.hear(f, frame) }
	f.onLost = func(error) { s.lose(f) }
	s.feeds[b] = f
	f.open(b)
	return f
}

func (f *feed) subscribe(kind subscriptionKind, name string) {
	if !f.has.has(kind, name) {
		f.has.add(kind, name)
		f.send(kind.prefix()+"subscribe", name)
	}
}

func (f *feed) unsubscribe(kind subscriptionKind, name string) {
	if f.has.has(kind, name) {
		delete(f.has[kind], name)
		f.send(kind.prefix()+"unsubscribe", name)
	}
}

// send leaves it to onOpen if the connection is not open yet.
func (f *feed) send(command ...string) {
	if f.conn != nil {
		f.changed = true
		f.conn.Commit(resp.AppendCommandStrings(f.conn.Buffer(), command...))
	}
}

func (f *feed) requestConfirmation(always bool) {
	if f.conn != nil && (f.changed || always) {
		f.conn.Write(pingFrame)
		f.changed = false
		f.unconfirmed++
	}
}

func (f *feed) confirmed() bool { return f.conn != nil && f.unconfirmed == 0 }

// confirm gives the present command its reply once the nodes have caught up, so
// that a message published after the reply is sure to be treated accordingly.
// Messages that arrive meanwhile go before the reply if yields is set.
func (s *subscriber) confirm(reply []byte, yields bool) {
	c := s.client
	s.pending, s.reply, s.pendingSince = c.newRequest(nil), bytes.Clone(reply), c.worker.now()
	s.pending.with().yields, c.exclusive = yields, true
	for _, f := range s.feeds {
		f.requestConfirmation(yields)
	}
	s.settle()
}

// settle moves on whatever was waiting for the nodes.
func (s *subscriber) settle() {
	s.advanceHandover()
	c := s.client
	if s.pending == nil {
		return
	}
	// If a node is away for long, the subscription stands, and takes effect when it can.
	if c.worker.now()-s.pendingSince < c.worker.proxy.config.Timeout {
		for _, f := range s.feeds {
			if !f.confirmed() && (f.backend.awaySince == 0 || f.backend == s.source || len(f.has[shardChannels]) > 0) {
				return
			}
		}
		if source := s.feeds[s.source]; s.stale && (len(s.wanted[shardChannels]) > 0 || source == nil || !source.confirmed()) {
			return
		}
	}
	r, reply := s.pending, s.reply
	s.pending, s.reply = nil, nil
	if s.wanted.empty() {
		s.close()
	}
	c.finish(r, reply)
	c.advance()
}

func (s *subscriber) tick(ownersChanged bool) {
	if s.stale || ownersChanged {
		s.reconcile()
	} else if s.pending != nil || s.handover != nil {
		s.settle()
	}
	for _, f := range s.feeds {
		if f.unconfirmed > 0 && s.pending != nil && s.client.worker.clock-s.pendingSince > doubtAfter {
			f.backend.doubt()
		}
	}
}

// reconcile makes the nodes' subscriptions those that are wanted.
func (s *subscriber) reconcile() {
	s.stale = false
	s.chooseSource()
	for kind, names := range s.wanted {
		for name := range names {
			s.place(subscriptionKind(kind), name)
		}
	}
	for b, f := range s.feeds {
		for kind, names := range f.has {
			for name := range names {
				if !s.belongs(subscriptionKind(kind), name, b) {
					f.unsubscribe(subscriptionKind(kind), name)
				}
			}
		}
		if f.has.empty() {
			f.close()
			delete(s.feeds, b)
		} else {
			f.requestConfirmation(false)
		}
	}
	s.settle()
}

func (s *subscriber) lose(f *feed) {
	delete(s.feeds, f.backend)
	f.backend.doubt()
	s.stale = true
	if s.handover != nil && s.handover.to == f {
		s.cancelHandover()
	}
	if f.backend == s.source {
		s.replaceSource()
		if f.conn != nil && s.client.worker.now()-f.openedAt > tickInterval {
			s.reconcile() // Messages are being missed, so it cannot wait for the tick.
		}
	}
}

// hear takes a frame from a node.
func (s *subscriber) hear(f *feed, frame []byte) {
	switch resp.Kind(frame[0]) {
	case resp.KindPush:
		s.hearPush(f, frame)
	case resp.KindSimple:
		f.unconfirmed--
		s.settle()
	case resp.KindError:
		w := s.client.worker
		slot, address, ok := parseRedirect(frame, f.backend.address)
		if !ok {
			f.lose(resp.Error(frame))
			return
		}
		for name := range f.has[shardChannels] {
			if w.slotOf([]byte(name)) == slot {
				delete(f.has[shardChannels], name)
			}
		}
		if owner := w.byAddress[address]; owner != nil && classify(frame, nil) == moved {
			w.learn(slot, owner)
		}
		f.backend.doubt()
		s.stale = true
	}
}

// notifiedBy reports whether a node's keyspace notifications are passed on. A
// source that has been demoted repeats those of its new master, and at first
// the layout may list it as a master without slots.
func (s *subscriber) notifiedBy(b *backend) bool {
	w := s.client.worker
	return b.master && (b != s.source || b == w.home || slices.ContainsFunc(w.layout.Shards, func(shard topology.Shard) bool {
		return shard.Master.Addr == b.address && len(shard.Slots) > 0
	}))
}

func (s *subscriber) hearPush(f *feed, frame []byte) {
	_, _, position := resp.Header(frame)
	next := func() []byte {
		_, length, header := resp.Header(frame[position:])
		start := position + header
		position = start + int(max(length, 0)) + 2
		return frame[start : position-2]
	}
	kind := next()
	switch string(kind) {
	case "pmessage":
		next()
		fallthrough
	case "message":
		channel := next()
		if bytes.HasPrefix(channel, []byte("__key")) && mayBeNotification(channels, string(channel)) {
			if s.notifiedBy(f.backend) {
				s.deliver(frame)
			}
		} else {
			s.hearPublished(f, channel, len(kind) == len("message"), frame)
		}
	case "smessage":
		s.deliver(frame)
	case "sunsubscribe":
		if name := string(next()); f.has.has(shardChannels, name) { // The slot has left the node.
			delete(f.has[shardChannels], name)
			s.reconcile()
		}
	}
}
