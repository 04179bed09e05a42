package commands

import (
	"time"

	"shoal/internal/command"
	"shoal/storage-node/engine"
)

// This file holds what the pops of lists, sets and sorted sets share.

// popCount reads the count that may follow the key of a pop, which is 1 unless counted.
func popCount(c *engine.Call) (count int, counted, ok bool) {
	switch len(c.Args) {
	case 2:
		return 1, false, true
	case 3:
		count, ok = countArg(c, c.Args[2], 0, "ERR value is out of range, must be positive")
		return count, true, ok
	}
	c.Error(errSyntax)
	return 0, false, false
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

// awaitFirstToPop is firstToPop for a command whose arguments are "key... timeout".
func awaitFirstToPop[T any, P collection[T]](c *engine.Call) (key []byte, object P) {
	last := len(c.Args) - 1
	timeout, ok := timeoutArg(c, c.Args[last])
	if !ok {
		return nil, nil
	}
	return firstToPop[T, P](c, c.Args[1:last], timeout)
}
