package commands

import (
	"shoal/storage-node/datatype"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"sadd":        sadd,
	"srem":        removeEach((*datatype.Set).Remove, engine.EventSet, "srem"),
	"scard":       replyLength[datatype.Set],
	"smembers":    smembers,
	"sismember":   askOne(replyIsMember),
	"smismember":  askEach(replyIsMember),
	"smove":       smove,
	"spop":        spop,
	"srandmember": srandmember,
	"sscan":       sscan,
})

func sadd(c *engine.Call) {
	set, ok := writeOrCreate[datatype.Set](c, c.Args[1])
	if !ok {
		return
	}
	added := 0
	for _, member := range c.Args[2:] {
		if set.Add(member, &c.Settings.Limits) {
			added++
		}
	}
	replyChanges(c, added, engine.EventSet, "sadd")
}

func smembers(c *engine.Call) {
	if set, ok := readOrEmpty[datatype.Set](c, c.Args[1]); ok {
		replyMembers(c, set)
	}
}

func replyMembers(c *engine.Call, set *datatype.Set) {
	c.Set(set.Len())
	for member := range set.All() {
		c.Bulk(member)
	}
}

func replyIsMember(c *engine.Call, set *datatype.Set, member []byte) {
	replyBool(c, set != nil && set.Contains(member))
}

func smove(c *engine.Call) {
	sourceKey, targetKey, member := c.Args[1], c.Args[2], c.Args[3]
	source, ok := engine.Write[*datatype.Set](c, sourceKey)
	if !ok {
		return
	}
	if source == nil {
		c.Int(0)
		return
	}
	if _, ok := engine.As[*datatype.Set](c, c.Find(targetKey)); !ok {
		return
	}
	if string(sourceKey) == string(targetKey) {
		replyBool(c, source.Contains(member))
		return
	}
	if !source.Remove(member) {
		c.Int(0)
		return
	}
	c.Changed(sourceKey, engine.EventSet, "srem")
	if target, _ := writeOrCreate[datatype.Set](c, targetKey); target.Add(member, &c.Settings.Limits) {
		c.Changed(targetKey, engine.EventSet, "sadd")
	}
	if c.Slot == effect.ManySlots {
		c.Propagate("SADD", targetKey, member)
		c.Propagate("SREM", sourceKey, member)
	}
	c.Int(1)
}

func spop(c *engine.Call) {
	if count, counted, ok := popCount(c); ok && counted {
		popMembers(c, c.Args[1], count)
	} else if ok {
		popMember(c, c.Args[1])
	}
}

func popMember(c *engine.Call, key []byte) {
	switch set, ok := engine.Write[*datatype.Set](c, key); {
	case set != nil:
		var room [64]byte
		member := set.Pop(room[:0])
		c.Changed(key, engine.EventSet, "spop")
		c.Propagate("SREM", key, member)
		c.Bulk(member)
	case ok:
		c.Null()
	}
}

func popMembers(c *engine.Call, key []byte, count int) {
	switch set, ok := engine.Write[*datatype.Set](c, key); {
	case !ok:
	case set == nil || count == 0:
		c.Set(0)
	case count >= set.Len():
		replyMembers(c, set)
		c.Delete(key)
		c.Changed(key, engine.EventSet, "spop")
		c.Notify(key, engine.EventGeneric, "del")
		c.Propagate("DEL", key)
	default:
		c.Set(count)
		effects := bulkEffects{call: c, name: "SREM", key: key}
		var member []byte
		for range count {
			member = set.Pop(member[:0])
			c.Bulk(member)
			effects.add(member)
		}
		effects.flush()
		c.Changed(key, engine.EventSet, "spop")
	}
}

func srandmember(c *engine.Call) {
	if len(c.Args) > 3 {
		c.Error(errSyntax)
		return
	}
	picks, ok := parseRandomPicks(c, "")
	if !ok {
		return
	}
	set, ok := readOrEmpty[datatype.Set](c, c.Args[1])
	if !ok || !picks.begin(c, set.Len()) {
		return
	}
	for member := range set.Sample(picks.count, picks.repeats) {
		if picks.element(c, member); picks.overflowed(c) {
			return
		}
	}
}

func sscan(c *engine.Call) {
	scanCollection(c, func(set *datatype.Set, cursor uint64, options *scanOptions) (next uint64, appended int) {
		next = set.Scan(cursor, options.count, func(member []byte) {
			if options.matches(member) {
				c.Bulk(member)
				appended++
			}
		})
		return next, appended
	})
}
