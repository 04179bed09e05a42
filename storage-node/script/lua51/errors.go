package lua51

import (
	"errors"
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// thrown carries an error value of ours through gopher-lua untouched. A bare
// string, in contrast, is one of the library's own messages and gets reworded.
type thrown struct{ lua.LValue }

// Throw raises any value as an error.
func (f Frame) Throw(value lua.LValue) { f.Error(thrown{value}, 0) }

// Fail raises a message, prefixed with the place of the call.
func (f Frame) Fail(format string, args ...any) {
	f.Throw(lua.LString(f.siteAt(1).prefix() + fmt.Sprintf(format, args...)))
}

// FailArgument raises a complaint about the argument at a position.
func (f Frame) FailArgument(position int, complaint string) {
	callee := f.siteAt(1).operand(0)
	switch callee.kind {
	case "":
		callee.name = "?"
	case "method":
		if position--; position == 0 {
			f.Fail("calling '%s' on bad self (%s)", callee.name, complaint)
		}
	}
	f.Fail("bad argument #%d to '%s' (%s)", position, callee.name, complaint)
}

// failOperand raises the error for an operator's operand of the wrong type.
func (f Frame) failOperand(action string, operand int, value lua.LValue) {
	f.Fail("%s", f.siteAt(1).operand(operand).misuse(action, value.Type().String()))
}

// protect calls the guard, which lies on the stack under its arguments. It
// leaves the results there, or returns what was raised.
func (m *Machine) protect(f Frame, argumentCount int) (raised lua.LValue) {
	err := f.PCall(argumentCount, lua.MultRet, nil)
	if err == nil {
		return nil
	}
	var failure *lua.ApiError
	if !errors.As(err, &failure) || failure.Type == lua.ApiErrorPanic {
		reason, _, _ := strings.Cut(err.Error(), "\n")
		m.stopped, m.budget = fmt.Errorf("%w: %s", ErrBroken, reason), 0
		return lua.LNil
	}
	return failure.Object
}

// runGuarded takes a function to pass the first result to (or nil), a function
// and its arguments. PCall installs a panic hook of its own, so ours can only be
// put in place from inside the call.
func runGuarded(state *lua.LState) int {
	state.Panic = raise
	if state.Get(1) == lua.LNil {
		state.Call(state.GetTop()-2, lua.MultRet)
		return state.GetTop() - 1
	}
	state.Call(state.GetTop()-2, 1)
	state.Call(1, 0)
	return 0
}

// raise starts an error on its way, while the stack still shows where it happened.
func raise(state *lua.LState) {
	f := Frame{state}
	site, value := f.siteAt(0), f.Get(-1)
	if ours, ok := value.(thrown); ok {
		value = ours.LValue
	} else {
		_, message, _ := strings.Cut(value.String(), " ")
		value = lua.LString(site.prefix() + reword(message, site))
	}
	if site.chunk == nil {
		site = f.siteAt(1)
	}
	f.machine().failure = site.position()
	// With any trace given, gopher-lua does not spend time making one.
	panic(&lua.ApiError{Type: lua.ApiErrorRun, Object: value, StackTrace: "-"})
}

// reword turns a message of gopher-lua's into Lua 5.1's.
func reword(message string, at site) string {
	words := strings.Fields(message)
	switch {
	case strings.HasPrefix(message, "attempt to index a non-table object("):
		_, rest, _ := strings.Cut(message, "(")
		typeName, _, _ := strings.Cut(rest, ")")
		return at.operand(len(at.operands)-1).misuse("index", typeName)
	case strings.HasPrefix(message, "cannot perform ") && len(words) == 8:
		if left, right := words[5], words[7]; left != "number" {
			return at.operand(0).misuse(arithmetic, left)
		} else if right != "number" {
			return at.operand(1).misuse(arithmetic, right)
		}
	case strings.HasPrefix(message, "attempt to compare ") && len(words) == 6 && words[3] == words[5]:
		return "attempt to compare two " + words[3] + " values"
	// Every type but tables has a metamethod that raises the next two itself.
	case message == "attempt to call a non-function object":
		return at.operand(0).misuse("call", "table")
	case message == "__unm undefined":
		return at.operand(0).misuse(arithmetic, "table")
	case message == "registry overflow":
		return "stack overflow"
	case strings.HasPrefix(message, "too many recursions in "):
		return "loop in " + words[len(words)-1]
	}
	return message
}
