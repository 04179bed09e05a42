package engine

import "shoal/internal/netloop"

// Divert gives the connection to another protocol's handler, on the same loop,
// after the current command's reply. The client stays listed, is exempt from the
// idle timeout, and can be killed. Ask CanWait first.
func (c *Call) Divert(handler netloop.Handler) {
	l := c.Client.link
	l.wait = &job{func() {}}
	l.worker.loop.Defer(func() {
		if l.closed {
			l.client.forget()
			return
		}
		l.conn.SetHandler(diverted{handler, l.client})
		l.conn.ResumeReads()
	})
}

type diverted struct {
	netloop.Handler
	client *Client
}

func (d diverted) OnClose(conn *netloop.Conn, err error) {
	d.Handler.OnClose(conn, err)
	d.client.forget()
}
