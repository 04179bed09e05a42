package commands

import (
	"math"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"bitfield":    func(c *engine.Call) { bitfield(c, true) },
	"bitfield_ro": func(c *engine.Call) { bitfield(c, false) },
})

type fieldAction int

const (
	fieldGet fieldAction = iota
	fieldSet
	fieldIncrement
)

type overflowRule int

const (
	overflowWraps overflowRule = iota
	overflowSaturates
	overflowFails
)

// A fieldStep is one GET, SET or INCRBY of BITFIELD.
type fieldStep struct {
	action   fieldAction
	overflow overflowRule
	signed   bool
	width    int64
	offset   int64
	operand  int64
}

func bitfield(c *engine.Call, mayWrite bool) {
	key := c.Args[1]
	steps, ok := parseFieldSteps(c, c.Args[2:])
	if !ok {
		return
	}
	length := 0
	for _, step := range steps {
		if step.action != fieldGet {
			length = max(length, int((step.offset+step.width+7)/8))
		}
	}
	if length > 0 && !mayWrite {
		c.Error("ERR BITFIELD_RO only supports the GET subcommand")
		return
	}
	lookup := c.Lookup
	if length > 0 {
		lookup = c.Find
	}
	entry := lookup(key)
	value, ok := asString(c, entry)
	if !ok {
		return
	}
	changed := length > len(value)
	if length > 0 {
		value = c.GrowString(key, entry, length)
	}
	c.Array(len(steps))
	for _, step := range steps {
		changed = step.run(c, value) || changed
	}
	if changed {
		c.Changed(key, engine.EventString, "setbit")
	}
}

func parseFieldSteps(c *engine.Call, args [][]byte) (steps []fieldStep, ok bool) {
	overflow := overflowWraps
	for len(args) > 0 {
		step, words := fieldStep{overflow: overflow}, 4
		switch {
		case is(args[0], "get") && len(args) >= 3:
			words = 3
		case is(args[0], "set") && len(args) >= 4:
			step.action = fieldSet
		case is(args[0], "incrby") && len(args) >= 4:
			step.action = fieldIncrement
		case is(args[0], "overflow") && len(args) >= 2:
			if overflow, ok = overflowArg(c, args[1]); !ok {
				return nil, false
			}
			args = args[2:]
			continue
		default:
			c.Error(errSyntax)
			return nil, false
		}
		if !step.parse(c, args[1:words]) {
			return nil, false
		}
		steps, args = append(steps, step), args[words:]
	}
	return steps, true
}

func overflowArg(c *engine.Call, arg []byte) (rule overflowRule, ok bool) {
	for rule, name := range []string{overflowWraps: "wrap", overflowSaturates: "sat", overflowFails: "fail"} {
		if is(arg, name) {
			return overflowRule(rule), true
		}
	}
	c.Error("ERR Invalid OVERFLOW type specified")
	return 0, false
}

// parse reads a step's type, offset and operand, if it has one.
func (s *fieldStep) parse(c *engine.Call, args [][]byte) (ok bool) {
	if kind := args[0]; len(kind) > 0 && (kind[0] == 'i' || kind[0] == 'u') {
		s.signed = kind[0] == 'i'
		s.width, ok = resp.ParseInt(kind[1:])
	}
	if !ok || s.width < 1 || s.width > 64 || s.width == 64 && !s.signed {
		c.Error("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.")
		return false
	}
	if s.offset, ok = bitOffsetArg(c, args[1], s.width); ok && len(args) > 2 {
		s.operand, ok = intArg(c, args[2])
	}
	return ok
}

// run carries the step out, replies, and reports whether it changed the value.
func (s *fieldStep) run(c *engine.Call, value []byte) (changed bool) {
	var old int64
	for i := range s.width {
		old = old<<1 | bitAt(value, s.offset+i)
	}
	old = s.wrap(old)
	if s.action == fieldGet {
		c.Int(old)
		return false
	}
	next, overflowed := s.result(old)
	if overflowed && s.overflow == overflowFails {
		c.Null()
		return false
	}
	for i := range s.width {
		putBit(value, s.offset+i, next>>(s.width-1-i)&1)
	}
	if s.action == fieldSet {
		c.Int(old)
	} else {
		c.Int(next)
	}
	return next != old
}

// wrap keeps the low bits of a number that fit the field.
func (s *fieldStep) wrap(number int64) int64 {
	spare := 64 - s.width
	if s.signed {
		return number << spare >> spare
	}
	return int64(uint64(number) << spare >> spare)
}

func (s *fieldStep) result(old int64) (next int64, overflowed bool) {
	least, most := int64(0), int64(math.MaxInt64)>>(63-min(s.width, 63))
	if s.signed {
		most = math.MaxInt64 >> (64 - s.width)
		least = -most - 1
	}
	// SET takes a negative operand for an unsigned field as a huge number.
	next, exact, upward := s.operand, true, s.operand > 0 || !s.signed
	if s.action == fieldIncrement {
		next, exact = addInt(old, s.operand)
		upward = s.operand > 0
	}
	switch {
	case exact && least <= next && next <= most:
		return next, false
	case s.overflow != overflowSaturates:
		return s.wrap(next), true
	case upward:
		return most, true
	default:
		return least, true
	}
}
