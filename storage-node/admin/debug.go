package admin

import (
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/commands"
	"shoal/storage-node/engine"
)

type debugCommand struct {
	usage, summary string
	run            engine.Handler
}

// HandleDebug adds a subcommand of DEBUG, named by the first word of usage, as
// in "RELOAD [NOSAVE]". run holds every stripe and may Yield. It is given at
// least as many arguments as usage has words outside brackets.
func (s *Server) HandleDebug(usage, summary string, run engine.Handler) {
	name, _, _ := strings.Cut(usage, " ")
	s.debug[name] = debugCommand{usage, summary, run}
}

func (s *Server) addDebugCommands() {
	s.HandleDebug("HELP", "Describes the subcommands.", s.debugHelp)
	s.HandleDebug("LOG message", "Writes a line to the log.", debugLog)
	s.HandleDebug("OBJECT key", "Describes how a value is kept.", debugObject)
	s.HandleDebug("SET-ACTIVE-EXPIRE <0|1>", "Turns the background deletion of expired keys off or on.", debugSetActiveExpire)
	s.HandleDebug("SLEEP seconds", "Holds every key for a time, which may have a fraction.", debugSleep)
}

func (s *Server) runDebug(c *engine.Call) {
	if !c.Settings.EnableDebugCommand.Allows(c.Client.Local()) {
		c.Error(`ERR DEBUG command not allowed. If the enable-debug-command option is set to "local", you can run it from ` +
			"a local connection, otherwise you need to set this option in the configuration file, and then restart the server.")
		return
	}
	subcommand, known := s.debug[strings.ToUpper(string(c.Args[1]))]
	required, _, _ := strings.Cut(subcommand.usage, "[")
	if !known || len(c.Args)-1 < len(strings.Fields(required)) {
		c.Error(command.SyntaxError(c.Args))
		return
	}
	subcommand.run(c)
}

func (s *Server) debugHelp(c *engine.Call) {
	c.Array(1 + 2*len(s.debug))
	c.Simple("DEBUG has these subcommands:")
	for _, name := range slices.Sorted(maps.Keys(s.debug)) {
		c.Simple(s.debug[name].usage)
		c.Simple("    " + s.debug[name].summary)
	}
}

func debugLog(c *engine.Call) {
	slog.Warn("DEBUG LOG", "message", string(c.Args[2]))
	c.OK()
}

func debugObject(c *engine.Call) {
	entry := c.Peek(c.Args[2])
	if entry == nil {
		c.Error("ERR no such key")
		return
	}
	c.Simple(fmt.Sprintf("Value at:0x0 refcount:1 encoding:%s lru:%d lru_seconds_idle:%d",
		commands.EncodingOf(entry), entry.Access(), c.IdleSeconds(entry)))
}

func debugSetActiveExpire(c *engine.Call) {
	on, ok := resp.ParseInt(c.Args[2])
	if !ok {
		c.Error(errNotInteger)
		return
	}
	c.Engine.SetActiveExpiry(on != 0)
	c.OK()
}

// longestSleep bounds DEBUG SLEEP, which nothing can interrupt.
const longestSleep = time.Hour

func debugSleep(c *engine.Call) {
	seconds, ok := resp.ParseFloat(c.Args[2])
	if !ok || seconds > longestSleep.Seconds() {
		c.Error("ERR the time must be a number of seconds, up to an hour")
		return
	}
	time.Sleep(time.Duration(max(seconds, 0) * float64(time.Second)))
	c.OK()
}
