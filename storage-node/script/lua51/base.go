package lua51

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

var baseFunctions = map[string]Function{
	"assert":         assert,
	"collectgarbage": collectGarbage,
	"error":          raiseError,
	"gcinfo":         func(f Frame) int { return f.ReturnInt(0) },
	"getmetatable":   getMetatable,
	"next":           next,
	"pcall":          protectedCall,
	"rawequal":       func(f Frame) int { return f.Return(lua.LBool(f.RawEqual(f.Any(1), f.Any(2)))) },
	"rawget":         func(f Frame) int { return f.Return(f.table(1).RawGet(f.Any(2))) },
	"rawset":         rawSet,
	"select":         selectArguments,
	"setmetatable":   setMetatable,
	"tonumber":       toNumber,
	"tostring":       toString,
	"type":           func(f Frame) int { return f.Return(typeNames[f.Any(1).Type()]) },
	"unpack":         unpack,
	"xpcall":         protectedCallWithHandler,
}

var typeNames = func() (names [lua.LTChannel]lua.LValue) {
	for kind := range names {
		names[kind] = lua.LString(lua.LValueType(kind).String())
	}
	return names
}()

func assert(f Frame) int {
	if lua.LVIsFalse(f.Any(1)) {
		f.Fail("%s", UpToZeroByte(f.TextOr(2, "assertion failed!")))
	}
	return f.GetTop()
}

// collectGarbage leaves the collector alone: it is the whole process's.
func collectGarbage(f Frame) int {
	switch option := f.TextOr(1, "collect"); option {
	case "step":
		return f.Return(lua.LTrue)
	case "collect", "count", "stop", "restart", "setpause", "setstepmul":
	default:
		f.FailArgument(1, "invalid option '"+option+"'")
	}
	return f.ReturnInt(0)
}

func raiseError(f Frame) int {
	value, level := f.Get(1), f.IntOr(2, 1)
	if text, ok := ToText(value); ok && level > 0 {
		value = lua.LString(f.siteAt(level).prefix() + text)
	}
	f.Throw(value)
	return 0
}

// tryCall calls the first value on the stack with the rest, and replaces them
// all by true and the results. It returns what was raised instead, if anything.
func (f Frame) tryCall() (raised lua.LValue) {
	m := f.machine()
	f.Insert(lua.LNil, 1)
	f.Insert(m.guard, 1)
	f.Insert(lua.LTrue, 1)
	if raised = m.protect(f, f.GetTop()-2); m.stopped != nil {
		f.rethrowStop()
	}
	return raised
}

// rethrowStop passes on the end of a run, keeping the place where it struck.
func (f Frame) rethrowStop() {
	m := f.machine()
	defer func(position Position) { m.failure = position }(m.failure)
	f.Throw(lua.LNil)
}

func protectedCall(f Frame) int {
	f.Any(1)
	raised := f.tryCall()
	if raised == nil {
		return f.GetTop()
	}
	// Scripts written before Redis 7 expect a failed command to raise a string.
	if table, ok := raised.(*lua.LTable); ok && lua.LVCanConvToString(table.RawGetString("err")) {
		raised = table.RawGetString("err")
	}
	f.Push(lua.LFalse)
	f.Push(raised)
	return 2
}

// protectedCallWithHandler runs the handler after unwinding. With no debug library, no script can tell.
func protectedCallWithHandler(f Frame) int {
	handler := f.Any(2)
	f.SetTop(1)
	raised := f.tryCall()
	if raised == nil {
		return f.GetTop()
	}
	f.SetTop(0)
	f.Push(handler)
	f.Push(raised)
	result := lua.LValue(lua.LString("error in error handling"))
	if f.tryCall() == nil {
		result = f.Get(2)
	}
	f.Push(lua.LFalse)
	f.Push(result)
	return 2
}

func getMetatable(f Frame) int {
	switch value := f.Any(1).(type) {
	case lua.LString:
		return f.Return(f.machine().stringMetatable)
	case *lua.LTable:
		contents := Contents(value)
		if metatable, ok := contents.Metatable.(*lua.LTable); ok && contents != value {
			return f.Return(Freeze(metatable))
		}
		return f.Return(f.GetMetatable(contents))
	}
	return f.Return(lua.LNil)
}

func setMetatable(f Frame) int {
	f.table(1)
	metatable := f.Get(2)
	if f.GetTop() < 2 || metatable != lua.LNil && metatable.Type() != lua.LTTable {
		f.FailArgument(2, "nil or table expected")
	}
	if metamethod("__metatable", f.Get(1)) != nil {
		f.Fail("cannot change a protected metatable")
	}
	f.writableTable(1).Metatable = metatable
	return f.Return(f.Get(1))
}

