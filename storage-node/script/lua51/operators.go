package lua51

import (
	"crypto/rand"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// An intrinsic is a Go function that the rewrite calls in place of an operator.
// It is compiled as a string constant that no script can guess, and the
// function then takes that constant's place.
type intrinsic string

var intrinsicPrefix = intrinsic(rand.Text())

var (
	intrinsicConcatenate = intrinsicPrefix + ".."
	intrinsicLength      = intrinsicPrefix + "#"
	intrinsicModulo      = intrinsicPrefix + "%"
	intrinsicForBounds   = intrinsicPrefix + "for"
	intrinsicAppend      = intrinsicPrefix + "{}"
)

var intrinsics = map[intrinsic]*lua.LFunction{
	intrinsicConcatenate: NewFunction(concatenate),
	intrinsicLength:      NewFunction(lengthOperator),
	intrinsicModulo:      NewFunction(arithmeticOperator("__mod", modulo)),
	intrinsicForBounds:   NewFunction(forBounds),
	intrinsicAppend:      NewFunction(appendItems),
}

const arithmetic = "perform arithmetic on"

// installMetatables gives strings Lua's conversion to numbers, and lets the
// other types name themselves in errors where gopher-lua would not.
func (m *Machine) installMetatables() {
	common := map[string]Function{
		"__call": func(f Frame) int { f.failOperand("call", 0, f.Get(1)); return 0 },
		"__unm":  negate,
	}
	metatable := NewLibrary(common)
	for _, sample := range []lua.LValue{lua.LNil, lua.LTrue, lua.LNumber(0), m.guard, m.state} {
		m.state.SetMetatable(sample, metatable)
	}
	m.Null = &lua.LUserData{Metatable: metatable}

	common["__add"] = arithmeticOperator("__add", func(a, b float64) float64 { return a + b })
	common["__sub"] = arithmeticOperator("__sub", func(a, b float64) float64 { return a - b })
	common["__mul"] = arithmeticOperator("__mul", func(a, b float64) float64 { return a * b })
	common["__div"] = arithmeticOperator("__div", func(a, b float64) float64 { return a / b })
	common["__pow"] = arithmeticOperator("__pow", math.Pow)
	metatable = NewLibrary(common)
	metatable.RawSetString("__index", Contents(m.libraries["string"]))
	m.state.SetMetatable(lua.LString(""), metatable)

	shown := NewTable(0, 1)
	shown.RawSetString("__index", m.libraries["string"])
	m.stringMetatable = Freeze(shown)
}

// metamethod returns a handler that a script gave one of the operands, or nil.
func metamethod(event string, operands ...lua.LValue) lua.LValue {
	for _, operand := range operands {
		if table, ok := operand.(*lua.LTable); ok {
			if metatable, ok := table.Metatable.(*lua.LTable); ok {
				if handler := metatable.RawGetString(event); handler != lua.LNil {
					return handler
				}
			}
		}
	}
	return nil
}

func modulo(a, b float64) float64 { return a - float64(math.Floor(a/b)*b) }

func arithmeticOperator(event string, operate func(a, b float64) float64) Function {
	return func(f Frame) int {
		left, right := f.Get(1), f.Get(2)
		a, leftOK := ToNumber(left)
		b, rightOK := ToNumber(right)
		if leftOK && rightOK {
			return f.Return(lua.LNumber(operate(a, b)))
		}
		handler := metamethod(event, left, right)
		if handler == nil && leftOK {
			f.failOperand(arithmetic, 1, right)
		} else if handler == nil {
			f.failOperand(arithmetic, 0, left)
		}
		return f.Return(f.apply(handler, left, right))
	}
}

func negate(f Frame) int {
	number, ok := ToNumber(f.Get(1))
	if !ok {
		f.failOperand(arithmetic, 0, f.Get(1))
	}
	return f.Return(lua.LNumber(-number))
}

func lengthOperator(f Frame) int {
	switch value := f.Get(1).(type) {
	case lua.LString:
		return f.ReturnInt(len(value))
	case *lua.LTable:
		return f.ReturnInt(Length(value))
	}
	f.failOperand("get length of", 0, f.Get(1))
	return 0
}

// concatenate joins its arguments from the right, as a chain of .. does.
func concatenate(f Frame) int {
	for last := f.GetTop(); last > 1; last = f.GetTop() {
		first := last + 1
		for first > 1 && lua.LVCanConvToString(f.Get(first-1)) {
			first--
		}
		if first < last {
			joined := f.join(first, last)
			f.SetTop(first - 1)
			f.ReturnString(joined)
			continue
		}
		left, right := f.Get(last-1), f.Get(last)
		handler := metamethod("__concat", left, right)
		if handler == nil && lua.LVCanConvToString(left) {
			f.failOperand("concatenate", last-1, right)
		} else if handler == nil {
			f.failOperand("concatenate", last-2, left)
		}
		f.SetTop(last - 2)
		f.Push(f.apply(handler, left, right))
	}
	return 1
}

// join concatenates arguments that are all strings or numbers.
func (f Frame) join(first, last int) string {
	var digits [32]byte
	length := 0
	for position := first; position <= last; position++ {
		if text, ok := f.Get(position).(lua.LString); ok {
			length += len(text)
		} else {
			length += 16
		}
	}
	f.Reserve(length)
	var joined strings.Builder
	joined.Grow(length)
	for position := first; position <= last; position++ {
		switch value := f.Get(position).(type) {
		case lua.LString:
			joined.WriteString(string(value))
		case lua.LNumber:
			joined.Write(AppendNumber(digits[:0], float64(value), printedDigits))
		}
	}
	return joined.String()
}

// forBounds converts the start, limit and step of a numeric for loop, which may be strings.
func forBounds(f Frame) int {
	for i, role := range [...]string{"initial value", "limit", "step"} {
		if _, ok := f.Get(i + 1).(lua.LNumber); ok {
			continue
		}
		number, ok := ToNumber(f.Get(i + 1))
		if !ok {
			f.Fail("'for' %s must be a number", role)
		}
		f.Replace(i+1, lua.LNumber(number))
	}
	return 3
}

// appendItems takes a table, how many items it has, and more items. It returns the table.
func appendItems(f Frame) int {
	table, count := f.table(1), f.Int(2)
	for position := 3; position <= f.GetTop(); position++ {
		table.RawSetInt(count+position-2, f.Get(position))
	}
	return f.Return(table)
}
