package script

import (
	"context"
	"crypto/sha1"
	"encoding/hex"
	"log/slog"
	"strings"
	"sync"

	lua "github.com/yuin/gopher-lua"

	"shoal/internal/resp"
	"shoal/storage-node/script/lua51"
)

// newRedisTable returns the redis table as both scripts and functions have it.
func (i *Interpreter) newRedisTable() *lua.LTable {
	redis := lua51.NewLibrary(map[string]lua51.Function{
		"call":          func(f lua51.Frame) int { return i.callCommand(f, true) },
		"pcall":         func(f lua51.Frame) int { return i.callCommand(f, false) },
		"acl_check_cmd": i.checkCommand,
		"setresp":       i.setProtocol,
		"error_reply":   errorReply,
		"status_reply":  statusReply,
		"log":           writeLog,
		"set_repl":      setReplication,
		"sha1hex":       sha1Hex,
	})
	addConstants(redis)
	redis.RawSetString("REPL_NONE", lua.LNumber(0))
	redis.RawSetString("REPL_AOF", lua.LNumber(1))
	redis.RawSetString("REPL_SLAVE", lua.LNumber(2))
	redis.RawSetString("REPL_REPLICA", lua.LNumber(2))
	redis.RawSetString("REPL_ALL", lua.LNumber(replicateToAll))
	return redis
}

// addScriptOnlyFunctions adds what EVAL keeps for old scripts. The debugger's
// two answer as they do in Redis when no debugger is attached.
func addScriptOnlyFunctions(redis *lua.LTable) *lua.LTable {
	redis.RawSetString("replicate_commands", lua51.NewFunction(func(f lua51.Frame) int { return f.Return(lua.LTrue) }))
	redis.RawSetString("breakpoint", lua51.NewFunction(func(f lua51.Frame) int { return f.Return(lua.LFalse) }))
	redis.RawSetString("debug", lua51.NewFunction(func(lua51.Frame) int { return 0 }))
	return redis
}

// logLevels are indexed by the constants that scripts pass to redis.log.
var logLevels = [...]struct {
	constant string
	level    slog.Level
}{{"LOG_DEBUG", slog.LevelDebug}, {"LOG_VERBOSE", slog.LevelDebug}, {"LOG_NOTICE", slog.LevelInfo}, {"LOG_WARNING", slog.LevelWarn}}

// addConstants adds those that a library can also read while it loads.
func addConstants(redis *lua.LTable) {
	for index, each := range logLevels {
		redis.RawSetString(each.constant, lua.LNumber(index))
	}
	redis.RawSetString("REDIS_VERSION", lua.LString("7.0.15"))
	redis.RawSetString("REDIS_VERSION_NUM", lua.LNumber(7<<16|0<<8|15))
}

// fail raises an error that is sent to the client as it is, with no place in front.
func fail(f lua51.Frame, message string) { f.Throw(errorTable("ERR " + message)) }

// errorTable returns the Lua form of an error reply. A single word is taken for a message without a code.
func errorTable(message string) *lua.LTable {
	code, text, found := strings.Cut(message, " ")
	if !found {
		code, text = "ERR", message
	}
	return tagged("err", lua.LString(code+" "+strings.Trim(text, "\r\n")))
}

// collectArguments copies a command from the Lua stack, or says what is wrong with it.
func (i *Interpreter) collectArguments(f lua51.Frame) (complaint string) {
	if f.GetTop() == 0 {
		return "Please specify at least one argument for this redis lib call"
	}
	args, text := i.arguments[:0], i.argumentBytes[:0]
	for position := 1; position <= f.GetTop(); position++ {
		start := len(text)
		switch value := f.Get(position).(type) {
		case lua.LString:
			f.Reserve((len(text) + len(value)) / 2)
			text = append(text, value...)
		case lua.LNumber:
			text = lua51.AppendNumber(text, float64(value), 17)
		default:
			return "Lua redis lib command arguments must be strings or integers"
		}
		args = append(args, text[start:len(text):len(text)])
	}
	i.arguments, i.argumentBytes = args, text
	return ""
}

