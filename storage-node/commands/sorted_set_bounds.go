package commands

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"shoal/internal/resp"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

// rangeKind is what the two ends of a range of a sorted set are given in.
type rangeKind uint8

const (
	byRank rangeKind = iota
	byScore
	byMember
)

// rangeBound is one end of a range.
type rangeBound struct {
	rank      int64
	score     float64 // by member, infinite for "-" and "+"
	member    []byte
	exclusive bool
}

// memberRange is a range of a sorted set. Every command turns it into ranks first.
type memberRange struct {
	kind      rangeKind
	low, high rangeBound
}

func parseMemberRange(c *engine.Call, kind rangeKind, low, high []byte) (r memberRange, ok bool) {
	r.kind = kind
	if kind == byRank {
		r.low.rank, r.high.rank, ok = intPair(c, low, high)
		return r, ok
	}
	parse, message := parseScoreBound, "ERR min or max is not a float"
	if kind == byMember {
		parse, message = parseMemberBound, "ERR min or max not valid string range item"
	}
	if r.low, ok = parse(low); ok {
		r.high, ok = parse(high)
	}
	if !ok {
		c.Error(message)
	}
	return r, ok
}

func parseScoreBound(arg []byte) (bound rangeBound, ok bool) {
	arg, bound.exclusive = bytes.CutPrefix(arg, []byte("("))
	bound.score, _, ok = parseLooseFloat(arg)
	return bound, ok
}

func parseMemberBound(arg []byte) (bound rangeBound, ok bool) {
	switch {
	case string(arg) == "-":
		return rangeBound{score: math.Inf(-1)}, true
	case string(arg) == "+":
		return rangeBound{score: math.Inf(1)}, true
	case len(arg) > 0 && (arg[0] == '(' || arg[0] == '['):
		return rangeBound{member: arg[1:], exclusive: arg[0] == '('}, true
	}
	return bound, false
}

// parseLooseFloat reads a number as Redis does in ranges and in SORT, where it
// also takes leading spaces, an empty string as 0, and anything after a NUL.
// A number too large or too small for a double is rounded, and not inRange.
func parseLooseFloat(text []byte) (value float64, inRange, ok bool) {
	if text, _, _ = bytes.Cut(text, []byte{0}); len(text) == 0 {
		return 0, true, true
	}
	text = bytes.TrimLeft(text, " \t\n\v\f\r")
	if value, ok = resp.ParseFloat(text); ok {
		return value, true, true
	}
	value, err := strconv.ParseFloat(string(text), 64)
	ok = (err == nil && value == 0 || errors.Is(err, strconv.ErrRange)) && !bytes.ContainsRune(text, '_')
	return value, false, ok
}

// ranks returns the ranks from start up to end that lie in the range.
func (r *memberRange) ranks(set *datatype.SortedSet) (start, end int) {
	switch r.kind {
	case byRank:
		return indexSpan(r.low.rank, r.high.rank, set.Len())
	case byScore:
		start, end = set.CountBelowScore(r.low.score, r.low.exclusive), set.CountBelowScore(r.high.score, !r.high.exclusive)
	default:
		start, end = r.low.membersBelow(set, r.low.exclusive), r.high.membersBelow(set, !r.high.exclusive)
	}
	return start, max(start, end)
}

func (b *rangeBound) membersBelow(set *datatype.SortedSet, orEqual bool) int {
	switch {
	case b.score < 0:
		return 0
	case b.score > 0:
		return set.Len()
	}
	return set.CountBelowMember(b.member, orEqual)
}
