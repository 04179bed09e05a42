package commands

import (
	"bytes"
	"math"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"del":             deleteKeys,
	"unlink":          deleteKeys, // the collector frees every value in the background
	"exists":          func(c *engine.Call) { countKeys(c, c.Inspect) },
	"touch":           func(c *engine.Call) { countKeys(c, c.Lookup) },
	"type":            keyType,
	"rename":          func(c *engine.Call) { rename(c, true) },
	"renamenx":        func(c *engine.Call) { rename(c, false) },
	"copy":            copyKey,
	"move":            moveKey,
	"object|encoding": describeObject(objectEncoding),
	"object|refcount": describeObject(func(c *engine.Call, _ *store.Entry) { c.Int(1) }),
	"object|idletime": describeObject(objectIdleTime),
	"object|freq":     describeObject(objectFrequency),
})

const errSameObject = "ERR source and destination objects are the same"

func deleteKeys(c *engine.Call) {
	var deleted int64
	for _, key := range c.Args[1:] {
		if !c.Delete(key) {
			continue
		}
		deleted++
		c.Changed(key, engine.EventGeneric, "del")
		if c.Slot == effect.ManySlots {
			c.Propagate("DEL", key) // so that each effect stays in one slot
		}
	}
	c.Int(deleted)
}

func countKeys(c *engine.Call, lookup func([]byte) *store.Entry) {
	var found int64
	for _, key := range c.Args[1:] {
		if lookup(key) != nil {
			found++
		}
	}
	c.Int(found)
}

func keyType(c *engine.Call) {
	if entry := c.Inspect(c.Args[1]); entry != nil {
		c.Simple(entry.Kind().String())
	} else {
		c.Simple("none")
	}
}

// storeCopy gives a key the value and expiry of an entry, which stays as it is.
// A large collection shares its chunks with the copy, so this is quick.
func storeCopy(c *engine.Call, key []byte, entry *store.Entry) {
	c.Delete(key)
	var stored *store.Entry
	switch {
	case entry.Kind() != datatype.KindString:
		stored = c.SetObject(key, entry.Object().Clone(), entry.Expiry())
	case entry.Raw():
		copy(c.GrowString(key, nil, len(entry.Value())), entry.Value())
		c.SetExpiry(key, c.Peek(key), entry.Expiry())
		stored = c.Peek(key)
	default:
		stored = c.SetString(key, nil, entry.Value(), entry.Expiry())
	}
	stored.SetAccess(entry.Access())
}

func rename(c *engine.Call, replace bool) {
	from, to := c.Args[1], c.Args[2]
	entry := c.Find(from)
	if entry == nil {
		c.Error(errNoSuchKey)
		return
	}
	renames := !bytes.Equal(from, to) && (replace || c.Find(to) == nil)
	if renames {
		storeCopy(c, to, entry)
		c.Delete(from)
		c.Changed(from, engine.EventGeneric, "rename_from")
		c.Changed(to, engine.EventGeneric, "rename_to")
	}
	if replace {
		c.OK()
	} else {
		replyBool(c, renames)
	}
}

// databaseArg reads the number of a database that exists.
func databaseArg(c *engine.Call, arg []byte) (db int, ok bool) {
	number, ok := intArg(c, arg)
	switch {
	case !ok:
	case number < math.MinInt32 || number > math.MaxInt32:
		c.Error("ERR value is out of range, value must between -2147483648 and 2147483647")
	case number < 0 || number >= int64(c.Engine.Databases()):
		c.Error(errDatabaseRange)
	default:
		return int(number), true
	}
	return 0, false
}

// inDatabase runs work with another database selected. A key has the same slot in all of them.
func inDatabase(c *engine.Call, db int, work func()) {
	selected := c.DB
	c.DB = db
	work()
	c.DB = selected
}

func copyKey(c *engine.Call) {
	from, to, db, replace := c.Args[1], c.Args[2], c.DB, false
	for i := 3; i < len(c.Args); i++ {
		switch {
		case is(c.Args[i], "replace"):
			replace = true
		case is(c.Args[i], "db") && i+1 < len(c.Args):
			i++
			var ok bool
			if db, ok = databaseArg(c, c.Args[i]); !ok {
				return
			}
		default:
			c.Error(errSyntax)
			return
		}
	}
	if db == c.DB && bytes.Equal(from, to) {
		c.Error(errSameObject)
		return
	}
	entry := c.Lookup(from)
	inDatabase(c, db, func() {
		copies := entry != nil && (replace || c.Find(to) == nil)
		if copies {
			storeCopy(c, to, entry)
			c.Changed(to, engine.EventGeneric, "copy_to")
		}
		replyBool(c, copies)
	})
}

func moveKey(c *engine.Call) {
	key := c.Args[1]
	db, ok := databaseArg(c, c.Args[2])
	if !ok {
		return
	}
	if db == c.DB {
		c.Error(errSameObject)
		return
	}
	entry, moves := c.Find(key), false
	inDatabase(c, db, func() {
		if moves = entry != nil && c.Find(key) == nil; moves {
			storeCopy(c, key, entry)
		}
	})
	if moves {
		c.Delete(key)
		c.Changed(key, engine.EventGeneric, "move_from")
		inDatabase(c, db, func() { c.Changed(key, engine.EventGeneric, "move_to") })
	}
	replyBool(c, moves)
}

func describeObject(describe func(*engine.Call, *store.Entry)) engine.Handler {
	return func(c *engine.Call) {
		if entry := c.Inspect(c.Args[2]); entry != nil {
			describe(c, entry)
		} else {
			c.Null()
		}
	}
}

func objectEncoding(c *engine.Call, entry *store.Entry) { c.BulkString(EncodingOf(entry)) }

// EncodingOf returns the name of the encoding that Redis would use for a value.
func EncodingOf(entry *store.Entry) string {
	const longestEmbedded = 44
	if object := entry.Object(); object != nil {
		return object.Encoding()
	}
	if entry.Raw() || len(entry.Value()) > longestEmbedded {
		return "raw"
	}
	if _, isInteger := resp.ParseInt(entry.Value()); isInteger {
		return "int"
	}
	return "embstr"
}

const policySwitchNote = "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust."

func objectIdleTime(c *engine.Call, entry *store.Entry) {
	if c.CountsFrequency() {
		c.Error("ERR An LFU maxmemory policy is selected, idle time not tracked. " + policySwitchNote)
	} else {
		c.Int(c.IdleSeconds(entry))
	}
}

func objectFrequency(c *engine.Call, entry *store.Entry) {
	if c.CountsFrequency() {
		c.Int(c.Frequency(entry))
	} else {
		c.Error("ERR An LFU maxmemory policy is not selected, access frequency not tracked. " + policySwitchNote)
	}
}
