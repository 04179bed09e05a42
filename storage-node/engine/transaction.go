package engine

import (
	"slices"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/effect"
	"shoal/storage-node/store"
)

// A transaction is the commands between MULTI and EXEC.
type transaction struct {
	commands []queued
	bytes    int
	doomed   bool // a command was refused
	slot     int
	locks    store.LockSet
	flags    command.Flags
	long     bool
}

type queued struct {
	spec *command.Spec
	args [][]byte
}

// InTransaction reports whether the client is between MULTI and the end of EXEC.
func (c *Client) InTransaction() bool { return c.transaction != nil }

// BeginTransaction starts queuing the client's commands.
func (c *Client) BeginTransaction() { c.transaction = &transaction{slot: effect.NoSlot} }

// EndTransaction drops the queued commands, if any, and the WATCHes.
func (c *Client) EndTransaction() {
	c.transaction = nil
	c.Unwatch()
}

// keepsToItself are the commands without keys that need no stripe in a transaction.
var keepsToItself = specSet("select", "ping", "echo", "publish", "unwatch", "time")

func (c *Call) enqueue() {
	t := c.Client.transaction
	c.Simple("QUEUED")
	if t.doomed {
		return
	}
	t.commands = append(t.commands, queued{c.Spec, CloneArgs(c.Args)})
	for _, arg := range c.Args {
		t.bytes += len(arg) + 24
	}
	t.slot, t.locks, t.flags = joinSlots(t.slot, c.Slot), t.locks|c.locks, t.flags|c.Flags
	if len(c.Keys) == 0 && !keepsToItself[c.Spec.ID] {
		t.locks = store.AllStripes
	}
	t.long = t.long || c.Engine.commands[c.Spec.ID].Long
	if l := c.Client.link; l != nil {
		l.checkInput(0)
	}
	c.Flags = 0 // nothing was read
}

// loadTransaction widens an EXEC request to its queued commands and watched
// keys, and reports whether it may run long.
func (c *Call) loadTransaction() bool {
	t := c.Client.transaction
	c.Slot, c.locks, c.Flags = t.slot, t.locks, c.Flags|t.flags
	c.locks |= c.Client.watchedStripes()
	if t.long {
		c.Args = CloneArgs(c.Args)
	}
	return t.long
}

// Exec runs the client's transaction and replies for it.
func (c *Call) Exec() {
	client := c.Client
	t := client.transaction
	if c.steps == nil { // a coordinated one may be tried again
		defer func() { c.Client.EndTransaction() }() // a script may put the call aside, with another Client
	}
	if t.doomed {
		c.Error("EXECABORT Transaction discarded because of previous errors.")
		return
	}
	if c.steps == nil && c.watchFailed() {
		c.NullArray()
		return
	}
	c.Array(len(t.commands))
	outer := c.request
	c.depth++
	for _, q := range t.commands {
		c.load(q.spec, q.args)
		if refusal := c.authorize(); refusal != "" {
			c.flushSteps(false)
			c.refuse(refusal)
			continue
		}
		c.step()
	}
	c.flushSteps(true)
	c.depth--
	c.request = outer
}

func (c *Call) flushSteps(last bool) {
	if c.steps != nil {
		c.steps.Flush(c, last)
	}
}

// A watch is one key that a client has WATCHed.
type watch struct {
	id      keyID
	slot    int
	expired bool // it was already expired, and yet not deleted
}

// Watch makes the client's next EXEC fail if a key changes before it.
func (c *Call) Watch(name []byte) {
	client, key := c.Client, c.locate(name)
	s, id := &c.Engine.stripes[store.StripeOf(key.Slot)], keyID{c.DB, string(name)}
	if client.watchFlag == nil {
		client.watchFlag = new(atomic.Bool)
	}
	if slices.Contains(s.watchers[id], client.watchFlag) {
		return
	}
	expired := c.live(key, false) == nil && c.Engine.keyspace.Get(c.DB, key) != nil
	if s.watchers == nil {
		s.watchers = map[keyID][]*atomic.Bool{}
	}
	s.watchers[id] = append(s.watchers[id], client.watchFlag)
	client.watched = append(client.watched, watch{id, key.Slot, expired})
}

func breakWatches(flags []*atomic.Bool) {
	for _, flag := range flags {
		flag.Store(true)
	}
}

func (c *Call) watchFailed() bool {
	for _, w := range c.Client.watched {
		entry := c.Engine.keyspace.Get(w.id.db, store.KeyIn(w.slot, []byte(w.id.name)))
		if entry != nil && entry.Expired(c.Now) && !w.expired {
			return true
		}
	}
	return c.Client.watchFlag != nil && c.Client.watchFlag.Load()
}

// Unwatch ends the client's WATCHes. The caller may hold any stripes or none, so
// the client only lets go of its flag, and the stripes are cleared of it later.
func (c *Client) Unwatch() {
	if c.foreignWatch != nil {
		c.foreignWatch.Release()
		c.foreignWatch = nil
	}
	flag, watched := c.watchFlag, c.watched
	if flag == nil {
		return
	}
	locks := c.watchedStripes()
	c.watchFlag, c.watched = nil, nil
	e := c.engine
	remove := func(*Call) {
		for _, w := range watched {
			watchers := e.stripes[store.StripeOf(w.slot)].watchers
			watchers[w.id] = slices.DeleteFunc(watchers[w.id], func(other *atomic.Bool) bool { return other == flag })
			if len(watchers[w.id]) == 0 {
				delete(watchers, w.id)
			}
		}
	}
	if c.link != nil {
		c.link.post(func() { e.doSoon(locks, remove) })
	} else {
		go e.Do(locks, remove)
	}
}

func (c *Client) watchedStripes() (locks store.LockSet) {
	for _, w := range c.watched {
		locks |= store.LockOf(w.slot)
	}
	return locks
}

// WatchedKeys returns the keys that the client watches on this node.
func (c *Call) WatchedKeys() (keys [][]byte) {
	for _, w := range c.Client.watched {
		keys = append(keys, []byte(w.id.name))
	}
	return keys
}

// WatchFailed reports whether one of WatchedKeys has changed. It is for a coordinated Call.
func (c *Call) WatchFailed() bool {
	c.lockPatiently(c.Client.watchedStripes())
	defer c.release()
	c.Now = time.Now().UnixMilli()
	return c.watchFailed()
}

// BreakWatches fails the WATCHes in slots that have left the node, where changes
// would go unseen. Every stripe is held.
func (c *Call) BreakWatches(lost func(slot int) bool) {
	for i := range c.Engine.stripes {
		for id, watchers := range c.Engine.stripes[i].watchers {
			if lost(store.KeyOf([]byte(id.name)).Slot) {
				breakWatches(watchers)
			}
		}
	}
}

// ForeignWatch is the coordinator's record of a client's WATCHes on other nodes.
type ForeignWatch interface {
	// Release ends them. It must not block.
	Release()
}

// ForeignWatch returns what SetForeignWatch was given, until Unwatch releases that.
func (c *Client) ForeignWatch() ForeignWatch { return c.foreignWatch }

// SetForeignWatch gives a client that has none its record.
func (c *Client) SetForeignWatch(watch ForeignWatch) { c.foreignWatch = watch }
