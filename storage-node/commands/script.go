package commands

import (
	"sync/atomic"

	"shoal/storage-node/engine"
	"shoal/storage-node/script"
)

// Scripting is a node's scripts and functions, with the commands that use them.
type Scripting struct {
	cache script.Cache
	// libraries is replaced with every stripe held, so a snapshot sees it in step with the keys.
	libraries atomic.Pointer[script.Libraries]
	running   scriptBoard

	runners runnerPool
}

// RegisterScripting gives an engine the commands for scripts and functions.
func RegisterScripting(e *engine.Engine) *Scripting {
	s := &Scripting{}
	for name, run := range (handlers{
		"eval": s.eval, "eval_ro": s.eval, "evalsha": s.evalSHA, "evalsha_ro": s.evalSHA, "fcall": s.fcall, "fcall_ro": s.fcall,
	}) {
		e.HandleCommand(name, engine.Command{Run: run, Long: true})
	}
	for name, run := range (handlers{
		"function|load": s.functionLoad, "function|delete": s.functionDelete,
		"function|flush": s.functionFlush, "function|restore": s.functionRestore,
	}) {
		e.HandleCommand(name, engine.Command{Run: run, WholeNode: true})
	}
	for name, run := range (handlers{
		"script|load": s.scriptLoad, "script|exists": s.scriptExists, "script|flush": s.scriptFlush, "script|debug": scriptDebug,
		"function|list": s.functionList, "function|dump": s.functionDump, "function|stats": s.functionStats,
		"script|kill":   func(c *engine.Call) { s.kill(c, false) },
		"function|kill": func(c *engine.Call) { s.kill(c, true) },
	}) {
		e.Handle(name, run)
	}
	e.AddInfo("memory", s.writeInfo)
	return s
}

func (s *Scripting) writeInfo(_ *engine.Call, info *engine.Info) {
	scripts, scriptBytes := s.cache.Size()
	libraries, functions := s.libraries.Load().Count()
	libraryBytes := 0
	for _, source := range s.Sources() {
		libraryBytes += len(source)
	}
	// Lua values live on the Go heap, which is not counted by owner.
	info.Field("used_memory_lua", 0)
	info.Field("used_memory_scripts_eval", scriptBytes)
	info.Field("number_of_cached_scripts", scripts)
	info.Field("number_of_functions", functions)
	info.Field("number_of_libraries", libraries)
	info.Field("used_memory_functions", libraryBytes)
	info.Field("used_memory_scripts", scriptBytes+libraryBytes)
}

const errNoScript = "NOSCRIPT No matching script. Please use EVAL."

// scriptRequest splits the keys from the other arguments.
func scriptRequest(c *engine.Call, notInteger string) (request script.Request, ok bool) {
	count, ok := intArgOr(c, c.Args[2], notInteger)
	switch rest := c.Args[3:]; {
	case !ok:
	case count > int64(len(rest)):
		c.Error("ERR Number of keys can't be greater than number of args")
	case count < 0:
		c.Error("ERR Number of keys can't be negative")
	default:
		return script.Request{Keys: rest[:count], Args: rest[count:], Protocol: c.Protocol}, true
	}
	return request, false
}

func (s *Scripting) eval(c *engine.Call) {
	request, ok := scriptRequest(c, errNotInteger)
	if !ok {
		return
	}
	if program, err := s.cache.Load(c.Args[1], false); err != nil {
		c.Error(err.Error())
	} else {
		s.runProgram(c, program, request)
	}
}

func (s *Scripting) evalSHA(c *engine.Call) {
	const digestLength = 40
	if len(c.Args[1]) != digestLength {
		c.Error(errNoScript)
		return
	}
	request, ok := scriptRequest(c, errNotInteger)
	if !ok {
		return
	}
	if program := s.cache.Find(c.Args[1]); program == nil {
		c.Error(errNoScript)
	} else {
		s.runProgram(c, program, request)
	}
}

func (s *Scripting) runProgram(c *engine.Call, program *script.Program, request script.Request) {
	r := s.runners.take()
	if request.Host = &r.host; r.host.begin(c, &s.running, program.Flags, program.SHA, false) {
		r.host.end(r.interpreter.Eval(program, request))
	}
	s.runners.put(r)
}

func (s *Scripting) scriptLoad(c *engine.Call) {
	if program, err := s.cache.Load(c.Args[2], true); err != nil {
		c.Error(err.Error())
	} else {
		c.BulkString(program.SHA)
	}
}

func (s *Scripting) scriptExists(c *engine.Call) {
	c.Array(len(c.Args) - 2)
	for _, sha := range c.Args[2:] {
		replyBool(c, s.cache.Find(sha) != nil)
	}
}

func (s *Scripting) scriptFlush(c *engine.Call) {
	if !isFlushMode(c.Args[2:]) {
		c.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		return
	}
	s.cache.Flush()
	c.OK()
}

func scriptDebug(c *engine.Call) {
	switch mode := c.Args[2]; {
	case is(mode, "no"):
		c.OK()
	case is(mode, "yes") || is(mode, "sync"):
		c.Error("ERR This server has no Lua debugger. Debug the script on a redis-server instead")
	default:
		c.Error("ERR Use SCRIPT DEBUG YES/SYNC/NO")
	}
}

func (s *Scripting) kill(c *engine.Call, function bool) {
	switch running := s.running.toKill(function); {
	case running == nil:
		c.Error("NOTBUSY No scripts in execution right now.")
	case running.replayed:
		c.Error("UNKILLABLE The busy script was sent by a master instance in the context of replication and cannot be killed.")
	case running.function != function && running.state.Load() != scriptWrote:
		c.Error(running.busyMessage())
	case running.settle(scriptKilled):
		c.OK()
	default:
		c.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
			"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
	}
}
