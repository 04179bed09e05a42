package engine

import (
	"slices"

	"shoal/internal/command"
	"shoal/internal/resp"
)

// A script that becomes coordinated may wait for locks and for other nodes, and
// may have written already, so it cannot be refused. On a shared connection it
// therefore steps aside, and the commands behind it go on. A push frame
//
//	aside
//
// stands in for its reply, and a later one brings that:
//
//	aside reply
//
// Meanwhile the connection's other scripts are refused with LOCKED. So only one
// is aside at a time, and one client's scripts keep their order.

const asideWord = "aside"

// runsScript reports whether the request is a script, or an EXEC with one.
func (c *Call) runsScript() bool {
	t := c.Client.transaction
	return c.IsScript() || c.Spec == execSpec && t != nil && t.long
}

// mayStepAside reports whether a running script is on a shared connection, and in
// no transaction that could change that connection's state. A proxy shares none such.
func (c *Call) mayStepAside() bool {
	t := c.Client.transaction
	return c.Client.Use == Shared && (t == nil || !slices.ContainsFunc(t.commands, func(q queued) bool {
		return q.spec.Name == "select" || len(q.spec.KeySpecs) == 0 && q.spec.Is(command.NoScript) && !keepsToItself[q.spec.ID] ||
			q.spec.Is(command.NoScript) && q.spec.Is(command.PubSub)
	}))
}

// stepAside gives a running script a Client of its own, which takes over the
// transaction that it is part of. The connection is waiting, or is about to.
func (c *Call) stepAside() {
	shared, l := c.Client, c.Client.link
	c.Client = &Client{
		Attributes: shared.Attributes, ID: shared.ID, Created: shared.Created, engine: shared.engine,
		RemoteAddr: shared.RemoteAddr, LocalAddr: shared.LocalAddr, Descriptor: shared.Descriptor,
		transaction: shared.transaction,
	}
	l.post(func() {
		if shared.InTransaction() {
			shared.EndTransaction()
		}
		shared.Asking, shared.refusals.aside = false, true
		if shared.refusals.byKey == nil {
			shared.refusals.byKey = map[string]uint64{}
		}
		notice := resp.Writer{Protocol: 3}
		notice.Push(1)
		notice.BulkString(asideWord)
		l.resume(notice.Buf, 0, 0)
	})
}

// finishAside sends the reply of a script that has stepped aside. It waits for
// the barriers here, since a push that they hold would not be withdrawn.
func (l *connection) finishAside(c *Call, replyStart int, failures uint64) {
	notice := resp.Writer{Protocol: 3}
	notice.Push(2)
	notice.BulkString(asideWord)
	if err := c.Engine.awaitSafe(hold{sequence: c.needed, failures: failures}); err != nil {
		notice.Error("ERR outcome unknown: the script has run, but this node could not make its writes safe")
	} else {
		notice.Raw(c.Buf[replyStart:])
	}
	l.post(func() {
		l.client.refusals.aside = false
		l.client.AcknowledgeRefusals(0)
		if !l.closed {
			l.send(append(l.conn.Buffer(), notice.Buf...), len(notice.Buf), 0, 0)
		}
	})
}
