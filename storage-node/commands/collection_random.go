package commands

import (
	"math"

	"shoal/storage-node/engine"
)

// randomPicks holds the arguments of HRANDFIELD, SRANDMEMBER and ZRANDMEMBER.
type randomPicks struct {
	count   int
	single  bool // no count was given, and the reply is not an array
	repeats bool
	paired  bool // with values or scores
}

// parseRandomPicks reads "[count [option]]". A negative count allows repeats.
func parseRandomPicks(c *engine.Call, option string) (picks randomPicks, ok bool) {
	if len(c.Args) == 2 {
		return randomPicks{count: 1, single: true}, true
	}
	count, ok := negatableArg(c, c.Args[2])
	if !ok {
		return picks, false
	}
	picks = randomPicks{count: int(max(count, -count)), repeats: count < 0, paired: len(c.Args) > 3}
	switch {
	case len(c.Args) > 4 || picks.paired && !is(c.Args[3], option):
		c.Error(errSyntax)
	case picks.paired && picks.count > math.MaxInt64/2:
		c.Error("ERR value is out of range")
	default:
		return picks, true
	}
	return picks, false
}

// With repeats, a few bytes of request can ask for a reply of any size, so it is held to proto-max-bulk-len.
const (
	errTooManyPicks = "ERR the reply would be larger than proto-max-bulk-len: ask for fewer elements"
	smallestPick    = len("$0\r\n\r\n")
)

// begin starts the reply for a collection of some length, and reports whether picks must follow.
func (p randomPicks) begin(c *engine.Call, length int) bool {
	switch {
	case p.single:
		if length == 0 {
			c.Null()
		}
	case !p.repeats || length == 0:
		elementsHeader(c, min(p.count, length), p.paired)
	case int64(p.count) > c.Settings.ProtoMaxBulkLen/int64(smallestPick):
		c.Error(errTooManyPicks)
		return false
	default:
		elementsHeader(c, p.count, p.paired)
	}
	return length > 0
}

// element appends a pick, but not its value or score.
func (p randomPicks) element(c *engine.Call, element []byte) {
	if p.paired {
		pairHeader(c)
	}
	c.Bulk(element)
}

// overflowed replaces the reply with an error if it has grown too large.
func (p randomPicks) overflowed(c *engine.Call) bool {
	size := len(c.Reply())
	if !p.repeats || int64(size) <= c.Settings.ProtoMaxBulkLen {
		return false
	}
	c.Buf = c.Buf[:len(c.Buf)-size]
	c.Error(errTooManyPicks)
	return true
}
