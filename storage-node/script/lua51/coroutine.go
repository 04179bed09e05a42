package lua51

import (
	"errors"
	"iter"

	lua "github.com/yuin/gopher-lua"
)

// gopher-lua's own coroutines leave registers unset after a yield and lose their
// place in a yield under pcall. Ours are Go coroutines, each making an ordinary
// call on a Lua stack of its own. Any that are unfinished end with the run.
type coroutine struct {
	state   *lua.LState
	advance func() (struct{}, bool)
	stop    func()
	pause   func(struct{}) bool
	// values are what is passing in or out.
	values []lua.LValue
	// raised is the error that ended the coroutine, if one did.
	raised lua.LValue
	// active is set while it runs or waits for one that it resumed.
	active bool
}

// The bounds on coroutines.
const (
	maxCoroutines          = 4096
	maxCoroutineCallDepth  = 500
	maxCoroutineStackSlots = 1 << 15
)

var errRunEnded = errors.New("ERR the script has ended")

var coroutineFunctions = map[string]Function{
	"create":  func(f Frame) int { return f.Return(f.newCoroutine()) },
	"resume":  coroutineResume,
	"running": coroutineRunning,
	"status":  func(f Frame) int { return f.Return(lua.LString(f.machine().status(f.thread()))) },
	"wrap":    coroutineWrap,
	"yield":   coroutineYield,
}

func (f Frame) newCoroutine() *lua.LState {
	m := f.machine()
	body, ok := f.Get(1).(*lua.LFunction)
	if !ok || body.IsG {
		f.FailArgument(1, "Lua function expected")
	}
	if len(m.coroutines) == maxCoroutines {
		f.Fail("too many unfinished coroutines")
	}
	f.Spend(checkInterval / 20)
	c := &coroutine{state: m.newState(maxCoroutineCallDepth, maxCoroutineStackSlots)}
	c.state.G = m.state.G
	c.advance, c.stop = iter.Pull(func(pause func(struct{}) bool) {
		c.pause = pause
		own := Frame{c.state}
		own.Push(m.guard)
		own.Push(lua.LNil)
		own.Push(body)
		own.pushAll(c.values)
		c.raised = m.protect(own, own.GetTop()-1)
		c.values = own.valuesFrom(1)
	})
	m.coroutines[c.state] = c
	return c.state
}

func (f Frame) valuesFrom(position int) []lua.LValue {
	var values []lua.LValue
	for ; position <= f.GetTop(); position++ {
		values = append(values, f.Get(position))
	}
	return values
}

func (f Frame) pushAll(values []lua.LValue) int {
	for _, value := range values {
		f.Push(value)
	}
	return len(values)
}

func (f Frame) thread() *lua.LState {
	thread, ok := f.Get(1).(*lua.LState)
	if !ok {
		f.FailArgument(1, "coroutine expected")
	}
	return thread
}

func (m *Machine) status(thread *lua.LState) string {
	switch c := m.coroutines[thread]; {
	case c == nil:
		return "dead"
	case c == m.current:
		return "running"
	case c.active:
		return "normal"
	}
	return "suspended"
}

// resume runs a coroutine until it yields or ends, and returns its values or its error.
func (f Frame) resume(thread *lua.LState, args []lua.LValue) (values []lua.LValue, raised lua.LValue) {
	m := f.machine()
	if status := m.status(thread); status != "suspended" {
		return nil, lua.LString("cannot resume " + status + " coroutine")
	}
	if len(args) > MaxResults {
		f.Fail("too many arguments to resume")
	}
	c, resumer := m.coroutines[thread], m.current
	m.current, c.active, c.values = c, true, args
	if _, paused := c.advance(); !paused {
		delete(m.coroutines, thread)
	}
	if m.current, c.active = resumer, false; m.stopped != nil {
		f.rethrowStop()
	}
	return c.values, c.raised
}

func coroutineResume(f Frame) int {
	values, raised := f.resume(f.thread(), f.valuesFrom(2))
	if f.Push(lua.LBool(raised == nil)); raised != nil {
		values = []lua.LValue{raised}
	}
	return 1 + f.pushAll(values)
}

func coroutineWrap(f Frame) int {
	thread := f.newCoroutine()
	return f.Return(NewFunction(func(f Frame) int {
		values, raised := f.resume(thread, f.valuesFrom(1))
		if text, ok := ToText(raised); ok {
			f.Fail("%s", text)
		} else if raised != nil {
			f.Throw(raised)
		}
		return f.pushAll(values)
	}))
}

func coroutineYield(f Frame) int {
	c := f.machine().current
	if c == nil {
		f.Throw(lua.LString("attempt to yield across metamethod/C-call boundary"))
	}
	if c.values = f.valuesFrom(1); !c.pause(struct{}{}) {
		f.Throw(lua.LNil)
	}
	return f.pushAll(c.values)
}

func coroutineRunning(f Frame) int {
	if c := f.machine().current; c != nil {
		return f.Return(c.state)
	}
	return f.Return(lua.LNil)
}

func (m *Machine) endCoroutines() {
	if len(m.coroutines) == 0 {
		return
	}
	m.stopped, m.budget = errRunEnded, 0
	for _, c := range m.coroutines {
		c.stop()
	}
	clear(m.coroutines)
}
