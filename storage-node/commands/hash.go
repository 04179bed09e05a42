package commands

import (
	"math/big"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"hset":         hset,
	"hmset":        hmset,
	"hsetnx":       hsetnx,
	"hget":         askOne(replyField),
	"hmget":        askEach(replyField),
	"hexists":      askOne(replyHasField),
	"hstrlen":      askOne(replyFieldLength),
	"hlen":         replyLength[datatype.Hash],
	"hdel":         removeEach((*datatype.Hash).Delete, engine.EventHash, "hdel"),
	"hgetall":      func(c *engine.Call) { replyHash(c, true, true) },
	"hkeys":        func(c *engine.Call) { replyHash(c, true, false) },
	"hvals":        func(c *engine.Call) { replyHash(c, false, true) },
	"hincrby":      hincrby,
	"hincrbyfloat": hincrbyfloat,
	"hrandfield":   hrandfield,
	"hscan":        hscan,
})

func hset(c *engine.Call) {
	if added, ok := setFields(c); ok {
		c.Int(int64(added))
	}
}

func hmset(c *engine.Call) {
	if _, ok := setFields(c); ok {
		c.OK()
	}
}

func setFields(c *engine.Call) (added int, ok bool) {
	if len(c.Args)%2 != 0 {
		c.Error(c.Spec.ArityError())
		return 0, false
	}
	hash, ok := writeOrCreate[datatype.Hash](c, c.Args[1])
	if ok {
		added = hash.SetAll(c.Args[2:], &c.Settings.Limits)
		c.Changed(c.Args[1], engine.EventHash, "hset")
	}
	return added, ok
}

func hsetnx(c *engine.Call) {
	hash, ok := writeOrCreate[datatype.Hash](c, c.Args[1])
	if !ok {
		return
	}
	if _, found := hash.Get(c.Args[2]); found {
		c.Int(0)
		return
	}
	hash.Set(c.Args[2], c.Args[3], &c.Settings.Limits)
	replyChanges(c, 1, engine.EventHash, "hset")
}

// fieldOf returns the value of a field in a hash that may be nil.
func fieldOf(hash *datatype.Hash, field []byte) (value []byte, found bool) {
	if hash == nil {
		return nil, false
	}
	return hash.Get(field)
}

func replyField(c *engine.Call, hash *datatype.Hash, field []byte) {
	if value, found := fieldOf(hash, field); found {
		c.Bulk(value)
	} else {
		c.Null()
	}
}

func replyHasField(c *engine.Call, hash *datatype.Hash, field []byte) {
	_, found := fieldOf(hash, field)
	replyBool(c, found)
}

func replyFieldLength(c *engine.Call, hash *datatype.Hash, field []byte) {
	value, _ := fieldOf(hash, field)
	c.Int(int64(len(value)))
}

func replyHash(c *engine.Call, fields, values bool) {
	hash, ok := readOrEmpty[datatype.Hash](c, c.Args[1])
	if !ok {
		return
	}
	if fields && values {
		c.Map(hash.Len())
	} else {
		c.Array(hash.Len())
	}
	for field, value := range hash.All() {
		if fields {
			c.Bulk(field)
		}
		if values {
			c.Bulk(value)
		}
	}
}

func hincrby(c *engine.Call) {
	key, field := c.Args[1], c.Args[2]
	amount, ok := intArg(c, c.Args[3])
	if !ok {
		return
	}
	hash, ok := writeOrCreate[datatype.Hash](c, key)
	if !ok {
		return
	}
	var number int64
	if value, found := hash.Get(field); found {
		if number, ok = resp.ParseInt(value); !ok {
			c.Error("ERR hash value is not an integer")
			return
		}
	}
	if number, ok = addInt(number, amount); !ok {
		c.Error(errOverflow)
		return
	}
	hash.Set(field, c.Number(number), &c.Settings.Limits)
	c.Changed(key, engine.EventHash, "hincrby")
	c.Int(number)
}

func hincrbyfloat(c *engine.Call) {
	key, field := c.Args[1], c.Args[2]
	amount, ok := parseLongDouble(c.Args[3])
	if !ok {
		c.Error(errNotFloat)
		return
	}
	if amount.IsInf() {
		c.Error("ERR value is NaN or Infinity")
		return
	}
	hash, ok := writeOrCreate[datatype.Hash](c, key)
	if !ok {
		return
	}
	number := new(big.Float)
	if value, found := hash.Get(field); found {
		if number, ok = parseLongDouble(value); !ok {
			c.Error("ERR hash value is not a float")
			return
		}
	}
	sum, ok := addLongDoubles(number, amount)
	if !ok {
		c.Error("ERR increment would produce NaN or Infinity")
		return
	}
	hash.Set(field, sum, &c.Settings.Limits)
	c.Changed(key, engine.EventHash, "hincrbyfloat")
	c.Propagate("HSET", key, field, sum)
	c.Bulk(sum)
}

func hrandfield(c *engine.Call) {
	picks, ok := parseRandomPicks(c, "withvalues")
	if !ok {
		return
	}
	hash, ok := readOrEmpty[datatype.Hash](c, c.Args[1])
	if !ok || !picks.begin(c, hash.Len()) {
		return
	}
	for field, value := range hash.Sample(picks.count, picks.repeats) {
		if picks.element(c, field); picks.paired {
			c.Bulk(value)
		}
		if picks.overflowed(c) {
			return
		}
	}
}

func hscan(c *engine.Call) {
	scanCollection(c, func(hash *datatype.Hash, cursor uint64, options *scanOptions) (next uint64, appended int) {
		next = hash.Scan(cursor, options.count, func(field, value []byte) {
			if options.matches(field) {
				c.Bulk(field)
				c.Bulk(value)
				appended += 2
			}
		})
		return next, appended
	})
}
