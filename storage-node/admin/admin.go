// Package admin is how a node is watched and operated: INFO, CONFIG, ACL,
// SLOWLOG, LATENCY, MEMORY, MONITOR, DEBUG, CLIENT PAUSE and SHUTDOWN, the idle
// timeout, and the HTTP endpoints. It owns the state behind them, observes every
// command through the engine, and changes no key.
package admin

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/stats"
)

// Server holds the state of the administrative commands.
type Server struct {
	engine  *engine.Engine
	started time.Time
	runID   string
	threads int

	commands *stats.Commands
	errors   stats.Errors
	slowlog  stats.Slowlog
	latency  stats.Latency
	rates    rates
	monitors monitors
	pause    clientPause
	stopping stopping
	debug    map[string]debugCommand
}

// New sets up the engine's users from its settings, and registers the commands.
// shutdown makes the data safe and ends the node, or says why it cannot.
func New(e *engine.Engine, shutdown func(context.Context, config.ShutdownFlags) error) (*Server, error) {
	id := make([]byte, 20)
	rand.Read(id)
	s := &Server{
		engine: e, started: time.Now(), runID: hex.EncodeToString(id), threads: e.Workers() - 1,
		commands: stats.NewCommands(e.Workers()), debug: map[string]debugCommand{},
	}
	s.stopping.shutdown = shutdown
	for name, run := range map[string]engine.Handler{
		"config|get": configGet, "config|set": configSet, "config|rewrite": configRewrite, "config|resetstat": s.configResetStat,
		"slowlog|get": s.slowlogGet, "slowlog|len": s.slowlogLen, "slowlog|reset": s.slowlogReset,
		"latency|latest": s.latencyLatest, "latency|history": s.latencyHistory, "latency|reset": s.latencyReset,
		"latency|graph": s.latencyGraph, "latency|doctor": s.latencyDoctor, "latency|histogram": s.latencyHistogram,
		"memory|doctor": s.memoryDoctor, "memory|malloc-stats": memoryMallocStats, "memory|purge": memoryPurge,
		"monitor": s.monitor, "client|unpause": s.clientUnpause, "shutdown": s.shutdown,
	} {
		e.Handle(name, run)
	}
	for name, run := range map[string]engine.Handler{
		"info": s.info, "memory|stats": s.memoryStats, "client|pause": s.clientPause,
	} {
		e.HandleCommand(name, engine.Command{Run: run, WholeNode: true})
	}
	e.HandleCommand("debug", engine.Command{Run: s.runDebug, Long: true})
	s.addDebugCommands()
	addKeyspaceInfo(e)
	e.Observe((*observer)(s))
	e.OnClientClose(s.monitors.remove)
	return s, setUpUsers(e)
}

// upkeepInterval is how often rates are sampled and idle clients looked for.
const upkeepInterval = 500 * time.Millisecond

// Run does the periodic work until ctx ends.
func (s *Server) Run(ctx context.Context) {
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	for {
		s.sampleRates()
		s.closeIdleClients()
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
)

// offLoop answers with work that may be slow, on a goroutine of its own where
// the client can wait. work must not use the Call or its Args.
func offLoop(c *engine.Call, work func(*resp.Writer)) {
	if !c.CanWait() {
		work(&c.Writer)
		return
	}
	c.Go(func(_ context.Context, reply *resp.Writer) { work(reply) })
}

func writeOutcome(w *resp.Writer, err error) {
	if err != nil {
		w.Error("ERR " + err.Error())
		return
	}
	w.OK()
}

func texts(args [][]byte) []string {
	converted := make([]string, len(args))
	for i, arg := range args {
		converted[i] = string(arg)
	}
	return converted
}
