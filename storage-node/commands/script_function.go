package commands

import (
	"errors"
	"fmt"
	"time"

	"shoal/internal/command"
	"shoal/internal/glob"
	"shoal/internal/rdb"
	"shoal/storage-node/engine"
	"shoal/storage-node/script"
)

// Sources returns the source of every library, for saving.
func (s *Scripting) Sources() []string { return s.libraries.Load().Sources() }

// Replace makes these the only libraries, or fails and changes nothing. It makes no effect.
func (s *Scripting) Replace(sources []string) error {
	libraries, err := s.libraries.Load().Restore(sources, script.RestoreFlush)
	if err != nil {
		return fmt.Errorf("load a function library: %w", err)
	}
	s.libraries.Store(libraries)
	return nil
}

// adopt makes a command's result the node's libraries, or replies with its error.
func (s *Scripting) adopt(c *engine.Call, libraries *script.Libraries, err error) bool {
	if err != nil {
		c.Error(err.Error())
		return false
	}
	s.libraries.Store(libraries)
	c.ChangedNode()
	return true
}

func (s *Scripting) fcall(c *engine.Call) {
	libraries := s.libraries.Load()
	function := libraries.Find(c.Args[1])
	if function == nil {
		c.Error("ERR Function not found")
		return
	}
	request, ok := scriptRequest(c, "ERR Bad number of keys provided")
	r := s.runners.take()
	if request.Host = &r.host; ok && r.host.begin(c, &s.running, function.Flags, function.Name, true) {
		r.host.end(r.interpreter.Call(libraries, function, request))
	}
	s.runners.put(r)
}

func (s *Scripting) functionLoad(c *engine.Call) {
	options, source := c.Args[2:len(c.Args)-1], c.Args[len(c.Args)-1]
	for _, option := range options {
		if !is(option, "replace") {
			c.Error(fmt.Sprintf("ERR Unknown option given: %s", option))
			return
		}
	}
	if libraries, name, err := s.libraries.Load().Load(string(source), len(options) > 0); s.adopt(c, libraries, err) {
		c.BulkString(name)
	}
}

func (s *Scripting) functionDelete(c *engine.Call) {
	if libraries, err := s.libraries.Load().Delete(string(c.Args[2])); s.adopt(c, libraries, err) {
		c.OK()
	}
}

func (s *Scripting) functionFlush(c *engine.Call) {
	switch {
	case len(c.Args) > 3:
		c.Error(command.SyntaxError(c.Args))
	case !isFlushMode(c.Args[2:]):
		c.Error("ERR FUNCTION FLUSH only supports SYNC|ASYNC option")
	default:
		s.adopt(c, nil, nil)
		c.OK()
	}
}

func (s *Scripting) functionDump(c *engine.Call) { c.Bulk(rdb.AppendFunctions(nil, s.Sources())) }

func (s *Scripting) functionRestore(c *engine.Call) {
	policy := script.RestoreAppend
	switch {
	case len(c.Args) > 4:
		c.Error(command.SyntaxError(c.Args))
		return
	case len(c.Args) == 3 || is(c.Args[3], "append"):
	case is(c.Args[3], "replace"):
		policy = script.RestoreReplace
	case is(c.Args[3], "flush"):
		policy = script.RestoreFlush
	default:
		c.Error("ERR Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
		return
	}
	switch sources, err := rdb.ReadFunctions(c.Args[2]); {
	case errors.Is(err, rdb.ErrPayloadFooter):
		c.Error("ERR DUMP " + err.Error())
	case err != nil:
		c.Error("ERR " + err.Error())
	default:
		if libraries, err := s.libraries.Load().Restore(sources, policy); s.adopt(c, libraries, err) {
			c.OK()
		}
	}
}

func (s *Scripting) functionList(c *engine.Call) {
	var pattern []byte
	withCode, filtered := false, false
	for rest := c.Args[2:]; len(rest) > 0; rest = rest[1:] {
		switch {
		case !withCode && is(rest[0], "withcode"):
			withCode = true
		case filtered || !is(rest[0], "libraryname"):
			c.Error(fmt.Sprintf("ERR Unknown argument %s", rest[0]))
			return
		case len(rest) == 1:
			c.Error("ERR library name argument was not given")
			return
		default:
			pattern, filtered, rest = rest[1], true, rest[1:]
		}
	}
	mark, listed := c.Begin(), 0
	for _, library := range s.libraries.Load().All() {
		if !filtered || glob.MatchFold(string(pattern), library.Name) {
			replyLibrary(c, library, withCode)
			listed++
		}
	}
	c.EndArray(mark, listed)
}

func replyLibrary(c *engine.Call, library *script.Library, withCode bool) {
	if withCode {
		c.Map(4)
	} else {
		c.Map(3)
	}
	replyNamedText(c, "library_name", library.Name)
	replyNamedText(c, "engine", "LUA")
	c.BulkString("functions")
	c.Array(len(library.Functions))
	for _, function := range library.Functions {
		c.Map(3)
		replyNamedText(c, "name", function.Name)
		if c.BulkString("description"); function.Description == nil {
			c.Null()
		} else {
			c.BulkString(*function.Description)
		}
		c.BulkString("flags")
		flags := function.Flags.Names()
		c.Set(len(flags))
		for _, flag := range flags {
			c.Simple(flag)
		}
	}
	if withCode {
		replyNamedText(c, "library_code", library.Source)
	}
}

func (s *Scripting) functionStats(c *engine.Call) {
	running := s.running.toKill(true)
	if running != nil && !running.function && c.Engine.Busy() {
		c.Error(running.busyMessage())
		return
	}
	c.Map(2)
	if c.BulkString("running_script"); running == nil || !running.function {
		c.Null()
	} else {
		c.Map(3)
		replyNamedText(c, "name", running.name)
		c.BulkString("command")
		c.Array(len(running.args))
		for _, arg := range running.args {
			c.Bulk(arg)
		}
		replyNamedInt(c, "duration_ms", time.Since(running.started).Milliseconds())
	}
	libraries, functions := s.libraries.Load().Count()
	c.BulkString("engines")
	c.Map(1)
	c.BulkString("LUA")
	c.Map(2)
	replyNamedInt(c, "libraries_count", libraries)
	replyNamedInt(c, "functions_count", functions)
}
