package commands

import (
	"math"
	"math/big"
	"strconv"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"get":         get,
	"mget":        mget,
	"getdel":      getdel,
	"strlen":      strlen,
	"getrange":    getrange,
	"substr":      getrange,
	"setrange":    setrange,
	"append":      appendString,
	"incr":        func(c *engine.Call) { increment(c, 1) },
	"decr":        func(c *engine.Call) { increment(c, -1) },
	"incrby":      incrby,
	"decrby":      decrby,
	"incrbyfloat": incrbyfloat,
})

// asString returns the value in an entry, which may be nil. If it is not a
// string, it replies WRONGTYPE and ok is false.
func asString(c *engine.Call, entry *store.Entry) (value []byte, ok bool) {
	switch {
	case entry == nil:
		return nil, true
	case entry.Kind() != datatype.KindString:
		c.Error(engine.WrongType)
		return nil, false
	default:
		return entry.Value(), true
	}
}

// replyString replies with a string, a null or WRONGTYPE, and reports whether it was not the last.
func replyString(c *engine.Call, entry *store.Entry) bool {
	value, ok := asString(c, entry)
	if entry == nil {
		c.Null()
	} else if ok {
		c.Bulk(value)
	}
	return ok
}

// longestString returns the limit on a string that a command builds. A replay
// was checked where it first ran, perhaps against a higher limit.
func longestString(c *engine.Call) int64 {
	const longest = store.MaxStringLength - 16 // a bit field may end past its offset
	if c.Client.Replays() {
		return longest
	}
	return min(c.Settings.ProtoMaxBulkLen, longest)
}

// fitsString replies with an error unless a string of this length is allowed.
func fitsString(c *engine.Call, length, more int64) bool {
	if length > longestString(c)-more {
		c.Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
		return false
	}
	return true
}

func expiryOf(entry *store.Entry) int64 {
	if entry == nil {
		return store.NoExpiry
	}
	return entry.Expiry()
}

func get(c *engine.Call) { replyString(c, c.Lookup(c.Args[1])) }

func mget(c *engine.Call) {
	c.Array(len(c.Args) - 1)
	for _, key := range c.Args[1:] {
		if entry := c.Lookup(key); entry != nil && entry.Kind() == datatype.KindString {
			c.Bulk(entry.Value())
		} else {
			c.Null()
		}
	}
}

func getdel(c *engine.Call) {
	key := c.Args[1]
	if replyString(c, c.Lookup(key)) && c.Delete(key) {
		c.Changed(key, engine.EventGeneric, "del")
		c.Propagate("DEL", key)
	}
}

func strlen(c *engine.Call) {
	if value, ok := asString(c, c.Lookup(c.Args[1])); ok {
		c.Int(int64(len(value)))
	}
}

func getrange(c *engine.Call) {
	first, last, ok := intPair(c, c.Args[2], c.Args[3])
	if !ok {
		return
	}
	value, ok := asString(c, c.Lookup(c.Args[1]))
	if !ok {
		return
	}
	if first < 0 && last < 0 && first > last {
		value = nil
	}
	start, end := clampSpan(first, last, int64(len(value)))
	c.Bulk(value[start:end])
}

// clampSpan turns inclusive offsets into a string, which count from the end if
// negative, into the bounds of a slice. An offset before the start means the start.
func clampSpan(first, last, length int64) (start, end int64) {
	if first < 0 {
		first = max(first+length, 0)
	}
	if last < 0 {
		last = max(last+length, 0)
	}
	end = min(last, length-1) + 1
	return min(first, end), end
}

func setrange(c *engine.Call) {
	key, patch := c.Args[1], c.Args[3]
	offset, ok := intArg(c, c.Args[2])
	if !ok {
		return
	}
	if offset < 0 {
		c.Error("ERR offset is out of range")
		return
	}
	entry := c.Find(key)
	value, ok := asString(c, entry)
	if !ok {
		return
	}
	if len(patch) > 0 {
		if !fitsString(c, offset, int64(len(patch))) {
			return
		}
		value = c.GrowString(key, entry, int(offset)+len(patch))
		copy(value[offset:], patch)
		c.Changed(key, engine.EventString, "setrange")
	}
	c.Int(int64(len(value)))
}

func appendString(c *engine.Call) {
	key, tail := c.Args[1], c.Args[2]
	entry := c.Find(key)
	value, ok := asString(c, entry)
	if !ok || !fitsString(c, int64(len(value)), int64(len(tail))) {
		return
	}
	if entry == nil {
		c.SetString(key, nil, tail, store.NoExpiry)
	} else {
		copy(c.GrowString(key, entry, len(value)+len(tail))[len(value):], tail)
	}
	c.Changed(key, engine.EventString, "append")
	c.Int(int64(len(value) + len(tail)))
}

func incrby(c *engine.Call) {
	if delta, ok := intArg(c, c.Args[2]); ok {
		increment(c, delta)
	}
}

func decrby(c *engine.Call) {
	delta, ok := intArg(c, c.Args[2])
	if delta == math.MinInt64 {
		c.Error("ERR decrement would overflow")
	} else if ok {
		increment(c, -delta)
	}
}

func increment(c *engine.Call, delta int64) {
	key := c.Args[1]
	entry := c.Find(key)
	text, ok := asString(c, entry)
	if !ok {
		return
	}
	var number int64
	if entry != nil {
		if number, ok = resp.ParseInt(text); !ok {
			c.Error(errNotInteger)
			return
		}
	}
	if number, ok = addInt(number, delta); !ok {
		c.Error(errOverflow)
		return
	}
	var digits [20]byte
	c.SetString(key, entry, strconv.AppendInt(digits[:0], number, 10), expiryOf(entry))
	c.Changed(key, engine.EventString, "incrby")
	c.Int(number)
}

func incrbyfloat(c *engine.Call) {
	key := c.Args[1]
	entry := c.Find(key)
	text, ok := asString(c, entry)
	if !ok {
		return
	}
	number := new(big.Float)
	if entry != nil {
		number, ok = parseLongDouble(text)
	}
	delta, deltaOK := parseLongDouble(c.Args[2])
	if !ok || !deltaOK {
		c.Error(errNotFloat)
		return
	}
	if text, ok = addLongDoubles(number, delta); !ok {
		c.Error("ERR increment would produce NaN or Infinity")
		return
	}
	c.SetString(key, entry, text, expiryOf(entry))
	c.Changed(key, engine.EventString, "incrbyfloat")
	c.Propagate("SET", key, text, []byte("KEEPTTL"))
	c.Bulk(text)
}
