package extension

import (
	"math"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// MessagePack returns the cmsgpack library. Like Redis's, it knows no binary or extension types.
func MessagePack() *lua.LTable {
	library := lua51.NewLibrary(map[string]lua51.Function{
		"pack":         pack,
		"unpack":       func(f lua51.Frame) int { return unpackValues(f, 0, 0) },
		"unpack_one":   func(f lua51.Frame) int { return unpackValues(f, 1, f.IntOr(2, 0)) },
		"unpack_limit": func(f lua51.Frame) int { return unpackValues(f, f.Int(2), f.IntOr(3, 0)) },
	})
	library.RawSetString("_NAME", lua.LString("cmsgpack"))
	library.RawSetString("_VERSION", lua.LString("lua-cmsgpack 0.4.0"))
	return library
}

const (
	// maxPackDepth is the nesting at which a table is packed as nil, which also ends cycles.
	maxPackDepth   = 16
	maxUnpackDepth = 4000
)

// The codes of MessagePack. Those of wider forms follow each other.
const (
	codeShortMap    = 0x80
	codeShortArray  = 0x90
	codeShortString = 0xa0
	codeNil         = 0xc0
	codeFalse       = 0xc2
	codeTrue        = 0xc3
	codeFloat32     = 0xca
	codeFloat64     = 0xcb
	codeUint8       = 0xcc
	codeInt8        = 0xd0
	codeString8     = 0xd9
	codeArray16     = 0xdc
	codeMap16       = 0xde
	codeNegative    = 0xe0
)

func pack(f lua51.Frame) int {
	if f.GetTop() == 0 {
		f.FailArgument(0, "MessagePack pack needs input.")
	}
	packed := make([]byte, 0, 64)
	for position := 1; position <= f.GetTop(); position++ {
		packed = appendPacked(packed, f, f.Get(position), 0)
	}
	return f.ReturnString(string(packed))
}

func appendPacked(packed []byte, f lua51.Frame, value lua.LValue, depth int) []byte {
	f.Spend(2)
	f.Reserve(len(packed))
	switch value := value.(type) {
	case lua.LBool:
		if value {
			return append(packed, codeTrue)
		}
		return append(packed, codeFalse)
	case lua.LNumber:
		return appendPackedNumber(packed, float64(value))
	case lua.LString:
		if len(value) < 32 {
			return append(append(packed, codeShortString|byte(len(value))), value...)
		}
		return append(appendNarrowest(packed, codeString8, 1, uint64(len(value)), uint64(len(value))), value...)
	case *lua.LTable:
		if depth < maxPackDepth {
			return appendPackedTable(packed, f, value, depth+1)
		}
	}
	return append(packed, codeNil)
}

func appendPackedTable(packed []byte, f lua51.Frame, table *lua.LTable, depth int) []byte {
	count, greatest := countKeys(table)
	short, long := byte(codeShortMap), byte(codeMap16)
	if greatest == count {
		short, long = codeShortArray, codeArray16
	}
	if count < 16 {
		packed = append(packed, short|byte(count))
	} else {
		packed = appendNarrowest(packed, long, 2, uint64(count), uint64(count))
	}
	if greatest == count {
		for index := 1; index <= count; index++ {
			packed = appendPacked(packed, f, lua51.Item(table, index), depth)
		}
		return packed
	}
	for key, value := range lua51.Fields(table) {
		packed = appendPacked(appendPacked(packed, f, key, depth), f, value, depth)
	}
	return packed
}

// countKeys returns the number of keys, and the greatest if all are positive integers or else -1.
func countKeys(table *lua.LTable) (count, greatest int) {
	for key := range lua51.Fields(table) {
		count++
		number, _ := key.(lua.LNumber)
		if index := float64(number); index < 1 || index != math.Floor(index) {
			greatest = -1
		} else if greatest >= 0 {
			greatest = max(greatest, int(min(index, math.MaxInt32)))
		}
	}
	return count, greatest
}

func appendPackedNumber(packed []byte, number float64) []byte {
	switch whole := lua51.Truncate(number); {
	case float64(whole) != number && float64(float32(number)) == number:
		return appendNarrowest(packed, codeFloat32, 4, 0, uint64(math.Float32bits(float32(number))))
	case float64(whole) != number:
		return appendNarrowest(packed, codeFloat64, 8, 0, math.Float64bits(number))
	case whole >= -32 && whole < 128:
		return append(packed, byte(whole))
	case whole < 0:
		return appendNarrowest(packed, codeInt8, 1, uint64(^whole)<<1, uint64(whole))
	default:
		return appendNarrowest(packed, codeUint8, 1, uint64(whole), uint64(whole))
	}
}

// appendNarrowest appends bits in the first form, from code on, that is wide enough for magnitude.
func appendNarrowest(packed []byte, code byte, width int, magnitude, bits uint64) []byte {
	for magnitude>>(8*width) != 0 {
		code, width = code+1, width*2
	}
	packed = append(packed, code)
	for shift := 8 * (width - 1); shift >= 0; shift -= 8 {
		packed = append(packed, byte(bits>>shift))
	}
	return packed
}

// unpackValues returns every value if limit and offset are 0. Otherwise it
// returns the offset to go on from (-1 at the end) and at most limit values.
func unpackValues(f lua51.Frame, limit, offset int) int {
	data, whole := f.Text(1), limit == 0 && offset == 0
	if offset < 0 || limit < 0 {
		f.Fail("Invalid request to unpack with offset of %d and limit of %d.", offset, len(data))
	} else if offset > len(data) {
		f.Fail("Start offset %d greater than input length %d.", offset, len(data))
	}
	u := unpacker{f, data[offset:]}
	for f.SetTop(0); u.rest != "" && (whole || f.GetTop() < limit); f.Push(u.value(0)) {
		if f.GetTop() >= lua51.MaxResults {
			f.Fail("stack overflow (too many return values at once; use unpack_one or unpack_limit instead.)")
		}
	}
	if !whole && u.rest == "" {
		f.Insert(lua.LNumber(-1), 1)
	} else if !whole {
		f.Insert(lua.LNumber(len(data)-len(u.rest)), 1)
	}
	return f.GetTop()
}

type unpacker struct {
	frame lua51.Frame
	rest  string
}

func (u *unpacker) take(length uint64) (taken string) {
	if length > uint64(len(u.rest)) {
		u.frame.Fail("Missing bytes in input.")
	}
	taken, u.rest = u.rest[:length], u.rest[length:]
	return taken
}

func (u *unpacker) bits(width uint64) (bits uint64) {
	for _, b := range []byte(u.take(width)) {
		bits = bits<<8 | uint64(b)
	}
	return bits
}

func (u *unpacker) value(depth int) lua.LValue {
	if u.frame.Spend(4); depth > maxUnpackDepth {
		u.frame.Fail("stack overflow (MessagePack data is nested too deeply)")
	}
	switch code := u.bits(1); {
	case code < codeShortMap || code >= codeNegative:
		return lua.LNumber(int8(code))
	case code < codeShortArray:
		return u.fields(code-codeShortMap, depth)
	case code < codeShortString:
		return u.items(code-codeShortArray, depth)
	case code < codeNil:
		return lua.LString(u.take(code - codeShortString))
	case code == codeNil:
		return lua.LNil
	case code == codeFalse || code == codeTrue:
		return lua.LBool(code == codeTrue)
	case code == codeFloat32:
		return lua.LNumber(math.Float32frombits(uint32(u.bits(4))))
	case code == codeFloat64:
		return lua.LNumber(math.Float64frombits(u.bits(8)))
	case code >= codeUint8 && code < codeInt8:
		return lua.LNumber(int64(u.bits(1 << (code - codeUint8))))
	case code >= codeInt8 && code < codeInt8+4:
		width := uint64(1) << (code - codeInt8)
		return lua.LNumber(int64(u.bits(width)<<(64-8*width)) >> (64 - 8*width))
	case code >= codeMap16:
		return u.fields(u.bits(2<<(code-codeMap16)), depth)
	case code >= codeArray16:
		return u.items(u.bits(2<<(code-codeArray16)), depth)
	case code >= codeString8:
		return lua.LString(u.take(u.bits(1 << (code - codeString8))))
	}
	u.frame.Fail("Bad data format in input.")
	return nil
}

// largestPresize keeps a table from being sized by what the input merely announces.
const largestPresize = 64

func (u *unpacker) items(count uint64, depth int) lua.LValue {
	table := lua51.NewTable(int(min(count, largestPresize)), 0)
	for index := range count {
		table.RawSetInt(int(index)+1, u.value(depth+1))
	}
	return table
}

func (u *unpacker) fields(count uint64, depth int) lua.LValue {
	table := lua51.NewTable(0, int(min(count, largestPresize)))
	for range count {
		u.frame.RawSet(table, u.value(depth+1), u.value(depth+1))
	}
	return table
}
