package engine

import (
	"container/list"
	"slices"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/store"
)

// Blocking works by running a command again. A handler that finds nothing calls
// Block, which queues the client on its keys. Whoever next changes such a key
// runs the waiters' handlers, oldest first, before giving up the locks, so no
// other client can take an element in between. For that, locking a stripe also
// locks the stripes that its waiters need.

// Blocking describes what a command waits for.
type Blocking struct {
	Keys [][]byte
	// Kind is the kind of value that makes another attempt worthwhile.
	Kind datatype.Kind
	// AnyChange also tries again when a key is deleted or takes another kind.
	AnyChange bool
	// Timeout is how long to wait; 0 is for ever. A null array is the reply then.
	Timeout time.Duration
	// Args, if not nil, replace the command's for later attempts.
	Args [][]byte
}

// CanWait reports whether the handler may call Block, Go or TakeOver. Inside a
// transaction, a script or a session it may not, and must answer at once.
func (c *Call) CanWait() bool { return c.depth == 0 && c.Client.link != nil }

// Block makes the client wait, in place of a reply. The handler is run again,
// possibly on another client's goroutine, each time one of the keys is ready;
// if it calls Block again, the client keeps its place and its deadline.
func (c *Call) Block(blocking Blocking) {
	c.waits = true
	if c.waiter != nil {
		return
	}
	if blocking.Args == nil {
		blocking.Args = c.Args
	}
	l := c.Client.link
	w := &waiter{client: c.Client, spec: c.Spec, args: CloneArgs(blocking.Args), locks: c.locks,
		kind: blocking.Kind, anyChange: blocking.AnyChange}
	if blocking.Timeout > 0 {
		w.timer = l.worker.loop.After(blocking.Timeout, func() { w.cancel((*resp.Writer).NullArray) })
	}
	l.wait = w
	c.enqueueWaiter(w, blocking.Keys)
}

func (c *Call) enqueueWaiter(w *waiter, keys [][]byte) {
	e := c.Engine
	for _, name := range keys {
		stripe, id := store.StripeOf(c.locate(name).Slot), keyID{c.DB, string(name)}
		queues := &e.stripes[stripe].waiters
		if queue := queues.byKey[id]; queue == nil || queue.Back().Value != w { // a key may be named twice
			w.places = append(w.places, queues.add(w, stripe, id))
		}
	}
	e.postponed.mutex.Lock()
	e.postponed.blocked[w] = struct{}{}
	e.postponed.mutex.Unlock()
}

// ReadyKey returns the key for which a blocked command is being tried again, and
// nil on its first run.
func (c *Call) ReadyKey() []byte {
	if c.waiter == nil {
		return nil
	}
	return append([]byte{}, c.waiter.readyKey...)
}

// A waiter is a blocked client. Its stripes' locks guard it.
type waiter struct {
	client    *Client
	spec      *command.Spec
	args      [][]byte
	locks     store.LockSet
	kind      datatype.Kind
	anyChange bool
	places    []place // nil once it no longer waits
	readyKey  string
	timer     *time.Timer
	left      atomic.Bool
	vigil     *Vigil // set if it is a Holder that waits
}

// A place is a waiter's position in the queue of one key.
type place struct {
	stripe  int
	id      keyID
	element *list.Element
}

// waiters are the queues of one stripe.
type waiters struct {
	byKey     map[keyID]*list.List
	locks     store.LockSet         // what all of them need
	anyChange int                   // how many wait for any change
	needs     *[store.Stripes]int32 // how many need each stripe
}

func (q *waiters) add(w *waiter, stripe int, id keyID) place {
	if q.byKey == nil {
		q.byKey, q.needs = map[keyID]*list.List{}, new([store.Stripes]int32)
	}
	if q.byKey[id] == nil {
		q.byKey[id] = list.New()
	}
	for i := range w.locks.All() {
		q.needs[i]++
	}
	q.locks |= w.locks
	if w.anyChange {
		q.anyChange++
	}
	return place{stripe, id, q.byKey[id].PushBack(w)}
}

func (q *waiters) remove(w *waiter, p place) {
	if w.anyChange {
		q.anyChange--
	}
	queue := q.byKey[p.id]
	if queue.Remove(p.element); queue.Len() == 0 {
		delete(q.byKey, p.id)
	}
	for i := range w.locks.All() {
		if q.needs[i]--; q.needs[i] == 0 {
			q.locks &^= 1 << i
		}
	}
}

func (c *Call) markReady(key store.Key) {
	queues := c.Engine.stripes[store.StripeOf(key.Slot)].waiters.byKey
	if len(queues) > 0 && queues[keyID{c.DB, string(key.Name)}] != nil {
		if id := (keyID{c.DB, string(key.Name)}); len(c.ready) == 0 || c.ready[len(c.ready)-1] != id {
			c.ready = append(c.ready, id)
		}
	}
}

