package commands

import (
	"encoding/binary"
	"math"
	"math/bits"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"getbit":   getbit,
	"setbit":   setbit,
	"bitcount": bitcount,
	"bitpos":   bitpos,
	"bitop":    bitop,
})

// bitOffsetArg reads a bit offset. If width is not 0, "#n" means n times width.
func bitOffsetArg(c *engine.Call, arg []byte, width int64) (offset int64, ok bool) {
	scale := int64(1)
	if width > 0 && len(arg) > 0 && arg[0] == '#' {
		arg, scale = arg[1:], width
	}
	offset, ok = resp.ParseInt(arg)
	if !ok || offset < 0 || offset > math.MaxInt64/scale || offset*scale/8 >= longestString(c) {
		c.Error("ERR bit offset is not an integer or out of range")
		return 0, false
	}
	return offset * scale, true
}

// bitAt returns a bit, counted from the top of the first byte. Beyond the end all are 0.
func bitAt(value []byte, offset int64) int64 {
	if offset/8 >= int64(len(value)) {
		return 0
	}
	return int64(value[offset/8] >> (7 - offset%8) & 1)
}

func putBit(value []byte, offset, bit int64) {
	value[offset/8] = value[offset/8]&^(0x80>>(offset%8)) | byte(bit)<<(7-offset%8)
}

func getbit(c *engine.Call) {
	offset, ok := bitOffsetArg(c, c.Args[2], 0)
	if !ok {
		return
	}
	if value, ok := asString(c, c.Lookup(c.Args[1])); ok {
		c.Int(bitAt(value, offset))
	}
}

func setbit(c *engine.Call) {
	key := c.Args[1]
	offset, ok := bitOffsetArg(c, c.Args[2], 0)
	if !ok {
		return
	}
	bit, ok := rangeArg(c, c.Args[3], 0, 1, "ERR bit is not an integer or out of range")
	if !ok {
		return
	}
	entry := c.Find(key)
	before, ok := asString(c, entry)
	if !ok {
		return
	}
	value := c.GrowString(key, entry, int(offset/8)+1)
	old := bitAt(value, offset)
	if old != bit || len(value) > len(before) {
		putBit(value, offset, bit)
		c.Changed(key, engine.EventString, "setbit")
	}
	c.Int(old)
}

// bitsPerUnit reads the optional BIT or BYTE that ends a range.
func bitsPerUnit(c *engine.Call, args [][]byte) (unit int64, ok bool) {
	switch {
	case len(args) == 0 || is(args[0], "byte"):
		return 8, true
	case is(args[0], "bit"):
		return 1, true
	default:
		c.Error(errSyntax)
		return 0, false
	}
}

// bitSpan turns inclusive offsets in units into a half-open span of bits.
func bitSpan(value []byte, first, last, unit int64) (start, end int64) {
	start, end = clampSpan(first, last, int64(len(value))*8/unit)
	return start * unit, end * unit
}

func bitcount(c *engine.Call) {
	entry := c.Lookup(c.Args[1])
	value, ok := asString(c, entry)
	switch {
	case !ok:
	case entry == nil || len(c.Args) == 2:
		c.Int(countBits(value, 0, int64(len(value))*8))
	case len(c.Args) == 4 || len(c.Args) == 5:
		first, last, ok := intPair(c, c.Args[2], c.Args[3])
		if !ok {
			return
		}
		if first < 0 && last < 0 && first > last {
			c.Int(0)
		} else if unit, ok := bitsPerUnit(c, c.Args[4:]); ok {
			start, end := bitSpan(value, first, last, unit)
			c.Int(countBits(value, start, end))
		}
	default:
		c.Error(errSyntax)
	}
}

func countBits(value []byte, start, end int64) (count int64) {
	for start < end {
		if start%8 == 0 && end-start >= 64 {
			count += int64(bits.OnesCount64(binary.LittleEndian.Uint64(value[start/8:])))
			start += 64
		} else {
			count += bitAt(value, start)
			start++
		}
	}
	return count
}