func (i *Interpreter) callCommand(f lua51.Frame, raiseErrors bool) int {
	// commandWork makes a loop of slow commands reach Host.Interrupt soon enough.
	const commandWork = 1000
	f.Spend(commandWork)
	var failure *lua.LTable
	if complaint := i.collectArguments(f); complaint != "" {
		failure = errorTable("ERR " + complaint)
	} else {
		reply := i.host.Call(i.arguments, i.protocol)
		// The table that stands for +OK costs as much as the command did.
		if resp.Kind(reply[0]) == resp.KindSimple && f.ResultsUnused() {
			return 0
		}
		value := decodeReply(reply)
		if resp.Kind(reply[0]) != resp.KindError {
			return f.Return(value)
		}
		failure = value.(*lua.LTable)
	}
	if raiseErrors {
		f.Throw(failure)
	}
	return f.Return(failure)
}

func (i *Interpreter) checkCommand(f lua51.Frame) int {
	if complaint := i.collectArguments(f); complaint != "" {
		fail(f, complaint)
	}
	permitted, err := i.host.Permits(i.arguments)
	if err != nil {
		f.Throw(errorTable(err.Error()))
	}
	return f.Return(lua.LBool(permitted))
}

// integerOrZero reads an argument as the redis functions do, which take anything else for 0.
func integerOrZero(f lua51.Frame, position int) int {
	number, _ := lua51.ToNumber(f.Get(position))
	return int(lua51.Truncate(number))
}

func (i *Interpreter) setProtocol(f lua51.Frame) int {
	if f.GetTop() != 1 {
		fail(f, "redis.setresp() requires one argument.")
	}
	protocol := integerOrZero(f, 1)
	if protocol != 2 && protocol != 3 {
		fail(f, "RESP version must be 2 or 3.")
	}
	i.protocol = protocol
	return 0
}

const wrongReplyArguments = "ERR wrong number or type of arguments"

func errorReply(f lua51.Frame) int {
	message, ok := f.Get(1).(lua.LString)
	if !ok || f.GetTop() != 1 {
		message = wrongReplyArguments
	}
	return f.Return(errorTable(strings.TrimPrefix(lua51.UpToZeroByte(string(message)), "-")))
}

func statusReply(f lua51.Frame) int {
	if f.GetTop() != 1 || f.Get(1).Type() != lua.LTString {
		return f.Return(errorTable(wrongReplyArguments))
	}
	return f.Return(tagged("ok", f.Get(1)))
}

func sha1Hex(f lua51.Frame) int {
	if f.GetTop() != 1 {
		fail(f, "wrong number of arguments")
	}
	text, _ := lua51.ToText(f.Get(1))
	f.Spend(len(text) / 8)
	return f.Return(lua.LString(digest([]byte(text))))
}

func digest(text []byte) string {
	sum := sha1.Sum(text)
	return hex.EncodeToString(sum[:])
}

func writeLog(f lua51.Frame) int {
	if f.GetTop() < 2 {
		fail(f, "redis.log() requires two arguments or more.")
	}
	if _, ok := lua51.ToNumber(f.Get(1)); !ok {
		fail(f, "First argument must be a number (log level).")
	}
	index := integerOrZero(f, 1)
	if index < 0 || index >= len(logLevels) {
		fail(f, "Invalid debug level.")
	}
	const longestMessage = 1024
	var message []byte
	for position := 2; position <= f.GetTop() && len(message) < longestMessage; position++ {
		if text, ok := lua51.ToText(f.Get(position)); ok {
			if position > 2 {
				message = append(message, ' ')
			}
			message = append(message, text[:min(len(text), longestMessage-len(message))]...)
		}
	}
	slog.Log(context.Background(), logLevels[index].level, "message from a script", "text", string(message))
	return 0
}

const replicateToAll = 3

var warnOfSetReplication = sync.OnceFunc(func() {
	slog.Warn("a script called redis.set_repl, which has no effect here: every write reaches the log and the replicas")
})

// setReplication keeps every write: one withheld from the effect stream would
// vanish when its slot migrates.
func setReplication(f lua51.Frame) int {
	if f.GetTop() != 1 {
		fail(f, "redis.set_repl() requires two arguments.")
	}
	if targets := integerOrZero(f, 1); targets&^replicateToAll != 0 {
		fail(f, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	} else if targets != replicateToAll {
		warnOfSetReplication()
	}
	return 0
}