// serveWaiters runs the commands that wait for the keys in c.ready, and for
// those that they in turn make ready.
func (c *Call) serveWaiters() {
	e := c.Engine
	server := e.newCall(c.Worker)
	server.held, server.ready, c.ready = c.held, c.ready, nil
	for i := 0; i < len(server.ready); i++ {
		id := server.ready[i]
		key := store.KeyOf([]byte(id.name))
		stripe := store.StripeOf(key.Slot)
		queue := e.stripes[stripe].waiters.byKey[id]
		if queue == nil {
			continue
		}
		for element := queue.Front(); element != nil && e.keyLocks.holderOf(key) == nil; {
			w := element.Value.(*waiter)
			element = element.Next()
			if w.ready(id) {
				w.attempt(server, id)
			} else if e.stripes[stripe].waiters.anyChange == 0 && e.keyspace.Get(id.db, key) == nil {
				break // nothing is left, and nobody waits for that
			}
		}
	}
}

// attempt runs the blocked command on c, whose locks cover it, and ends the wait if it answers.
func (w *waiter) attempt(c *Call, ready keyID) {
	if w.left.Load() {
		return
	}
	if w.vigil != nil {
		w.vigil.attempt(c, w, ready)
		return
	}
	failures := c.Engine.barrierFailures.Load()
	c.begin(w.client, nil)
	c.waiter, c.waits, w.readyKey = w, false, ready.name
	c.load(w.spec, w.args)
	switch verdict := c.admit(false); verdict {
	case Postpone:
		return
	case Proceed:
		if w.stalled(c) {
			return
		}
		c.Engine.commands[w.spec.ID].Run(c)
		c.propagateAsSent()
		c.commit()
		c.dependOnHeld()
	default:
		c.Error(string(verdict))
	}
	if !c.waits {
		w.end(c.Buf, c.needed, failures)
	}
}

// stalled reports whether a key that the command does not wait for, such as the
// destination of a move, is locked. It is then tried again later.
func (w *waiter) stalled(c *Call) bool {
	locks := &c.Engine.keyLocks
	for name := range c.AllKeys() {
		holder := locks.holderOf(store.KeyOf(name))
		if holder != nil && !slices.ContainsFunc(w.places, func(p place) bool { return p.id.name == string(name) }) {
			locks.stall(holder, w)
			return true
		}
	}
	return false
}

// end takes the waiter out of its queues and sends its reply. Its locks are held.
func (w *waiter) end(reply []byte, needed, failures uint64) {
	w.leave()
	l := w.client.link
	l.post(func() { l.resume(reply, needed, failures) })
}

func (w *waiter) leave() {
	e := w.client.engine
	for _, p := range w.places {
		e.stripes[p.stripe].waiters.remove(w, p)
	}
	w.places = nil
	if w.timer != nil {
		w.timer.Stop()
	}
	e.postponed.mutex.Lock()
	delete(e.postponed.blocked, w)
	e.postponed.mutex.Unlock()
}

// cancel ends the wait with the given reply, unless it has ended. It runs on the client's loop.
func (w *waiter) cancel(write func(*resp.Writer)) {
	w.client.engine.doSoon(w.locks, func(*Call) {
		if w.places != nil {
			reply := resp.Writer{Protocol: w.client.Protocol}
			write(&reply)
			w.end(reply.Buf, 0, 0)
		}
	})
}

func (w *waiter) recheck() {
	w.client.engine.doSoon(w.locks, func(c *Call) {
		if w.places == nil {
			return
		}
		// Without a ready key only the guards are asked: the handler would
		// refuse a key of another kind, for which a client should keep waiting.
		if at := slices.IndexFunc(w.places, func(p place) bool {
			return w.ready(p.id) && c.Engine.keyLocks.holderOf(store.KeyOf([]byte(p.id.name))) == nil
		}); at >= 0 {
			w.attempt(c, w.places[at].id)
			return
		}
		if w.vigil != nil {
			w.vigil.admit(c, w, w.vigil.Keys)
			return
		}
		c.begin(w.client, nil)
		c.waiter = w
		c.load(w.spec, w.args)
		if verdict := c.admit(false); verdict != Proceed && verdict != Postpone {
			w.end(resp.AppendError(nil, string(verdict)), 0, 0)
		}
	})
}

func (w *waiter) ready(id keyID) bool {
	entry := w.client.engine.keyspace.Get(id.db, store.KeyOf([]byte(id.name)))
	if w.vigil != nil {
		return w.vigil.Ready(id.name, entry)
	}
	return w.anyChange || entry != nil && entry.Kind() == w.kind
}

// abandon makes sure that a client that has left takes no element.
func (w *waiter) abandon(l *connection) {
	w.left.Store(true)
	l.closing = true
	w.cancel(func(*resp.Writer) {})
}

// Unblock ends a client's blocking command or GoBlocked work as if it had timed
// out, or with an error if message is not empty. It reports whether the client was blocked.
func (c *Client) Unblock(message string) bool {
	return c.interruptWait(message) || c.engine.unblock(message, func(other *Client) bool { return other == c })
}

// UnblockAll ends every blocking command with an error. The caller may hold any locks.
func (e *Engine) UnblockAll(message string) { e.unblock(message, func(*Client) bool { return true }) }

func (e *Engine) unblock(message string, chosen func(*Client) bool) (found bool) {
	write := (*resp.Writer).NullArray
	if message != "" {
		write = func(reply *resp.Writer) { reply.Error(message) }
	}
	e.postponed.mutex.Lock()
	defer e.postponed.mutex.Unlock()
	for w := range e.postponed.blocked {
		if w.vigil == nil && chosen(w.client) {
			found = true
			w.client.link.post(func() { w.cancel(write) })
		}
	}
	return found
}
