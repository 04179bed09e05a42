// Package script runs Lua scripts and functions as Redis 7.0 does. It owns the
// redis table that scripts see, the conversions between Lua values and replies,
// and the collections of scripts and libraries. It takes no locks and reaches
// data only through a Host.
//
// Compiled code (Program, Library) is immutable and may be shared. An
// Interpreter runs one script at a time; make several to run several.
//
// The text of every error returned here is a complete error reply, code included.
package script

import (
	"errors"
	"fmt"

	lua "github.com/yuin/gopher-lua"

	"shoal/internal/resp"
	"shoal/storage-node/script/extension"
	"shoal/storage-node/script/lua51"
)

// Host is the server that a script runs in. Its methods may block. They are
// called one at a time, though not always from the same goroutine.
type Host interface {
	// Call runs a command and returns its reply in RESP2 or RESP3. It is the host
	// that refuses what a script may not do. The arguments are valid only during
	// the call, and the reply need only be valid until the next.
	Call(args [][]byte, protocol int) (reply []byte)
	// Permits reports whether the user may run a command. It fails if there is no such command.
	Permits(args [][]byte) (bool, error)
	// Interrupt is called every few hundred microseconds of a long script. An error ends the script.
	Interrupt() error
}

// Request is one use of a script or function.
type Request struct {
	Host       Host
	Keys, Args [][]byte
	// Protocol is the version of RESP that the client speaks.
	Protocol int
}

// maxKeptBuffer is the largest scratch buffer that outlives a run.
const maxKeptBuffer = 64 << 10

// Interpreter is a reusable Lua sandbox. The zero value is ready, and takes about 2 MB at its first use.
type Interpreter struct {
	machine *lua51.Machine
	json    *extension.JSON
	// scriptGlobals holds KEYS and ARGV, and scripts run in its read-only scriptView.
	scriptGlobals, scriptView *lua.LTable
	functionView              *lua.LTable
	finish                    *lua.LFunction
	interrupt                 func() error
	// Nothing that a script can reach outlives its run, so the next one gets the same objects.
	script     lua.LFunction
	keys, argv reusedTable

	// callbacks holds the functions of the libraries that have been used, out of libraries.
	callbacks map[*Library][]*lua.LFunction
	libraries *Libraries

	host Host
	// protocol is the one that redis.setresp chose for the replies of commands.
	protocol int
	reply    resp.Writer
	// arguments and argumentBytes hold the command being called.
	arguments     [][]byte
	argumentBytes []byte
}

func (i *Interpreter) prepare() {
	if i.machine != nil {
		return
	}
	i.machine, i.callbacks = lua51.NewMachine(), map[*Library][]*lua.LFunction{}
	i.json = extension.NewJSON(i.machine.Null)
	i.finish = lua51.NewFunction(i.writeResult)
	i.interrupt = func() error { return i.host.Interrupt() }
	i.scriptGlobals, i.scriptView = i.newGlobals(addScriptOnlyFunctions(i.newRedisTable()))
	_, i.functionView = i.newGlobals(i.newRedisTable())
}

func (i *Interpreter) newGlobals(redis *lua.LTable) (contents, view *lua.LTable) {
	contents, view = i.machine.NewGlobals()
	contents.RawSetString("redis", lua51.Freeze(redis))
	contents.RawSetString("bit", lua51.Freeze(extension.Bit()))
	contents.RawSetString("cjson", lua51.Freeze(i.json.Library()))
	contents.RawSetString("cmsgpack", lua51.Freeze(extension.MessagePack()))
	contents.RawSetString("struct", lua51.Freeze(extension.Struct()))
	return contents, view
}

// Eval runs a script and returns its reply, which is valid until the interpreter's next use.
func (i *Interpreter) Eval(program *Program, request Request) []byte {
	i.prepare()
	globals := i.scriptGlobals
	globals.RawSetString("KEYS", i.keys.fill(request.Keys))
	globals.RawSetString("ARGV", i.argv.fill(request.Args))
	i.script = *program.chunk.Bind(i.scriptView)
	reply := i.run(program.SHA, request, &i.script)
	i.script = lua.LFunction{}
	i.keys.empty()
	i.argv.empty()
	globals.RawSetString("KEYS", lua.LFalse)
	globals.RawSetString("ARGV", lua.LFalse)
	return reply
}

// Call runs a function, which must be one of libraries, and returns its reply
// as Eval does. A library's local variables last from call to call, in each
// interpreter separately, for as long as it stays among the libraries given.
func (i *Interpreter) Call(libraries *Libraries, function *Function, request Request) []byte {
	i.prepare()
	if libraries != i.libraries {
		i.libraries = libraries
		for library := range i.callbacks {
			if libraries.byName[library.Name] != library {
				delete(i.callbacks, library)
			}
		}
	}
	callbacks := i.callbacks[function.library]
	if callbacks == nil {
		loaded, err := load(i.machine, function.library.chunk, i.functionView)
		if err != nil {
			i.machine = nil
			return resp.AppendError(nil, err.Error())
		}
		callbacks, i.callbacks[function.library] = loaded.callbacks, loaded.callbacks
	}
	return i.run(function.Name, request, callbacks[function.index], stringTable(request.Keys), stringTable(request.Args))
}

func (i *Interpreter) run(name string, request Request, function *lua.LFunction, args ...lua.LValue) []byte {
	i.host, i.protocol = request.Host, 2
	i.reply = resp.Writer{Buf: i.reply.Buf[:0], Protocol: request.Protocol}
	i.json.Reset()
	if failure := i.machine.Run(i.interrupt, function, i.finish, args...); failure != nil {
		message := fmt.Sprintf("%s script: %s, on %s:%d.", describeFailure(failure), name, failure.Source, failure.Line)
		i.reply.Buf = resp.AppendError(i.reply.Buf[:0], lua51.UpToZeroByte(message))
		if errors.Is(failure.Stopped, lua51.ErrBroken) {
			i.machine = nil
		}
	}
	reply := i.reply.Buf
	if i.host = nil; cap(reply) > maxKeptBuffer {
		i.reply.Buf = nil
	}
	if cap(i.argumentBytes) > maxKeptBuffer {
		i.arguments, i.argumentBytes = nil, nil
	}
	return reply
}

func describeFailure(failure *lua51.Failure) string {
	if failure.Stopped != nil {
		return failure.Stopped.Error()
	}
	table, ok := failure.Value.(*lua.LTable)
	if !ok {
		return "ERR " + lua51.UpToZeroByte(lua51.Describe(failure.Value))
	}
	if message, ok := lua51.ToText(table.RawGetString("err")); ok {
		return lua51.UpToZeroByte(message)
	}
	return "ERR unknown error"
}
