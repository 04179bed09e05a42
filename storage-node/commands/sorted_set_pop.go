package commands

import (
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"zpopmin":  lowestScores.pop,
	"zpopmax":  highestScores.pop,
	"bzpopmin": lowestScores.blockingPop,
	"bzpopmax": highestScores.blockingPop,
	"zmpop":    zmpop,
	"bzmpop":   zmpop,
})

// scoreEnd is an end of a sorted set.
type scoreEnd struct {
	highest        bool
	command, event string
}

var (
	lowestScores  = scoreEnd{false, "ZPOPMIN", "zpopmin"}
	highestScores = scoreEnd{true, "ZPOPMAX", "zpopmax"}
)

// take appends count members and their scores to the reply, in pairs if nested, and removes them.
func (e scoreEnd) take(c *engine.Call, key []byte, set *datatype.SortedSet, count int, nested bool) {
	start := 0
	if e.highest {
		start = set.Len() - count
	}
	for member, score := range set.Range(start, start+count, e.highest) {
		if nested {
			c.Array(2)
		}
		c.Bulk(member)
		c.Double(score)
	}
	set.RemoveRange(start, start+count)
	c.Changed(key, engine.EventSortedSet, e.event)
	c.Propagate(e.command, key, c.Number(int64(count)))
}

func (e scoreEnd) pop(c *engine.Call) {
	key := c.Args[1]
	count, counted, ok := popCount(c)
	if !ok {
		return
	}
	switch set, ok := engine.Write[*datatype.SortedSet](c, key); {
	case !ok:
	case set == nil || count == 0:
		c.Array(0)
	case counted:
		count = min(count, set.Len())
		elementsHeader(c, count, true)
		e.take(c, key, set, count, c.RESP3())
	default:
		e.take(c, key, set, 1, true)
	}
}

func (e scoreEnd) blockingPop(c *engine.Call) {
	if key, set := awaitFirstToPop[datatype.SortedSet](c); set != nil {
		c.Array(3)
		c.Bulk(key)
		e.take(c, key, set, 1, false)
	}
}

func zmpop(c *engine.Call) {
	pop, ok := parseMultiPop(c, "min", "max")
	if !ok {
		return
	}
	end := lowestScores
	if pop.fromEnd {
		end = highestScores
	}
	if key, set := firstToPop[datatype.SortedSet](c, pop.keys, pop.timeout); set != nil {
		count := min(pop.count, set.Len())
		c.Array(2)
		c.Bulk(key)
		c.Array(count)
		end.take(c, key, set, count, true)
	}
}
