package lua51

import (
	"errors"
	"runtime"
	"testing"

	lua "github.com/yuin/gopher-lua"
)

// The language is compared with Redis's in package script. These are the ways
// in which the machine itself ends a run.

func run(t *testing.T, m *Machine, interrupt func() error, source string, args ...lua.LValue) *Failure {
	chunk, err := Compile(source, "=test")
	if err != nil {
		t.Fatal(err)
	}
	_, globals := m.NewGlobals()
	return m.Run(interrupt, chunk.Bind(globals), NewFunction(func(Frame) int { return 0 }), args...)
}

func TestHoardingEndsTheRun(t *testing.T) {
	m := NewMachine()
	m.heapAllowance = 16 << 20
	collect := func() error { runtime.GC(); return nil }
	if failure := run(t, m, collect, "for i = 1, 64 do local garbage = ('x'):rep(2^20) end"); failure != nil {
		t.Errorf("making garbage ended with %+v", failure)
	}
	failure := run(t, m, collect, "local t = {} for i = 1, 64 do pcall(function() t[i] = ('x'):rep(2^20) end) end")
	if failure == nil || !errors.Is(failure.Stopped, errOutOfMemory) {
		t.Errorf("hoarding ended with %+v", failure)
	}
}

func TestAGoPanicCannotBeCaught(t *testing.T) {
	faulty := NewFunction(func(Frame) int { panic("fault") })
	failure := run(t, NewMachine(), func() error { return nil }, "pcall(...)", faulty)
	if failure == nil || !errors.Is(failure.Stopped, ErrBroken) {
		t.Errorf("the run ended with %+v", failure)
	}
}
