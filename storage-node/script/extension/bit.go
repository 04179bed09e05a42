// Package extension holds the libraries that Redis adds to Lua: bit, struct,
// cmsgpack and cjson. They work on Lua values alone.
package extension

import (
	"fmt"
	"math"
	"math/bits"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// Bit returns the bit library, which works on signed 32-bit integers.
func Bit() *lua.LTable {
	return lua51.NewLibrary(map[string]lua51.Function{
		"tobit":   unaryBits(func(x uint32) uint32 { return x }),
		"bnot":    unaryBits(func(x uint32) uint32 { return ^x }),
		"bswap":   unaryBits(bits.ReverseBytes32),
		"band":    foldBits(func(x, y uint32) uint32 { return x & y }),
		"bor":     foldBits(func(x, y uint32) uint32 { return x | y }),
		"bxor":    foldBits(func(x, y uint32) uint32 { return x ^ y }),
		"lshift":  shiftBits(func(x uint32, by int) uint32 { return x << by }),
		"rshift":  shiftBits(func(x uint32, by int) uint32 { return x >> by }),
		"arshift": shiftBits(func(x uint32, by int) uint32 { return uint32(int32(x) >> by) }),
		"rol":     shiftBits(bits.RotateLeft32),
		"ror":     shiftBits(func(x uint32, by int) uint32 { return bits.RotateLeft32(x, -by) }),
		"tohex":   toHex,
	})
}

// bitsArgument rounds to the nearest integer and keeps its low 32 bits. The
// addition does both, by pushing the fraction out of the mantissa.
func bitsArgument(f lua51.Frame, position int) uint32 {
	return uint32(math.Float64bits(f.Number(position) + (1<<52 + 1<<51)))
}

func unaryBits(operate func(uint32) uint32) lua51.Function {
	return func(f lua51.Frame) int { return f.ReturnInt(int(int32(operate(bitsArgument(f, 1))))) }
}

func foldBits(operate func(x, y uint32) uint32) lua51.Function {
	return func(f lua51.Frame) int {
		result := bitsArgument(f, 1)
		for position := f.GetTop(); position > 1; position-- {
			result = operate(result, bitsArgument(f, position))
		}
		return f.ReturnInt(int(int32(result)))
	}
}

func shiftBits(operate func(x uint32, by int) uint32) lua51.Function {
	return func(f lua51.Frame) int {
		return f.ReturnInt(int(int32(operate(bitsArgument(f, 1), int(bitsArgument(f, 2)%32)))))
	}
}

func toHex(f lua51.Frame) int {
	value, digits, format := bitsArgument(f, 1), 8, "%08x"
	if f.GetTop() > 1 {
		digits = int(int32(bitsArgument(f, 2)))
	}
	if digits < 0 {
		digits, format = -digits, "%08X"
	}
	return f.ReturnString(fmt.Sprintf(format, value)[8-min(digits, 8):])
}
