package engine

import (
	"strconv"

	"shoal/storage-node/config"
	"shoal/storage-node/store"
)

// The classes of keyspace notification.
const (
	EventGeneric   = config.EventGeneric
	EventString    = config.EventString
	EventList      = config.EventList
	EventSet       = config.EventSet
	EventHash      = config.EventHash
	EventSortedSet = config.EventSortedSet
	EventStream    = config.EventStream
	EventExpired   = config.EventExpired
	EventEvicted   = config.EventEvicted
	EventKeyMiss   = config.EventKeyMiss
	EventNew       = config.EventNewKey
)

// Changed reports that a key was written or deleted, once the handler has
// finished with it. It stores the changes to a collection, announces the event
// (unless that is empty), breaks WATCH, invalidates client caches, readies blocked
// clients, and marks the command for the effect stream. A list, set, sorted set
// or hash that is now empty is deleted, with a further "del" event.
func (c *Call) Changed(name []byte, class config.Events, event string) {
	key := c.locate(name)
	emptied := class != EventString && c.settle(key)
	c.changed = true
	c.signal(key)
	if event != "" {
		c.Notify(name, class, event)
	}
	if emptied {
		c.Notify(name, EventGeneric, "del")
	}
}

// Altered reports a change that WATCH and client caches do not see, such as one
// to a consumer group. It accounts for memory, readies blocked clients and marks
// the command for the effect stream.
func (c *Call) Altered(name []byte) {
	key := c.locate(name)
	c.settle(key)
	c.changed = true
	c.counters.add(Changes, 1)
	c.markReady(key)
}

// ChangedNode reports a change to what the node holds apart from keys, and marks
// the command for the effect stream.
func (c *Call) ChangedNode() {
	c.changed = true
	c.counters.add(Changes, 1)
}

// signal tells those who wait on a key that it changed.
func (c *Call) signal(key store.Key) {
	c.counters.add(Changes, 1)
	c.written |= store.LockOf(key.Slot)
	s := &c.Engine.stripes[store.StripeOf(key.Slot)]
	if len(s.watchers) > 0 {
		breakWatches(s.watchers[keyID{c.DB, string(key.Name)}])
	}
	if len(s.readers) > 0 || c.Engine.tracking.broadcasts.Load() != nil {
		c.invalidate(s, key.Name)
	}
	c.markReady(key)
}

// discard deletes a key that expired or is evicted, as reason says.
func (c *Call) discard(key store.Key, reason Counter) {
	c.Engine.keyspace.Delete(c.DB, key)
	c.counters.add(reason, 1)
	c.signal(key)
	c.record(key.Slot, "DEL", key.Name, nil)
	if reason == ExpiredKeys {
		c.Notify(key.Name, EventExpired, "expired")
	} else {
		c.Notify(key.Name, EventEvicted, "evicted")
	}
}

// Notify publishes a keyspace notification, if its class is switched on.
func (c *Call) Notify(name []byte, class config.Events, event string) {
	if c.Settings.NotifyKeyspaceEvents&class != 0 {
		c.notify(name, class, event)
	}
}

func (c *Call) notify(name []byte, class config.Events, event string) {
	if scratch := c.Engine.scratch; scratch != nil {
		scratch.record(c.DB, name, class, event)
		return
	}
	if c.Client.quiet {
		return
	}
	channel := func(kind string) []byte {
		return append(strconv.AppendInt([]byte(kind), int64(c.DB), 10), "__:"...)
	}
	if c.Settings.NotifyKeyspaceEvents&config.EventKeyspace != 0 {
		c.Engine.PubSub.Publish(append(channel("__keyspace@"), name...), []byte(event))
	}
	if c.Settings.NotifyKeyspaceEvents&config.EventKeyevent != 0 {
		c.Engine.PubSub.Publish(append(channel("__keyevent@"), event...), name)
	}
}

// Rewrite runs a change to whole databases or slots, made through Keyspace with
// every stripe held: a flush, a swap, a load. Afterwards it breaks the WATCHes
// and readies the blocked clients whose keys it affected, and has clients drop
// their caches. It marks the command for the effect stream.
func (c *Call) Rewrite(change func(*store.Keyspace)) {
	e := c.Engine
	entryOf := func(id keyID) *store.Entry { return e.keyspace.Get(id.db, store.KeyOf([]byte(id.name))) }
	before := map[keyID]*store.Entry{}
	for i := range e.stripes {
		for id := range e.stripes[i].watchers {
			before[id] = entryOf(id)
		}
	}
	keys := e.totalKeys()
	change(e.keyspace)
	c.changed = true
	c.counters.add(Changes, max(keys-e.totalKeys(), 1))
	for i := range e.stripes {
		for id, watchers := range e.stripes[i].watchers {
			if entryOf(id) != before[id] {
				breakWatches(watchers)
			}
		}
		for id := range e.stripes[i].waiters.byKey {
			c.ready = append(c.ready, id)
		}
	}
	e.invalidateAll()
}

func (e *Engine) totalKeys() (keys int) {
	for db := range e.keyspace.Databases() {
		keys += e.keyspace.Usage(db).Keys
	}
	return keys
}
