package commands

import (
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"zrange":           replyRange(rangeQuery{flexible: true}),
	"zrevrange":        replyRange(rangeQuery{reverse: true}),
	"zrangebyscore":    replyRange(rangeQuery{kind: byScore}),
	"zrevrangebyscore": replyRange(rangeQuery{kind: byScore, reverse: true}),
	"zrangebylex":      replyRange(rangeQuery{kind: byMember}),
	"zrevrangebylex":   replyRange(rangeQuery{kind: byMember, reverse: true}),
	"zrangestore":      zrangestore,
	"zcount":           countRange(byScore),
	"zlexcount":        countRange(byMember),
	"zremrangebyrank":  removeRange(byRank, "zremrangebyrank"),
	"zremrangebyscore": removeRange(byScore, "zremrangebyscore"),
	"zremrangebylex":   removeRange(byMember, "zremrangebylex"),
})

// rangeQuery is ZRANGE or one of its older forms.
type rangeQuery struct {
	flexible bool // options choose the kind and the direction
	stores   bool

	kind          rangeKind
	reverse       bool
	withScores    bool
	offset, limit int64 // a negative limit is none
}

func (q *rangeQuery) parseOptions(c *engine.Call, args [][]byte) (ok bool) {
	for q.limit = -1; len(args) > 0; args = args[1:] {
		switch option := args[0]; {
		case is(option, "withscores") && !q.stores:
			q.withScores = true
		case is(option, "limit") && len(args) > 2:
			if q.offset, q.limit, ok = intPair(c, args[1], args[2]); !ok {
				return false
			}
			args = args[2:]
		case is(option, "rev") && q.flexible && !q.reverse:
			q.reverse = true
		case is(option, "byscore") && q.flexible && q.kind == byRank:
			q.kind = byScore
		case is(option, "bylex") && q.flexible && q.kind == byRank:
			q.kind = byMember
		default:
			c.Error(errSyntax)
			return false
		}
	}
	switch {
	case q.kind == byRank && q.limit != -1:
		c.Error(errSyntax + ", LIMIT is only supported in combination with either BYSCORE or BYLEX")
	case q.kind == byMember && q.withScores:
		c.Error(errSyntax + ", WITHSCORES not supported in combination with BYLEX")
	default:
		return true
	}
	return false
}

// run reads "key start stop options..." and returns the set, or nil after an error, and the ranks asked for.
func (q *rangeQuery) run(c *engine.Call, args [][]byte) (set *datatype.SortedSet, start, end int) {
	if !q.parseOptions(c, args[3:]) {
		return nil, 0, 0
	}
	low, high := args[1], args[2]
	if q.reverse && q.kind != byRank {
		low, high = high, low
	}
	bounds, ok := parseMemberRange(c, q.kind, low, high)
	if !ok {
		return nil, 0, 0
	}
	if set, ok = readOrEmpty[datatype.SortedSet](c, args[0]); !ok {
		return nil, 0, 0
	}
	start, end = bounds.ranks(set)
	switch {
	case q.kind == byRank && q.reverse:
		return set, set.Len() - end, set.Len() - start
	case q.kind == byRank:
		return set, start, end
	case q.offset < 0 || q.offset >= int64(end-start):
		return set, 0, 0
	}
	offset := int(q.offset)
	count := end - start - offset
	if q.limit >= 0 {
		count = int(min(q.limit, int64(count)))
	}
	if q.reverse {
		return set, end - offset - count, end - offset
	}
	return set, start + offset, start + offset + count
}

func replyRange(form rangeQuery) engine.Handler {
	return func(c *engine.Call) {
		query := form
		if set, start, end := query.run(c, c.Args[1:]); set != nil {
			replyRanks(c, set, start, end, query.reverse, query.withScores)
		}
	}
}

func replyRanks(c *engine.Call, set *datatype.SortedSet, start, end int, reverse, withScores bool) {
	elementsHeader(c, end-start, withScores)
	for member, score := range set.Range(start, end, reverse) {
		if withScores {
			pairHeader(c)
			c.Bulk(member)
			c.Double(score)
		} else {
			c.Bulk(member)
		}
	}
}

func zrangestore(c *engine.Call) {
	query := rangeQuery{flexible: true, stores: true}
	set, start, end := query.run(c, c.Args[2:])
	if set == nil {
		return
	}
	result := datatype.NewSortedSet()
	for member, score := range set.Range(start, end, query.reverse) {
		result.Add(member, score, &c.Settings.Limits)
	}
	storeResult(c, c.Args[1], result, engine.EventSortedSet, "zrangestore")
}

func countRange(kind rangeKind) engine.Handler {
	return func(c *engine.Call) {
		bounds, ok := parseMemberRange(c, kind, c.Args[2], c.Args[3])
		if !ok {
			return
		}
		if set, ok := readOrEmpty[datatype.SortedSet](c, c.Args[1]); ok {
			start, end := bounds.ranks(set)
			c.Int(int64(end - start))
		}
	}
}

func removeRange(kind rangeKind, event string) engine.Handler {
	return func(c *engine.Call) {
		bounds, ok := parseMemberRange(c, kind, c.Args[2], c.Args[3])
		if !ok {
			return
		}
		switch set, ok := engine.Write[*datatype.SortedSet](c, c.Args[1]); {
		case set != nil:
			start, end := bounds.ranks(set)
			set.RemoveRange(start, end)
			replyChanges(c, end-start, engine.EventSortedSet, event)
		case ok:
			c.Int(0)
		}
	}
}
