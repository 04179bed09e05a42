package lua51

import (
	"maps"
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// Frame is a call of a Go function from Lua. Its methods check and convert
// arguments by Lua 5.1's rules, which gopher-lua's Check methods do not follow.
type Frame struct{ *lua.LState }

// Function is a library function. It pushes its results and returns their number.
type Function func(f Frame) int

// NewFunction makes a function callable from Lua. If it keeps no state, any machine may call it.
func NewFunction(function Function) *lua.LFunction {
	return &lua.LFunction{IsG: true, GFunction: func(state *lua.LState) int { return function(Frame{state}) }}
}

// NewTable returns a table with room for that many items and named fields.
func NewTable(items, fields int) *lua.LTable {
	return (*lua.LState)(nil).CreateTable(items, fields)
}

// NewLibrary returns a table of functions.
func NewLibrary(functions map[string]Function) *lua.LTable {
	library := NewTable(0, len(functions))
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		library.RawSetString(name, NewFunction(functions[name]))
	}
	return library
}

func (f Frame) machine() *Machine { return f.Context().(meter).machine }

// Spend accounts for work of about that many instructions, so that a function
// which runs long can be interrupted.
func (f Frame) Spend(work int) {
	m := f.machine()
	if m.budget -= work; m.budget <= 0 && !m.check() {
		f.Throw(lua.LNil)
	}
}

// Reserve fails unless a string may be this long.
func (f Frame) Reserve(length int) {
	if length > MaxStringLength {
		f.Fail("string length overflow")
	}
}

// Return pushes one result.
func (f Frame) Return(value lua.LValue) int {
	f.Push(value)
	return 1
}

// ReturnString pushes a string that was just built.
func (f Frame) ReturnString(text string) int {
	if len(text) > 1<<10 {
		f.Spend(len(text) >> 4)
	}
	return f.Return(lua.LString(text))
}

// ReturnInt pushes an integer.
func (f Frame) ReturnInt(value int) int { return f.Return(lua.LNumber(value)) }

// FailType raises the error for an argument that is not of the expected type.
func (f Frame) FailType(position int, expected string) {
	got := "no value"
	if position <= f.GetTop() {
		got = f.Get(position).Type().String()
	}
	f.FailArgument(position, expected+" expected, got "+got)
}

// Any returns an argument that must be present.
func (f Frame) Any(position int) lua.LValue {
	if position > f.GetTop() {
		f.FailArgument(position, "value expected")
	}
	return f.Get(position)
}

// Text returns an argument that is a string or a number.
func (f Frame) Text(position int) string {
	text, ok := ToText(f.Get(position))
	if !ok {
		f.FailType(position, "string")
	}
	return text
}

// Number returns an argument that is a number or a numeric string.
func (f Frame) Number(position int) float64 {
	number, ok := ToNumber(f.Get(position))
	if !ok {
		f.FailType(position, "number")
	}
	return number
}

// Int returns a numeric argument, truncated.
func (f Frame) Int(position int) int { return int(Truncate(f.Number(position))) }

// IntOr is Int with a default for an absent or nil argument.
func (f Frame) IntOr(position, otherwise int) int {
	if f.Get(position) == lua.LNil {
		return otherwise
	}
	return f.Int(position)
}

// TextOr is Text with a default for an absent or nil argument.
func (f Frame) TextOr(position int, otherwise string) string {
	if f.Get(position) == lua.LNil {
		return otherwise
	}
	return f.Text(position)
}

// table returns a table argument to read from.
func (f Frame) table(position int) *lua.LTable {
	table, ok := f.Get(position).(*lua.LTable)
	if !ok {
		f.FailType(position, "table")
	}
	return Contents(table)
}

// writableTable returns a table argument to write to.
func (f Frame) writableTable(position int) *lua.LTable {
	table := f.table(position)
	if table != f.Get(position) {
		f.Throw(lua.LString(readOnlyMessage))
	}
	return table
}

func (f Frame) function(position int) *lua.LFunction {
	function, ok := f.Get(position).(*lua.LFunction)
	if !ok {
		f.FailType(position, "function")
	}
	return function
}

// apply calls a function and returns its first result.
func (f Frame) apply(function lua.LValue, args ...lua.LValue) lua.LValue {
	f.Push(function)
	for _, arg := range args {
		f.Push(arg)
	}
	f.Call(len(args), 1)
	result := f.Get(-1)
	f.Pop(1)
	return result
}
