package commands

import (
	"math"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"zadd":        func(c *engine.Call) { addScores(c, addOptions{}) },
	"zincrby":     func(c *engine.Call) { addScores(c, addOptions{increment: true}) },
	"zrem":        removeEach((*datatype.SortedSet).Remove, engine.EventSortedSet, "zrem"),
	"zcard":       replyLength[datatype.SortedSet],
	"zscore":      askOne(replyScore),
	"zmscore":     askEach(replyScore),
	"zrank":       func(c *engine.Call) { replyRank(c, false) },
	"zrevrank":    func(c *engine.Call) { replyRank(c, true) },
	"zrandmember": zrandmember,
	"zscan":       zscan,
})

// addOptions are those of ZADD.
type addOptions struct {
	onlyNew, onlyExisting bool // NX, XX
	onlyGreater, onlyLess bool // GT, LT
	countUpdates          bool // CH
	increment             bool // INCR
}

// take reads the leading options, and returns the arguments after them.
func (o *addOptions) take(args [][]byte) [][]byte {
	for ; len(args) > 0; args = args[1:] {
		switch option := args[0]; {
		case is(option, "nx"):
			o.onlyNew = true
		case is(option, "xx"):
			o.onlyExisting = true
		case is(option, "gt"):
			o.onlyGreater = true
		case is(option, "lt"):
			o.onlyLess = true
		case is(option, "ch"):
			o.countUpdates = true
		case is(option, "incr"):
			o.increment = true
		default:
			return args
		}
	}
	return args
}

// fault returns what is wrong with the options and so many arguments after them, if anything.
func (o *addOptions) fault(remaining int) string {
	switch {
	case remaining == 0 || remaining%2 != 0:
		return errSyntax
	case o.onlyNew && o.onlyExisting:
		return "ERR XX and NX options at the same time are not compatible"
	case o.onlyGreater && o.onlyLess || o.onlyNew && (o.onlyGreater || o.onlyLess):
		return "ERR GT, LT, and/or NX options at the same time are not compatible"
	case o.increment && remaining > 2:
		return "ERR INCR option supports a single increment-element pair"
	}
	return ""
}

// resolve returns the score that a member is to have, unless the options leave it as it is.
func (o *addOptions) resolve(set *datatype.SortedSet, member []byte, given float64) (score float64, applies bool) {
	if (*o == addOptions{countUpdates: o.countUpdates}) {
		return given, true
	}
	current, exists := set.Score(member)
	if !exists {
		return given, !o.onlyExisting
	}
	if score = given; o.increment {
		score += current
	}
	refused := o.onlyNew || o.onlyGreater && score <= current || o.onlyLess && score >= current
	return score, !refused
}

type scoredMember struct {
	member []byte
	score  float64
}

func addScores(c *engine.Call, options addOptions) {
	args := options.take(c.Args[2:])
	if fault := options.fault(len(args)); fault != "" {
		c.Error(fault)
		return
	}
	var room [8]scoredMember
	members := room[:0]
	for ; len(args) > 0; args = args[2:] {
		score, ok := floatArg(c, args[0])
		if !ok {
			return
		}
		members = append(members, scoredMember{args[1], score})
	}
	addMembers(c, members, options)
}

// addMembers does the work of ZADD on the first key, and replies.
func addMembers(c *engine.Call, members []scoredMember, options addOptions) {
	key := c.Args[1]
	set, ok := writeOrCreate[datatype.SortedSet](c, key)
	if !ok {
		return
	}
	added, updated, score, applies := 0, 0, 0.0, false
	for _, given := range members {
		if score, applies = options.resolve(set, given.member, given.score); !applies {
			continue
		}
		if math.IsNaN(score) {
			c.Error("ERR resulting score is not a number (NaN)")
			return
		}
		if previous, existed := set.Put(given.member, score, &c.Settings.Limits); !existed {
			added++
		} else if previous != score {
			updated++
		}
	}
	event := "zadd"
	switch {
	case options.increment && applies:
		event = "zincr"
		c.Double(score)
	case options.increment:
		c.Null()
	case options.countUpdates:
		c.Int(int64(added + updated))
	default:
		c.Int(int64(added))
	}
	if added+updated > 0 {
		c.Changed(key, engine.EventSortedSet, event)
	}
}

// scoreOf returns the score of a member in a sorted set that may be nil.
func scoreOf(set *datatype.SortedSet, member []byte) (score float64, found bool) {
	if set == nil {
		return 0, false
	}
	return set.Score(member)
}

func replyScore(c *engine.Call, set *datatype.SortedSet, member []byte) {
	if score, found := scoreOf(set, member); found {
		c.Double(score)
	} else {
		c.Null()
	}
}

func replyRank(c *engine.Call, reverse bool) {
	set, ok := readOrEmpty[datatype.SortedSet](c, c.Args[1])
	if !ok {
		return
	}
	switch rank, found := set.Rank(c.Args[2]); {
	case !found:
		c.Null()
	case reverse:
		c.Int(int64(set.Len() - 1 - rank))
	default:
		c.Int(int64(rank))
	}
}

func zrandmember(c *engine.Call) {
	picks, ok := parseRandomPicks(c, "withscores")
	if !ok {
		return
	}
	set, ok := readOrEmpty[datatype.SortedSet](c, c.Args[1])
	if !ok || !picks.begin(c, set.Len()) {
		return
	}
	for member, score := range set.Sample(picks.count, picks.repeats) {
		if picks.element(c, member); picks.paired {
			c.Double(score)
		}
		if picks.overflowed(c) {
			return
		}
	}
}

func zscan(c *engine.Call) {
	scanCollection(c, func(set *datatype.SortedSet, cursor uint64, options *scanOptions) (next uint64, appended int) {
		flat := set.Encoding() == "listpack"
		next = set.Scan(cursor, options.count, func(member []byte, score float64) {
			if !options.matches(member) {
				return
			}
			c.Bulk(member)
			// Redis shows a listpack's scores as it stores them, and whole numbers have no exponent there.
			if flat && math.Abs(score) <= 1<<62 && score == math.Trunc(score) {
				c.BulkInt(int64(score))
			} else {
				var room [32]byte
				c.Bulk(resp.AppendDouble(room[:0], score))
			}
			appended += 2
		})
		return next, appended
	})
}