func rawSet(f Frame) int {
	f.table(1)
	key, value := f.Any(2), f.Any(3)
	f.RawSet(f.writableTable(1), key, value)
	return f.Return(f.Get(1))
}

func selectArguments(f Frame) int {
	count := f.GetTop() - 1
	if text, ok := f.Get(1).(lua.LString); ok && strings.HasPrefix(string(text), "#") {
		return f.ReturnInt(count)
	}
	index := f.Int(1)
	if index < 0 {
		index += count + 1
	}
	if index < 1 {
		f.FailArgument(1, "index out of range")
	}
	return max(0, count-index+1)
}

func toNumber(f Frame) int {
	base := f.IntOr(2, 10)
	if base == 10 {
		if number, ok := ToNumber(f.Any(1)); ok {
			return f.Return(lua.LNumber(number))
		}
		return f.Return(lua.LNil)
	}
	text := strings.Trim(UpToZeroByte(f.Text(1)), whitespace)
	if base < 2 || base > 36 {
		f.FailArgument(2, "base out of range")
	}
	digits, negative := strings.CutPrefix(text, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	if base == 16 && len(digits) > 2 && strings.EqualFold(digits[:2], "0x") {
		digits = digits[2:]
	}
	number, err := strconv.ParseUint(digits, base, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		number = math.MaxUint64
	case err != nil:
		return f.Return(lua.LNil)
	case negative:
		number = -number
	}
	return f.Return(lua.LNumber(number))
}

func toString(f Frame) int {
	value := f.Any(1)
	if handler := metamethod("__tostring", value); handler != nil {
		return f.Return(f.apply(handler, value))
	}
	return f.Return(lua.LString(Describe(value)))
}

// Describe returns what tostring gives for a value with no __tostring.
func Describe(value lua.LValue) string {
	if text, ok := ToText(value); ok {
		return text
	}
	switch value.Type() {
	case lua.LTUserData:
		return "userdata: (nil)"
	case lua.LTTable, lua.LTFunction, lua.LTThread:
		return fmt.Sprintf("%s: %p", value.Type(), value)
	}
	return value.String()
}

func unpack(f Frame) int {
	table := f.table(1)
	first, last := f.IntOr(2, 1), 0
	if f.Get(3) == lua.LNil {
		last = Length(table)
	} else {
		last = f.Int(3)
	}
	if first > last {
		return 0
	}
	count := last - first + 1
	if count <= 0 || count > MaxResults-f.GetTop() {
		f.Fail("too many results to unpack")
	}
	for offset := range count {
		f.Push(Item(table, first+offset))
	}
	return count
}

func next(f Frame) int {
	key, value := Next(f.table(1), f.Get(2))
	if f.Push(key); key == lua.LNil {
		return 1
	}
	f.Push(value)
	return 2
}

func nextItem(f Frame) int {
	index := f.Int(2) + 1
	value := Item(f.table(1), index)
	if value == lua.LNil {
		return 0
	}
	f.Push(lua.LNumber(index))
	f.Push(value)
	return 2
}

func addIterators(globals *lua.LTable) {
	iterate := func(step, start lua.LValue) *lua.LFunction {
		return NewFunction(func(f Frame) int {
			f.table(1)
			f.Push(step)
			f.Push(f.Get(1))
			f.Push(start)
			return 3
		})
	}
	globals.RawSetString("pairs", iterate(NewFunction(next), lua.LNil))
	globals.RawSetString("ipairs", iterate(NewFunction(nextItem), lua.LNumber(0)))
}

// addLoaders adds the functions that compile text. What they load runs in view.
func addLoaders(globals, view *lua.LTable) {
	load := func(f Frame, source, name string) int {
		f.Spend(checkInterval/100 + len(source))
		chunk, err := Compile(source, name)
		if err == nil {
			return f.Return(chunk.Bind(view))
		}
		f.Push(lua.LNil)
		f.Push(lua.LString(err.Error()))
		return 2
	}
	globals.RawSetString("loadstring", NewFunction(func(f Frame) int {
		return load(f, f.Text(1), f.TextOr(2, f.Text(1)))
	}))
	globals.RawSetString("load", NewFunction(func(f Frame) int {
		var source strings.Builder
		for reader := f.function(1); source.Len() <= maxSourceLength; {
			piece, _ := ToText(f.apply(reader))
			if piece == "" {
				break
			}
			source.WriteString(piece)
		}
		return load(f, source.String(), f.TextOr(2, "=(load)"))
	}))
}
