package commands

import (
	"math"
	"slices"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

// This file holds what the commands of hashes, lists, sets and sorted sets share.

// collection is a pointer to a collection whose zero value is empty.
type collection[T any] interface {
	*T
	datatype.Object
}

// writeOrCreate is engine.Write, but starts an empty collection if the key is
// missing. The key stays missing unless the handler adds to it.
func writeOrCreate[T any, P collection[T]](c *engine.Call, key []byte) (object P, ok bool) {
	if object, ok = engine.Write[P](c, key); ok && object == nil {
		object = engine.Create[P](c, key)
	}
	return object, ok
}

// readOrEmpty is engine.Read, but a missing key reads as an empty collection.
func readOrEmpty[T any, P collection[T]](c *engine.Call, key []byte) (object P, ok bool) {
	if object, ok = engine.Read[P](c, key); ok && object == nil {
		object = new(T)
	}
	return object, ok
}

// replyLength answers HLEN, LLEN, SCARD and ZCARD.
func replyLength[T any, P collection[T]](c *engine.Call) {
	switch object, ok := engine.Read[P](c, c.Args[1]); {
	case object != nil:
		c.Int(int64(object.Len()))
	case ok:
		c.Int(0)
	}
}

// askOne answers a command about one element of a collection, such as HGET. answer gets nil for a missing key.
func askOne[T any, P collection[T]](answer func(c *engine.Call, object P, element []byte)) engine.Handler {
	return func(c *engine.Call) {
		if object, ok := engine.Read[P](c, c.Args[1]); ok {
			answer(c, object, c.Args[2])
		}
	}
}

// askEach is askOne for any number of elements, such as HMGET, and replies with an array.
func askEach[T any, P collection[T]](answer func(c *engine.Call, object P, element []byte)) engine.Handler {
	return func(c *engine.Call) {
		if object, ok := engine.Read[P](c, c.Args[1]); ok {
			c.Array(len(c.Args) - 2)
			for _, element := range c.Args[2:] {
				answer(c, object, element)
			}
		}
	}
}

// removeEach answers HDEL, SREM and ZREM.
func removeEach[T any, P collection[T]](remove func(P, []byte) bool, class config.Events, event string) engine.Handler {
	return func(c *engine.Call) {
		object, ok := engine.Write[P](c, c.Args[1])
		if !ok {
			return
		}
		removed := 0
		for _, element := range c.Args[2:] {
			if object != nil && remove(object, element) {
				removed++
			}
		}
		replyChanges(c, removed, class, event)
	}
}

// replyChanges replies with a number of changes to the first key, and reports them if there are any.
func replyChanges(c *engine.Call, count int, class config.Events, event string) {
	if count > 0 {
		c.Changed(c.Args[1], class, event)
	}
	c.Int(int64(count))
}

// countArg reads an integer that is at least least, with one error for every fault.
func countArg(c *engine.Call, arg []byte, least int64, message string) (count int, ok bool) {
	value, ok := rangeArg(c, arg, least, math.MaxInt64, message)
	return int(value), ok
}

// negatableArg reads an integer whose sign carries a meaning of its own.
func negatableArg(c *engine.Call, arg []byte) (value int64, ok bool) {
	if value, ok = intArg(c, arg); ok && value == math.MinInt64 {
		c.Error("ERR value is out of range, value must between -9223372036854775807 and 9223372036854775807")
		return 0, false
	}
	return value, ok
}

// indexSpan turns inclusive indexes, which count from the end if negative, into the bounds of a slice.
func indexSpan(first, last int64, length int) (start, end int) {
	if first < 0 {
		first = max(first+int64(length), 0)
	}
	if last < 0 {
		last += int64(length)
	}
	if last = min(last, int64(length)-1); first > last {
		return 0, 0
	}
	return int(first), int(last) + 1
}

// scanCollection answers HSCAN, SSCAN and ZSCAN. step appends the elements that
// match to the reply, and returns the next cursor and how many strings it appended.
func scanCollection[T any, P collection[T]](c *engine.Call, step func(P, uint64, *scanOptions) (next uint64, appended int)) {
	cursor, ok := cursorArg(c, c.Args[2])
	if !ok {
		return
	}
	object, ok := engine.Read[P](c, c.Args[1])
	if !ok {
		return
	}
	var options scanOptions
	if object != nil {
		if options, ok = parseScanOptions(c, c.Args[3:], false); !ok {
			return
		}
	}
	c.Array(2)
	start, mark, next, appended := len(c.Buf), c.Begin(), uint64(0), 0
	if object != nil {
		next, appended = step(object, cursor, &options)
	}
	c.EndArray(mark, appended)
	// The cursor comes first in the reply, but is known last.
	var room [32]byte
	c.Buf = slices.Insert(c.Buf, start, resp.AppendBulkInt(room[:0], int64(next))...)
}
