package engine

import (
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/store"
)

// Much of a simple command's time is spent waiting for memory. So where a client
// has sent a pipeline, its loop looks at the next few requests, and has the
// keyspace fetch their first keys together. That is only a hint: each request is
// then parsed and run as if nobody had looked.

const (
	// lookaheadBytes bounds how much input is parsed twice.
	lookaheadBytes = 32 << 10
	// fewestWarmed is the number of stripes from which fetching keys together pays.
	fewestWarmed = 3
)

var lookaheadLimits = resp.Limits{Bulk: lookaheadBytes, Arguments: 64, Inline: 32}

type lookahead struct {
	keys      []store.Key // located, for requests that are still to run
	room      [store.WarmBatch]store.Key
	arguments [][]byte
	positions []int
	loaded    uint64 // keeps the compiler from dropping the loads
}

// lookAhead warms the keys of a request and of those that follow it in rest. It
// returns the length of the requests that it looked at there.
func (c *Call) lookAhead(args [][]byte, rest []byte) (covered int) {
	a, parser := &c.ahead, resp.Parser{Limits: &lookaheadLimits}
	a.keys, rest = a.room[:0], rest[:min(len(rest), lookaheadBytes)]
	stripes := a.note(args)
	// It stops at an inline request, because parsing one changes its bytes.
	for count := 1; count < store.WarmBatch && covered < len(rest) && rest[covered] == '*'; count++ {
		var n int
		if a.arguments, n, _ = parser.Parse(rest[covered:], a.arguments); n == 0 {
			break
		}
		stripes |= a.note(a.arguments)
		covered += n
	}
	if e := c.Engine; stripes.Len() >= fewestWarmed {
		held := e.locks.TryLock(stripes)
		if e.busy.Load() == nil {
			c.warm(a.keys, held, held == stripes)
		}
		e.locks.Unlock(held)
	}
	return covered
}

// warm fetches those of the keys whose stripes are held.
func (c *Call) warm(keys []store.Key, held store.LockSet, all bool) {
	if !all {
		var room [store.WarmBatch]store.Key
		keys = slices.DeleteFunc(append(room[:0], keys...), func(key store.Key) bool { return held&store.LockOf(key.Slot) == 0 })
	}
	var sum uint64
	for i := range keys {
		sum += c.counters.operations[keys[i].Slot]
	}
	c.ahead.loaded = sum + uint64(c.Engine.keyspace.Warm(c.DB, keys))
}

// note locates the first key of a request, if it has one, and returns its stripe.
func (a *lookahead) note(args [][]byte) store.LockSet {
	spec := command.Lookup(args)
	if spec == nil || !spec.AcceptsCount(len(args)) || len(args) > lookaheadLimits.Arguments {
		return 0
	}
	if a.positions = spec.Keys(args, a.positions[:0]); len(a.positions) == 0 {
		return 0
	}
	key := store.KeyOf(args[a.positions[0]])
	a.keys = append(a.keys, key)
	return store.LockOf(key.Slot)
}

// locate is store.KeyOf, but saves the work where the look ahead has done it.
func (a *lookahead) locate(name []byte) (key store.Key) {
	if len(a.keys) == 0 || !sameSlice(name, a.keys[0].Name) {
		return store.KeyOf(name)
	}
	key, a.keys = a.keys[0], a.keys[1:]
	return key
}

// forget lets go of the input.
func (a *lookahead) forget() {
	if a.keys != nil {
		a.keys, a.room = nil, [store.WarmBatch]store.Key{}
		clear(a.arguments[:cap(a.arguments)])
	}
}
