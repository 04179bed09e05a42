package commands

import (
	"math"
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

// This file holds what the commands of hashes, lists, sets and sorted sets share.

const errNotPositive = "ERR value is out of range, must be positive"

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

// popCount reads the count that may follow the key of a pop, which is 1 without it.
func popCount(c *engine.Call) (count int, ok bool) {
	if len(c.Args) < 3 {
		return 1, true
	}
	return countArg(c, c.Args[2], 0, errNotPositive)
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

// pairHeader starts a pair in an array of them, which RESP2 flattens.
func pairHeader(c *engine.Call) {
	if c.RESP3() {
		c.Array(2)
	}
}

// elementsHeader starts an array of count elements, or of as many pairs.
func elementsHeader(c *engine.Call, count int, paired bool) {
	if paired && !c.RESP3() {
		count *= 2
	}
	c.Array(count)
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

// multiPop holds the arguments of LMPOP, ZMPOP and their blocking forms.
type multiPop struct {
	keys    [][]byte
	fromEnd bool // the second of the two words was given
	count   int
	timeout time.Duration
}

// parseMultiPop reads "[timeout] numkeys key... start|end [COUNT count]".
func parseMultiPop(c *engine.Call, start, end string) (pop multiPop, ok bool) {
	args, blocking := c.Args[1:], c.Spec.Is(command.Blocking)
	if blocking {
		args = args[1:]
	}
	keyCount, ok := countArg(c, args[0], 1, "ERR numkeys should be greater than 0")
	if !ok {
		return pop, false
	}
	if keyCount > len(args)-2 || !is(args[1+keyCount], start) && !is(args[1+keyCount], end) {
		c.Error(errSyntax)
		return pop, false
	}
	pop = multiPop{keys: args[1 : 1+keyCount], fromEnd: is(args[1+keyCount], end), count: 1}
	if args = args[2+keyCount:]; len(args) > 1 && is(args[0], "count") {
		if pop.count, ok = countArg(c, args[1], 1, "ERR count should be greater than 0"); !ok {
			return pop, false
		}
		args = args[2:]
	}
	if len(args) > 0 {
		c.Error(errSyntax)
		return pop, false
	}
	if blocking {
		pop.timeout, ok = timeoutArg(c, c.Args[1])
	}
	return pop, ok
}

// firstToPop returns the first of keys that holds a collection, to be written.
// Otherwise it returns nil, having replied or, for a blocking command, made the
// client wait. A client that has waited is served from the key that woke it.
func firstToPop[T any, P collection[T]](c *engine.Call, keys [][]byte, timeout time.Duration) (key []byte, object P) {
	ready := c.ReadyKey()
	for _, key := range keys {
		if ready != nil && string(key) != string(ready) {
			continue
		}
		if object, ok := engine.Write[P](c, key); !ok || object != nil {
			return key, object
		}
	}
	if c.Spec.Is(command.Blocking) && c.CanWait() {
		c.Block(engine.Blocking{Keys: keys, Kind: P(new(T)).Kind(), Timeout: timeout})
	} else {
		c.NullArray()
	}
	return nil, nil
}
