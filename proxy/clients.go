package proxy

import (
	"context"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/connection"
	"shoal/internal/resp"
)

// This file has the commands by which a client sees and acts on the others of the same proxy.

func (c *client) describe() connection.Info {
	now := c.worker.now()
	info := connection.Info{
		ID: c.id, Type: connection.Normal, Addr: c.conn.RemoteAddr().String(), LocalAddr: c.conn.LocalAddr().String(),
		Descriptor: c.conn.Descriptor(), Name: c.name, Library: c.library,
		Age: now - c.connectedAt, Idle: now - max(c.activeAt, c.connectedAt), Database: c.lane.db, Queued: -1,
		InputBytes: c.conn.Buffered(), OutputBytes: c.conn.Unsent() + c.parked,
		Command: c.lastSpec, User: acl.DefaultName, Redirect: c.tracking.RedirectID(), Protocol: c.lane.protocol(),
	}
	if c.user != nil {
		info.User = c.user.Name()
	}
	if s := c.subscriber; s != nil {
		info.Type = connection.PubSub
		info.Channels, info.Patterns, info.ShardChannels = len(s.wanted[channels]), len(s.wanted[patterns]), len(s.wanted[shardChannels])
	}
	if t := c.transaction; t != nil {
		info.Queued, info.QueuedBytes = t.commands+len(t.local), len(t.frames)
	}
	for index, set := range []bool{
		c.monitor != nil, c.subscriber != nil, c.transaction != nil, c.unblock != nil,
		c.tracking != nil, c.tracking != nil && c.tracking.Broadcast, c.noEvict,
	} {
		if set {
			info.Flags += "OPxbtBe"[index : index+1]
		}
	}
	return info
}

func answerClientInfo(c *client, w *resp.Writer, spec *command.Spec, _ [][]byte) {
	c.lastSpec = spec
	connection.WriteList(w, c.describe())
}

// eachClient visits every client of the proxy on its own loop. It must not be called from a loop.
func (p *Proxy) eachClient(visit func(*client)) {
	p.onEveryWorker(func(w *worker) {
		for _, c := range w.clients {
			if !c.closed && !c.conn.Closed() {
				visit(c)
			}
		}
	})
}

// withClient runs use on a client's loop, and reports whether there is such a
// client. It must not be called from a loop.
func (p *Proxy) withClient(id int64, use func(*client)) (found bool) {
	w := p.workerOf(id)
	w.loop.Call(func() {
		if c := w.clients[id]; c != nil && !c.closed {
			found = true
			use(c)
		}
	})
	return found
}

func (c *client) startList(_ *command.Spec, args [][]byte, _ []byte) bool {
	filter, errText := connection.ParseList(args)
	if errText != "" {
		c.respondError(errText)
		return true
	}
	c.offLoop(func(_ context.Context, w *resp.Writer) {
		var listed []connection.Info
		c.worker.proxy.eachClient(func(other *client) {
			if info := other.describe(); filter.Matches(info) {
				listed = append(listed, info)
			}
		})
		connection.WriteList(w, listed...)
	}, nil)
	return true
}

func (c *client) startKill(_ *command.Spec, args [][]byte, _ []byte) bool {
	p := c.worker.proxy
	kill, errText := connection.ParseKill(args, c.id, func(name string) bool { return p.users.Get(name) != nil })
	if errText != "" {
		c.respondError(errText)
		return true
	}
	c.offLoop(func(_ context.Context, w *resp.Writer) {
		closed := 0
		p.eachClient(func(other *client) {
			if !kill.Matches(other.describe()) {
				return
			}
			if closed++; other == c {
				c.end("") // It gets this reply first.
			} else {
				other.close()
			}
		})
		kill.WriteReply(w, closed)
	}, nil)
	return true
}

func (c *client) startUnblock(_ *command.Spec, args [][]byte, _ []byte) bool {
	id, withError, errText := connection.ParseUnblock(args)
	if errText != "" {
		c.respondError(errText)
		return true
	}
	c.offLoop(func(_ context.Context, w *resp.Writer) {
		var finish func() bool
		c.worker.proxy.withClient(id, func(other *client) {
			if other.unblock != nil {
				finish = other.unblock(withError)
			}
		})
		if finish != nil && finish() {
			w.Int(1)
		} else {
			w.Int(0)
		}
	}, nil)
	return true
}