func bitpos(c *engine.Call) {
	bit, ok := intArg(c, c.Args[2])
	if !ok {
		return
	}
	if bit != 0 && bit != 1 {
		c.Error("ERR The bit argument must be 1 or 0.")
		return
	}
	entry := c.Lookup(c.Args[1])
	if entry == nil {
		c.Int(-bit)
		return
	}
	value, ok := asString(c, entry)
	if !ok {
		return
	}
	start, end, ok := bitposSpan(c, value, c.Args[3:])
	if !ok {
		return
	}
	position := findBit(value, bit, start, end)
	// With no end given, the string is taken to go on with zeros.
	if position < 0 && bit == 0 && len(c.Args) < 5 && start < end {
		position = end
	}
	c.Int(position)
}

func bitposSpan(c *engine.Call, value []byte, args [][]byte) (start, end int64, ok bool) {
	if len(args) > 3 {
		c.Error(errSyntax)
		return 0, 0, false
	}
	first, last, unit, ok := int64(0), int64(-1), int64(8), true
	if len(args) > 0 {
		first, ok = intArg(c, args[0])
	}
	if ok && len(args) > 1 {
		if unit, ok = bitsPerUnit(c, args[2:]); ok {
			last, ok = intArg(c, args[1])
		}
	}
	if ok {
		start, end = bitSpan(value, first, last, unit)
	}
	return start, end, ok
}

func findBit(value []byte, bit, start, end int64) int64 {
	without := uint64(bit) - 1 // a word that lacks the bit
	for start < end {
		switch {
		case start%8 == 0 && end-start >= 64 && binary.LittleEndian.Uint64(value[start/8:]) == without:
			start += 64
		case bitAt(value, start) == bit:
			return start
		default:
			start++
		}
	}
	return -1
}

func bitop(c *engine.Call) {
	operation, destination, keys := c.Args[1], c.Args[2], c.Args[3:]
	var combine func(a, b uint64) uint64
	switch {
	case is(operation, "and"):
		combine = func(a, b uint64) uint64 { return a & b }
	case is(operation, "or"):
		combine = func(a, b uint64) uint64 { return a | b }
	case is(operation, "xor"):
		combine = func(a, b uint64) uint64 { return a ^ b }
	case !is(operation, "not"):
		c.Error(errSyntax)
		return
	case len(keys) != 1:
		c.Error("ERR BITOP NOT must be called with a single source key.")
		return
	}
	sources, length := make([][]byte, len(keys)), 0
	for i, key := range keys {
		var ok bool
		if sources[i], ok = asString(c, c.Lookup(key)); !ok {
			return
		}
		length = max(length, len(sources[i]))
	}
	result := make([]byte, (length+7)&^7)
	copy(result, sources[0])
	if combine == nil {
		combineWords(result, nil, func(a, _ uint64) uint64 { return ^a })
	}
	for _, source := range sources[1:] {
		combineWords(result, source, combine)
	}
	if length > 0 {
		old := c.Find(destination)
		c.SetString(destination, old, result[:length], store.NoExpiry)
		c.Changed(destination, engine.EventString, "set")
	} else if c.Delete(destination) {
		c.Changed(destination, engine.EventGeneric, "del")
	}
	c.Int(int64(length))
}

// combineWords folds source, padded with zeros, into result, which is whole words long.
func combineWords(result, source []byte, combine func(a, b uint64) uint64) {
	for i := 0; i < len(result); i += 8 {
		var word [8]byte
		if i+8 <= len(source) {
			word = [8]byte(source[i:])
		} else if i < len(source) {
			copy(word[:], source[i:])
		}
		binary.LittleEndian.PutUint64(result[i:], combine(binary.LittleEndian.Uint64(result[i:]), binary.LittleEndian.Uint64(word[:])))
	}
}
