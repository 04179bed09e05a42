package admin

import (
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// maxHeldBytes bounds the lines of a script's commands that wait for the script's own.
const maxHeldBytes = 1 << 20

// monitors are the clients that have sent MONITOR.
//
// A command is reported once it has run, but a script must be shown before the
// commands that it called. Their lines are therefore held until it ends. One buffer
// serves: only scripts that span shards overlap, and their lines may then mix.
type monitors struct {
	active  atomic.Bool
	mutex   sync.Mutex
	clients []*engine.Client
	held    []byte
}

func (s *Server) monitor(c *engine.Call) {
	if !c.CanWait() {
		c.Error("ERR MONITOR isn't allowed for DENY BLOCKING client")
		return
	}
	m := &s.monitors
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if !slices.Contains(m.clients, c.Client) {
		m.clients = append(m.clients, c.Client)
	}
	m.active.Store(true)
	c.Client.Monitor = true
	c.OK()
}

func (m *monitors) remove(client *engine.Client) {
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if m.clients = slices.DeleteFunc(m.clients, func(other *engine.Client) bool { return other == client }); len(m.clients) == 0 {
		m.active.Store(false)
		m.held = nil
	}
}

func (m *monitors) feed(c *engine.Call, took time.Duration) {
	if c.Spec.Name == "reset" {
		m.remove(c.Client)
	}
	if c.Spec.Is(command.Admin) {
		return
	}
	isScript, at := c.Spec.Is(command.SkipMonitor), time.Now()
	if isScript {
		at = at.Add(-took)
	}
	lines := monitorLine(c, at)
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if c.InScript() {
		if m.held = append(m.held, lines...); len(m.held) < maxHeldBytes {
			return
		}
		lines, m.held = m.held, nil
	} else if isScript {
		lines, m.held = append(lines, m.held...), nil
	}
	for _, client := range m.clients {
		client.Push(func(w *resp.Writer) { w.Raw(lines) })
	}
}

func monitorLine(c *engine.Call, at time.Time) []byte {
	source := c.Client.Address()
	if socket, ok := c.Client.LocalAddr.(*net.UnixAddr); ok {
		source = "unix:" + socket.Name
	}
	if c.InScript() {
		source = "lua"
	}
	line := fmt.Appendf(nil, "+%d.%06d [%d %s]", at.Unix(), at.Nanosecond()/1000, c.DB, source)
	for _, arg := range redacted(c) {
		line = resp.AppendQuoted(append(line, ' '), arg)
	}
	return append(line, "\r\n"...)
}
