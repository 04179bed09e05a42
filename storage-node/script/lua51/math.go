package lua51

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

func newMathLibrary() *lua.LTable {
	const radiansPerDegree = math.Pi / 180
	functions := map[string]Function{
		"frexp":      splitExponent,
		"ldexp":      func(f Frame) int { return f.Return(lua.LNumber(math.Ldexp(f.Number(1), f.Int(2)))) },
		"max":        extreme(func(a, b float64) bool { return a > b }),
		"min":        extreme(func(a, b float64) bool { return a < b }),
		"modf":       splitFraction,
		"random":     random,
		"randomseed": func(f Frame) int { f.machine().random.seed(int32(f.Int(1))); return 0 },
	}
	for name, function := range map[string]func(float64) float64{
		"abs": math.Abs, "acos": math.Acos, "asin": math.Asin, "atan": math.Atan, "ceil": math.Ceil,
		"cos": math.Cos, "cosh": math.Cosh, "exp": math.Exp, "floor": math.Floor, "log": math.Log, "log10": log10,
		"sin": math.Sin, "sinh": math.Sinh, "sqrt": math.Sqrt, "tan": math.Tan, "tanh": math.Tanh,
		"deg": func(x float64) float64 { return x / radiansPerDegree },
		"rad": func(x float64) float64 { return x * radiansPerDegree },
	} {
		functions[name] = func(f Frame) int { return f.Return(lua.LNumber(function(f.Number(1)))) }
	}
	for name, function := range map[string]func(x, y float64) float64{
		"atan2": math.Atan2, "fmod": math.Mod, "mod": math.Mod, "pow": math.Pow,
	} {
		functions[name] = func(f Frame) int { return f.Return(lua.LNumber(function(f.Number(1), f.Number(2)))) }
	}
	library := NewLibrary(functions)
	library.RawSetString("huge", lua.LNumber(math.Inf(1)))
	library.RawSetString("pi", lua.LNumber(math.Pi))
	return library
}

// log10 is exact for powers of ten, as C's is and Go's is not. Scripts count digits with it.
func log10(x float64) float64 {
	logarithm := math.Log10(x)
	if whole := math.Round(logarithm); math.Abs(whole) < 400 && math.Pow10(int(whole)) == x {
		return whole
	}
	return logarithm
}

func splitExponent(f Frame) int {
	fraction, exponent := math.Frexp(f.Number(1))
	f.Push(lua.LNumber(fraction))
	f.Push(lua.LNumber(exponent))
	return 2
}

func splitFraction(f Frame) int {
	whole, fraction := math.Modf(f.Number(1))
	if math.IsInf(whole, 0) {
		fraction = math.Copysign(0, whole)
	}
	f.Push(lua.LNumber(whole))
	f.Push(lua.LNumber(fraction))
	return 2
}

func extreme(beats func(a, b float64) bool) Function {
	return func(f Frame) int {
		best := f.Number(1)
		for position := 2; position <= f.GetTop(); position++ {
			if number := f.Number(position); beats(number, best) {
				best = number
			}
		}
		return f.Return(lua.LNumber(best))
	}
}

// rand48 is POSIX's lrand48, so that a seed gives the numbers that it gives in Redis.
type rand48 uint64

const initialRandom rand48 = 0x1234abcd330e

func (r *rand48) seed(seed int32) { *r = rand48(uint32(seed))<<16 | 0x330e }

// fraction returns a number from 0 up to, but not including, 1.
func (r *rand48) fraction() float64 {
	*r = (*r*0x5deece66d + 0xb) & (1<<48 - 1)
	return float64(*r>>17%math.MaxInt32) / math.MaxInt32
}

func random(f Frame) int {
	fraction, low := f.machine().random.fraction(), 1
	switch f.GetTop() {
	case 0:
		return f.Return(lua.LNumber(fraction))
	case 1:
	case 2:
		low = f.Int(1)
	default:
		f.Fail("wrong number of arguments")
	}
	high := f.Int(f.GetTop())
	if low > high {
		f.FailArgument(f.GetTop(), "interval is empty")
	}
	return f.Return(lua.LNumber(math.Floor(fraction*(float64(high)-float64(low)+1)) + float64(low)))
}
