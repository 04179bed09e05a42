// Package lua51 makes gopher-lua behave as the sandboxed Lua 5.1 inside Redis.
// It knows nothing of commands or keys, and gives scripts no way to reach a
// file, the network or the clock.
//
// The library is corrected from outside, in three ways. Compile rewrites the
// parsed tree so that it uses only what gopher-lua compiles and runs rightly.
// The standard functions are our own. Errors pass through a hook that rewords
// them as Lua 5.1 does.
package lua51

import (
	"context"
	"errors"
	"runtime/metrics"

	lua "github.com/yuin/gopher-lua"
)

// The bounds on a script.
const (
	// MaxStringLength bounds every string that a script builds.
	MaxStringLength = 512 << 20
	// MaxResults bounds the values that one library function returns.
	MaxResults = 8000
	// maxHeapGrowth bounds how far the live heap may grow during one Run.
	maxHeapGrowth = 2 << 30

	maxCallDepth  = 20000
	maxStackSlots = 1 << 20

	// arrayLimit is the first index that a table keeps in its hash part.
	// gopher-lua fills the array part up to any index that is assigned.
	arrayLimit = 1 << 17

	// checkInterval is the work between two looks at the interrupt, in instructions.
	checkInterval = 20000
	// heapInterval is the work between two looks at the heap.
	heapInterval = 50 * checkInterval
)

func init() { lua.MaxArrayIndex = arrayLimit }

var errOutOfMemory = errors.New("ERR the script was stopped for using too much memory")

// Machine runs Lua functions, one at a time. Values must not pass between machines.
type Machine struct {
	// Null is a value that equals only itself, for JSON's null.
	Null *lua.LUserData

	state *lua.LState
	// guard is the function under which every protected call runs.
	guard     *lua.LFunction
	libraries map[string]*lua.LTable
	// stringMetatable is what scripts are shown of the strings' metatable.
	stringMetatable *lua.LTable
	random          rand48

	interrupt func() error
	// budget is the work left until the next check.
	budget int
	// stopped is why the current run is being ended. No script can catch it.
	stopped error
	// unsampled is the work done since the last look at the heap.
	unsampled int
	// heapAtStart is the size of the heap at the current run's first look, or 0.
	heapAtStart, heapAllowance uint64
	// failure is where the latest error was raised.
	failure Position

	coroutines map[*lua.LState]*coroutine
	// current is the running coroutine, or nil.
	current *coroutine
}

// NewMachine returns a machine with its standard libraries ready.
func NewMachine() *Machine {
	m := &Machine{random: initialRandom, heapAllowance: maxHeapGrowth, coroutines: map[*lua.LState]*coroutine{}}
	m.state = m.newState(maxCallDepth, maxStackSlots)
	m.guard = m.state.NewFunction(runGuarded)
	m.libraries = map[string]*lua.LTable{
		"string":    Freeze(NewLibrary(stringFunctions)),
		"table":     Freeze(NewLibrary(tableFunctions)),
		"math":      Freeze(newMathLibrary()),
		"coroutine": Freeze(NewLibrary(coroutineFunctions)),
	}
	m.installMetatables()
	return m
}

func (m *Machine) newState(callDepth, stackSlots int) *lua.LState {
	state := lua.NewState(lua.Options{
		SkipOpenLibs: true, CallStackSize: callDepth,
		RegistrySize: 256, RegistryGrowStep: stackSlots / 64, RegistryMaxSize: stackSlots,
	})
	state.SetContext(meter{context.Background(), m})
	return state
}

// NewGlobals returns a new table of the standard globals, for the caller to add
// to, and the read-only view of it in which scripts are to run.
func (m *Machine) NewGlobals() (contents, view *lua.LTable) {
	contents = NewLibrary(baseFunctions)
	view = FreezeStrictly(contents)
	for _, name := range []string{"string", "table", "math", "coroutine"} {
		contents.RawSetString(name, m.libraries[name])
	}
	addIterators(contents)
	addLoaders(contents, view)
	contents.RawSetString("_VERSION", lua.LString("Lua 5.1"))
	contents.RawSetString("_G", view)
	return contents, view
}

// Position is a place in a script.
type Position struct {
	// Source is the name under which the chunk was compiled.
	Source string
	Line   int
}

// Failure is an error that a script did not catch.
type Failure struct {
	Position
	// Value is what the script raised, unless the run was stopped.
	Value lua.LValue
	// Stopped is the interrupt's error, or why the machine itself ended the run.
	Stopped error
}

// ErrBroken is wrapped by Failure.Stopped after a Go panic. The machine must not be used again.
var ErrBroken = errors.New("ERR the script met an internal error")

// Run calls a function and then hands its first result to finish, which may
// still raise errors and be interrupted. Every few hundred microseconds Run
// calls interrupt, and ends the script if that returns an error.
func (m *Machine) Run(interrupt func() error, function, finish *lua.LFunction, args ...lua.LValue) *Failure {
	m.interrupt, m.stopped = interrupt, nil
	m.budget, m.unsampled, m.heapAtStart = checkInterval, 0, 0
	frame := Frame{m.state}
	frame.Push(m.guard)
	frame.Push(finish)
	frame.Push(function)
	for _, arg := range args {
		frame.Push(arg)
	}
	var failure *Failure
	if raised := m.protect(frame, len(args)+2); raised != nil {
		failure = &Failure{Position: m.failure, Value: raised, Stopped: m.stopped}
	}
	m.state.SetTop(0)
	m.endCoroutines()
	m.interrupt = nil
	return failure
}

// meter is the context through which gopher-lua reports each instruction.
type meter struct {
	context.Context
	machine *Machine
}

var closedChannel = func() chan struct{} {
	channel := make(chan struct{})
	close(channel)
	return channel
}()

func (c meter) Done() <-chan struct{} {
	if c.machine.budget--; c.machine.budget > 0 || c.machine.check() {
		return nil
	}
	return closedChannel
}

func (c meter) Err() error { return c.machine.stopped }

// check reports whether the run may go on. Once it may not, the budget stays
// spent, so that every later instruction fails too.
func (m *Machine) check() bool {
	if m.stopped == nil {
		m.stopped = m.interrupt()
	}
	if m.unsampled += checkInterval - m.budget; m.stopped == nil && m.unsampled >= heapInterval {
		m.unsampled, m.stopped = 0, m.checkHeap()
	}
	if m.stopped != nil {
		m.budget = 0
		return false
	}
	m.budget = checkInterval
	return true
}

// checkHeap compares what the latest collection found alive with all that was
// there at the start, garbage included. So neither the script's garbage nor what
// the process gained before the run counts against it.
func (m *Machine) checkHeap() error {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/heap/live:bytes"}}
	if metrics.Read(samples); m.heapAtStart == 0 {
		m.heapAtStart = samples[0].Value.Uint64()
	}
	if samples[1].Value.Uint64() > m.heapAtStart+m.heapAllowance {
		return errOutOfMemory
	}
	return nil
}
