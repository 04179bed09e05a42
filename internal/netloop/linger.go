package netloop

import (
	"slices"
	"time"
)

// A write costs far more than its bytes. So output that more is about to follow
// can linger, and leave with whatever is written next.
const (
	// lingerTime is how long it waits for that, to the next millisecond.
	lingerTime = 4 * time.Millisecond
	// lingerBytes is the most that waits.
	lingerBytes = 16 << 10
)

// A lingering is stale once its connection has been flushed.
type lingering struct {
	conn  *Conn
	until time.Time
}

// WriteLater is Relay for data that may wait a moment for more.
func (c *Conn) WriteLater(data []byte) {
	if !canLinger || c.dirty || c.closed || c.unsent+len(data) > lingerBytes {
		c.Relay(data)
		return
	}
	if c.tail == nil {
		c.tail = c.loop.buffers.get()
	}
	c.tail, c.unsent = append(c.tail, data...), c.unsent+len(data)
	if l := c.loop; c.lingerUntil.IsZero() {
		c.lingerUntil = time.Now().Add(lingerTime)
		if l.lingerings = append(l.lingerings, lingering{c, c.lingerUntil}); len(l.lingerings) == 1 {
			l.poller.limitWaits(lingerTime)
		}
	}
}

// StopLingering has what WriteLater kept back written by the end of the batch.
func (c *Conn) StopLingering() {
	if !c.lingerUntil.IsZero() {
		c.markDirty()
	}
}

// endLingerings sends the output that has waited long enough.
func (l *Loop) endLingerings() {
	if len(l.lingerings) == 0 {
		return
	}
	now, ended, left := time.Now(), 0, time.Duration(0)
	for _, oldest := range l.lingerings {
		if oldest.conn.lingerUntil.Equal(oldest.until) {
			if left = max(oldest.until.Sub(now), 0); left > 0 {
				break
			}
			oldest.conn.markDirty()
		}
		ended++
	}
	l.lingerings = slices.Delete(l.lingerings, 0, ended)
	l.poller.limitWaits(left)
}
