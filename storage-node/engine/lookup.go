package engine

import (
	"fmt"

	"shoal/internal/command"
	"shoal/storage-node/datatype"
	"shoal/storage-node/store"
)

// WrongType is the error for a key that holds another kind of value.
const WrongType = "WRONGTYPE Operation against a key holding the wrong kind of value"

// locate finds where a key lives. Touching a stripe that is not held would
// corrupt it, so that ends the process instead.
func (c *Call) locate(name []byte) store.Key {
	if sameSlice(name, c.first.Name) {
		return c.first
	}
	key := store.KeyOf(name)
	if !c.Holds(key.Slot) {
		panic(fmt.Sprintf("a command touched a key of slot %d without its lock", key.Slot))
	}
	return key
}

// sameSlice reports whether two slices are the same bytes of memory, and not empty.
func sameSlice(a, b []byte) bool { return len(a) > 0 && len(a) == len(b) && &a[0] == &b[0] }

// live returns a key's entry unless it has expired. A session sees expired keys,
// because its master or log says when they go.
func (c *Call) live(key store.Key, writing bool) *store.Entry {
	entry := c.Engine.keyspace.Get(c.DB, key)
	if entry == nil || !entry.Expired(c.Now) || c.Client.Replays() {
		return entry
	}
	// A write must not hide what its replay would see.
	writing = writing || c.Flags&command.Write != 0
	// For the transaction that has locked it, the key may not have expired yet.
	if writing || c.Engine.mayDelete() && c.Engine.keyLocks.holderOf(key) == nil {
		c.discard(key, ExpiredKeys)
	}
	return nil
}

// Peek returns a key's entry, or nil, without counting that as a use.
func (c *Call) Peek(name []byte) *store.Entry { return c.live(c.locate(name), false) }

// Inspect is Peek, but counts a keyspace hit or miss.
func (c *Call) Inspect(name []byte) *store.Entry {
	entry := c.Peek(name)
	if entry != nil {
		c.counters.add(KeyspaceHits, 1)
	} else {
		c.counters.add(KeyspaceMisses, 1)
		c.Notify(name, EventKeyMiss, "keymiss")
	}
	return entry
}

// Lookup returns a key's entry for reading, or nil.
func (c *Call) Lookup(name []byte) *store.Entry {
	entry := c.Inspect(name)
	if entry != nil {
		c.touch(entry)
	}
	return entry
}

// Find is the Lookup of a write command: it counts neither hit nor miss. The
// value is still only for reading.
func (c *Call) Find(name []byte) *store.Entry {
	entry := c.live(c.locate(name), true)
	if entry != nil {
		c.touch(entry)
	}
	return entry
}

// Writable is Find for a stream that is to be changed through As.
func (c *Call) Writable(name []byte) *store.Entry {
	entry := c.Find(name)
	if entry == nil {
		return nil
	}
	return c.Engine.keyspace.Writable(c.DB, c.locate(name), entry)
}

// Read returns the collection at a key for reading, and nil if there is none.
// If the key holds something else, it replies WRONGTYPE and ok is false.
func Read[T datatype.Object](c *Call, name []byte) (object T, ok bool) {
	return As[T](c, c.Lookup(name))
}

// Write is Read for a collection that may be changed. A change takes effect with
// Changed, which must come before the key is looked up or given an expiry.
func Write[T datatype.Object](c *Call, name []byte) (object T, ok bool) {
	entry := c.Find(name)
	if entry == nil {
		return object, true
	}
	return expect[T](c, c.edit(c.locate(name), entry))
}

// Create returns an empty list, set, sorted set or hash for a key that Write
// found missing. The key comes to exist when Changed follows an addition.
func Create[T datatype.Object](c *Call, name []byte) (object T) {
	return c.create(c.locate(name), object.Kind()).(T)
}

// As returns the collection in an entry, which may be nil, as Read does.
func As[T datatype.Object](c *Call, entry *store.Entry) (object T, ok bool) {
	if entry == nil {
		return object, true
	}
	return expect[T](c, c.view(entry))
}

func expect[T datatype.Object](c *Call, found datatype.Object) (object T, ok bool) {
	if object, ok = found.(T); !ok {
		c.Error(WrongType)
	}
	return object, ok
}

// SetString stores a copy of value, whatever the key held. old is what Find
// returned for it. expiry is a Unix time in milliseconds, or store.NoExpiry.
func (c *Call) SetString(name []byte, old *store.Entry, value []byte, expiry int64) *store.Entry {
	return c.stored(name, old, c.Engine.keyspace.SetString(c.DB, c.locate(name), old, value, expiry))
}

// GrowString returns the bytes of a string for editing, padded with zeros to at
// least length. old is what Find returned: a string, or nil.
func (c *Call) GrowString(name []byte, old *store.Entry, length int) []byte {
	return c.stored(name, old, c.Engine.keyspace.GrowString(c.DB, c.locate(name), old, length)).Value()
}

// SetObject stores a finished collection, whatever the key held, or a stream,
// which the handler may go on filling until it calls Changed.
func (c *Call) SetObject(name []byte, object datatype.Object, expiry int64) *store.Entry {
	key := c.locate(name)
	old := c.live(key, true)
	return c.stored(name, old, c.Engine.keyspace.SetObject(c.DB, key, object, expiry))
}

func (c *Call) stored(name []byte, old, entry *store.Entry) *store.Entry {
	if old == nil {
		entry.SetAccess(c.initialAccess())
		c.Notify(name, EventNew, "new")
	}
	return entry
}

// SetExpiry changes when a key expires. entry is what Find returned, and is no
// longer valid afterwards.
func (c *Call) SetExpiry(name []byte, entry *store.Entry, expiry int64) {
	c.Engine.keyspace.SetExpiry(c.DB, c.locate(name), entry, expiry)
}

// Delete removes a key and reports whether it existed.
func (c *Call) Delete(name []byte) bool {
	key := c.locate(name)
	return c.live(key, true) != nil && c.Engine.keyspace.Delete(c.DB, key)
}

// AlreadyPassed reports whether setting this expiry should delete the key
// instead. On a replica and in a replay it never should.
func (c *Call) AlreadyPassed(expiry int64) bool {
	return expiry <= c.Now && !c.Client.Replays() && !c.Engine.replica.Load()
}
