package commands

import (
	"math"

	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{"select": selectDatabase})

var _ = defineWith(wholeNode, handlers{
	"dbsize":    func(c *engine.Call) { c.Int(int64(c.Keyspace().Usage(c.DB).Keys)) },
	"flushdb":   func(c *engine.Call) { flush(c, c.DB, c.DB) },
	"flushall":  func(c *engine.Call) { flush(c, 0, c.Engine.Databases()-1) },
	"swapdb":    swapDatabases,
	"randomkey": randomKey,
})

const errDatabaseRange = "ERR DB index is out of range"

func selectDatabase(c *engine.Call) {
	if db, ok := databaseArg(c, c.Args[1]); ok {
		c.DB = db
		c.OK()
	}
}

// flush takes SYNC and ASYNC alike: the keys vanish at once, and their memory in the background.
func flush(c *engine.Call, first, last int) {
	if !isFlushMode(c.Args[1:]) {
		c.Error(errSyntax)
		return
	}
	c.Rewrite(func(keyspace *store.Keyspace) {
		for db := first; db <= last; db++ {
			keyspace.Flush(db)
		}
	})
	c.OK()
}

func swapDatabases(c *engine.Call) {
	a, ok := rangeArg(c, c.Args[1], math.MinInt32, math.MaxInt32, "ERR invalid first DB index")
	if !ok {
		return
	}
	b, ok := rangeArg(c, c.Args[2], math.MinInt32, math.MaxInt32, "ERR invalid second DB index")
	if !ok {
		return
	}
	if min(a, b) < 0 || max(a, b) >= int64(c.Engine.Databases()) {
		c.Error(errDatabaseRange)
		return
	}
	c.Rewrite(func(keyspace *store.Keyspace) { keyspace.Swap(int(a), int(b)) })
	c.OK()
}

func randomKey(c *engine.Call) {
	// A replica cannot delete the expired keys that it draws, so the search is bounded.
	const attempts = 100
	for attempt := 1; ; attempt++ {
		entry := c.Keyspace().Random(c.DB)
		if entry == nil {
			c.Null()
			return
		}
		if c.Peek(entry.Key()) != nil || attempt >= attempts && c.Keyspace().Get(c.DB, store.KeyOf(entry.Key())) != nil {
			c.Bulk(entry.Key())
			return
		}
	}
}
