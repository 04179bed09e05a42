package proxy

import (
	"bytes"
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// monitor merges the MONITOR streams of all the masters for one client, so it
// shows the commands of every proxy's clients, and those that scripts call.
type monitor struct {
	client *client
	taps   map[*backend]*tap
	// starting are the masters that have yet to answer, and pending is MONITOR, which waits for them.
	starting map[*backend]bool
	pending  *request
}

var monitorFrame = resp.AppendCommandStrings(nil, "MONITOR")

// housekeeping are the commands that proxies and dashboards send on their own account.
var housekeeping = []string{"hello", "auth", "select", "ping", "info", "role", "cluster", "shoal", "client", "asking", "readonly"}

func (c *client) startMonitor(*command.Spec, [][]byte, []byte) bool {
	if c.monitor != nil {
		return true // Redis does not answer it twice either.
	}
	m := &monitor{client: c, taps: map[*backend]*tap{}, starting: map[*backend]bool{}, pending: c.newRequest(nil)}
	c.monitor, c.special, c.exclusive = m, true, true
	c.worker.monitors[m] = struct{}{}
	m.reconcile()
	return true
}

// close is harmless on a nil monitor.
func (m *monitor) close() {
	if m != nil {
		for _, t := range m.taps {
			t.close()
		}
		delete(m.client.worker.monitors, m)
		m.client.monitor = nil
	}
}

func (m *monitor) reconcile() {
	masters := m.client.worker.masters()
	for b, t := range m.taps {
		if !slices.Contains(masters, b) {
			t.close()
			delete(m.taps, b)
			delete(m.starting, b)
		}
	}
	for _, b := range masters {
		if m.taps[b] == nil {
			m.attach(b)
		}
	}
	m.started(nil)
}

func (m *monitor) attach(b *backend) {
	t := &tap{}
	t.onOpen = func() { t.conn.Write(monitorFrame) }
	t.onFrame = func(frame []byte) {
		switch {
		case frame[0] != '+':
			t.lose(resp.Error(frame))
		case m.starting[b]:
			m.started(b)
		case !isHousekeeping(frame):
			m.client.push(frame)
		}
	}
	t.onLost = func(error) {
		delete(m.taps, b)
		m.started(b)
	}
	m.taps[b], m.starting[b] = t, true
	t.open(b)
}

func (m *monitor) started(b *backend) {
	if delete(m.starting, b); len(m.starting) == 0 && m.pending != nil {
		m.client.finish(m.pending, okFrame)
		m.pending = nil
		m.client.advance()
	}
}

// isHousekeeping looks at a line such as +1700000000.000000 [0 127.0.0.1:1] "PING".
func isHousekeeping(line []byte) bool {
	origin, rest, _ := bytes.Cut(line, []byte(`] "`))
	name, _, _ := bytes.Cut(rest, []byte(`"`))
	return !bytes.HasSuffix(origin, []byte(" lua")) && slices.ContainsFunc(housekeeping, func(word string) bool { return command.IsKeyword(name, word) })
}
