package admin

import (
	"log/slog"
	"math"
	"strings"
	"sync"
	"time"

	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// clientPause is the state of CLIENT PAUSE. Overlapping requests add up to the
// stricter mode until the later end.
type clientPause struct {
	mutex  sync.Mutex
	resume [2]func() // by engine.PauseMode; nil where that mode is not in force
	until  time.Time
	timer  *time.Timer
}

// clientPause holds every stripe, so no write is still running when it replies.
func (s *Server) clientPause(c *engine.Call) {
	mode := engine.PauseAll
	switch {
	case len(c.Args) > 4:
		c.Error(command.SyntaxError(c.Args))
		return
	case len(c.Args) == 4 && strings.EqualFold(string(c.Args[3]), "write"):
		mode = engine.PauseWrites
	case len(c.Args) == 4 && !strings.EqualFold(string(c.Args[3]), "all"):
		c.Error("ERR CLIENT PAUSE mode must be WRITE or ALL")
		return
	}
	switch milliseconds, ok := resp.ParseInt(c.Args[2]); {
	case !ok:
		c.Error("ERR timeout is not an integer or out of range")
	case milliseconds < 0:
		c.Error("ERR timeout is negative")
	case milliseconds > math.MaxInt64-c.Now:
		c.Error("ERR timeout is out of range")
	default:
		s.pause.extend(s.engine, mode, time.Duration(min(milliseconds, math.MaxInt64/int64(time.Millisecond)))*time.Millisecond)
		c.OK()
	}
}

func (p *clientPause) extend(e *engine.Engine, mode engine.PauseMode, length time.Duration) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.resume[mode] == nil {
		p.resume[mode] = e.Pause(mode)
	}
	if until := time.Now().Add(length); p.timer == nil || until.After(p.until) {
		if p.timer != nil {
			p.timer.Stop()
		}
		p.until, p.timer = until, time.AfterFunc(length, func() { p.end(true) })
	}
}

// end lifts the pause. A timer that was replaced as it fired finds that the pause is not due.
func (p *clientPause) end(onlyIfDue bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.timer == nil || onlyIfDue && time.Now().Before(p.until) {
		return
	}
	p.timer.Stop()
	for _, resume := range p.resume {
		if resume != nil {
			resume()
		}
	}
	p.timer, p.resume = nil, [2]func(){}
}

func (s *Server) clientUnpause(c *engine.Call) {
	s.pause.end(false)
	c.OK()
}

// closeIdleClients applies the timeout directive. The decision is taken on the
// client's loop. That spares a client whose request has just come, and one that
// has left the loops, such as a migration, whose Status no longer moves.
func (s *Server) closeIdleClients() {
	timeout := s.engine.Config.Get().Timeout
	if timeout == 0 {
		return
	}
	s.engine.MeasureBuffers()
	for _, client := range s.engine.Clients() {
		if !isIdle(client, timeout) {
			continue
		}
		client.Visit(func() {
			if isIdle(client, timeout) {
				slog.Debug("closing an idle client", "id", client.ID, "client", client.Address())
				client.Kill()
			}
		})
	}
}

// isIdle is false for a client that is silent because it listens or waits.
func isIdle(client *engine.Client, timeout time.Duration) bool {
	status := client.Status()
	return status.Type() == connection.Normal && !status.Monitor && !status.Waiting && time.Since(status.LastActive) > timeout
}
