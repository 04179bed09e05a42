package engine

import (
	"time"

	"shoal/internal/resp"
)

// send commits the connection's buffer, whose last size bytes are new. Those
// wait for the barriers to pass the sequence number needed; failures is the count
// of barrier failures from before they were produced.
func (l *connection) send(buffer []byte, size int, needed, failures uint64) {
	offset := l.conn.Committed()
	l.conn.Commit(buffer)
	l.worker.call.counters.add(NetOutputBytes, size)
	if needed > 0 {
		l.client.lastWrite = max(l.client.lastWrite, needed)
		l.holdUntil(hold{offset, needed, failures})
	}
	l.checkOutput()
}

// checkOutput applies client-output-buffer-limit.
func (l *connection) checkOutput() {
	limits := &l.client.engine.Config.Get().OutputLimits
	limit := limits.Normal
	if status := &l.client.status; status.Monitor || status.subscribed() {
		limit = limits.PubSub
	}
	unsent := int64(l.conn.Unsent())
	switch {
	case limit.Hard > 0 && unsent > limit.Hard:
		l.drop(OutputLimitDisconnections, "client-output-buffer-limit")
	case limit.Soft == 0 || unsent <= limit.Soft:
		l.overSoft = time.Time{}
	case l.overSoft.IsZero():
		l.overSoft = time.Now()
	case time.Since(l.overSoft) > limit.SoftFor:
		l.drop(OutputLimitDisconnections, "client-output-buffer-limit")
	}
}

// Push sends the client something that is not a reply: a message, an
// invalidation, a line of MONITOR. Any goroutine may call it, with any locks.
// write runs at once; its output goes out between two replies.
func (c *Client) Push(write func(*resp.Writer)) {
	if c.link == nil {
		return
	}
	c.mutex.Lock()
	w := resp.Writer{Buf: c.mailbox, Protocol: c.status.Protocol}
	write(&w)
	c.mailbox = w.Buf
	first := !c.hasMail.Swap(true)
	c.mutex.Unlock()
	if first {
		c.link.post(c.link.deliverMail)
	}
}

// takeMail appends what was pushed to buffer.
func (c *Client) takeMail(buffer []byte) []byte {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	buffer = append(buffer, c.mailbox...)
	if c.mailbox = c.mailbox[:0]; cap(c.mailbox) > 4096 {
		c.mailbox = nil
	}
	c.hasMail.Store(false)
	return buffer
}

func (l *connection) deliverMail() {
	if l.mailHeld {
		return
	}
	if l.conn.Closed() {
		l.client.takeMail(nil)
		return
	}
	buffer := l.conn.Buffer()
	withMail := l.client.takeMail(buffer)
	l.send(withMail, len(withMail)-len(buffer), 0, 0)
}
