package netloop

import (
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"shoal/internal/buffers"
)

// Output is appended to a tail buffer. A tail that reaches chunkSize is set
// aside and a new one begun, so a backlog is never copied, and its memory is
// freed piece by piece as it is written.
const (
	chunkSize = 64 << 10
	// writeBudget is the most that one connection writes before others get a turn.
	writeBudget = 2 << 20
)

// Buffer returns the end of the connection's output. Append to it and pass the
// result to Commit, with no other write to this connection in between. The
// bytes already in it must not be changed, and it is not to be used afterwards.
func (c *Conn) Buffer() []byte {
	if c.tail == nil {
		c.tail = c.loop.buffers.get()
		if c.unsent == 0 {
			c.scheduleFlush() // It returns the buffer, even if nothing is committed.
		}
	}
	return c.tail
}

// Commit queues what was appended to the result of Buffer. It is written by
// the end of the batch. The caller bounds the backlog by watching Unsent.
func (c *Conn) Commit(buffer []byte) {
	if c.closed {
		return
	}
	c.unsent += len(buffer) - len(c.tail)
	if unsafe.SliceData(buffer) != unsafe.SliceData(c.tail) { // It has been outgrown.
		c.loop.buffers.put(c.tail)
	}
	c.tail = buffer
	if len(buffer) >= chunkSize {
		c.chunks, c.tail = append(c.chunks, buffer), nil
	}
	c.scheduleFlush()
}

// Write queues a copy of data.
func (c *Conn) Write(data []byte) { c.Commit(append(buffers.Grow(c.Buffer(), len(data)), data...)) }

// Unsent returns the number of bytes committed but not yet written.
func (c *Conn) Unsent() int { return c.unsent }

// Sent returns the number of bytes ever handed to the kernel. It keeps its
// value after a close: no byte beyond it can have reached the peer.
func (c *Conn) Sent() uint64 {
	if c.secure != nil {
		return c.sent + uint64(c.secure.taken)
	}
	return c.sent
}

// Committed returns the number of bytes ever committed.
func (c *Conn) Committed() uint64 { return c.sent + uint64(c.unsent) }

// HoldFrom keeps back all output from offset on, which is a value of
// Committed. A later call moves the mark.
func (c *Conn) HoldFrom(offset uint64) {
	c.holding, c.holdFrom = true, offset
	c.scheduleFlush()
}

// Release undoes HoldFrom.
func (c *Conn) Release() {
	c.holding = false
	c.scheduleFlush()
}

// NotifyDrain asks for one call of OnDrain, when no output is left unsent.
func (c *Conn) NotifyDrain() {
	c.wantDrain = true
	c.markDirty()
}

func (c *Conn) scheduleFlush() {
	if !c.dirty && c.loop.current != c {
		c.markDirty()
	}
}

func (c *Conn) markDirty() {
	if !c.dirty && !c.closed {
		c.dirty = true
		c.loop.dirty.add(c)
		c.loop.schedule()
	}
}

func (c *Conn) flushDirty() {
	c.dirty = false
	c.flush()
}

func (c *Conn) flush() {
	if c.closed {
		return
	}
	c.lingerUntil = time.Time{}
	c.send()
	if c.unsent > 0 || c.closed {
		return
	}
	c.releaseOutput()
	if c.closeFlushed {
		c.Close()
	} else if c.wantDrain {
		c.wantDrain = false
		defer c.loop.contain(c)
		c.handler.OnDrain(c)
	}
}

func (c *Conn) send() {
	for budget := writeBudget; c.unsent > 0 && !c.full; {
		if budget <= 0 {
			c.markDirty()
			return
		}
		piece := c.tail
		if len(c.chunks) > 0 {
			piece = c.chunks[0]
		}
		data := piece[c.written:min(len(piece), c.written+budget)]
		if c.holding {
			if c.holdFrom <= c.sent {
				return
			}
			data = data[:min(uint64(len(data)), c.holdFrom-c.sent)]
		}
		count, errno := c.transmit(data)
		switch errno {
		case 0:
			budget -= count
			c.advance(piece, count)
		case unix.EINTR:
		case unix.EAGAIN:
			c.awaitWritable()
		default:
			c.fail(os.NewSyscallError("write", errno))
			return
		}
	}
}

func (c *Conn) transmit(data []byte) (int, unix.Errno) {
	if c.secure != nil {
		return c.secure.write(data)
	}
	return writeSocket(c.descriptor, data)
}

// advance records that count more bytes of the first piece were written.
func (c *Conn) advance(piece []byte, count int) {
	c.sent += uint64(count)
	c.unsent -= count
	c.written += count
	if len(c.chunks) > 0 && c.written == len(piece) {
		c.loop.buffers.put(piece)
		c.chunks[0] = nil
		c.chunks, c.written = c.chunks[1:], 0
	}
}

func (c *Conn) awaitWritable() {
	c.full = true
	if !c.watching {
		c.watching = true
		if err := c.loop.poller.watchWrites(c.descriptor); err != nil {
			c.fail(err)
		}
	}
}

func (c *Conn) releaseOutput() {
	c.loop.buffers.put(c.tail)
	c.chunks, c.tail, c.written, c.unsent = nil, nil, 0, 0
}
