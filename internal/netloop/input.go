package netloop

import (
	"os"

	"golang.org/x/sys/unix"

	"shoal/internal/buffers"
)

// Input is read into the loop's scratch buffer and handed to the handler from
// there. Only what the handler leaves is copied to the connection. Once that
// is more than smallInput, reads go straight into the connection's buffer,
// which grows as it fills: a frame of any size takes linear time, and memory
// follows the bytes that arrived, not those announced.
const (
	// readSize is the most that one connection reads before others get a turn.
	readSize = 64 << 10
	// bigReadSize replaces readSize while the handler waits for at least that much.
	bigReadSize = 1 << 20
	smallInput  = 16 << 10
	// trust is how many times what has arrived a buffer may grow to, towards a stated need.
	trust = 8
)

// Buffered returns the number of bytes read but not consumed. It is not
// meaningful during the connection's own OnData.
func (c *Conn) Buffered() int { return len(c.input) - c.consumed }

// HungUp reports whether the peer is known to have stopped sending. Earlier
// input may still be waiting.
func (c *Conn) HungUp() bool { return c.hungUp }

// PauseReads stops reading and calling OnData. The peer's further input waits
// in the kernel, which slows the peer down.
func (c *Conn) PauseReads() {
	if !c.paused {
		c.paused, c.hangupTold = true, false
		if c.hungUp {
			c.queueRead()
		}
	}
}

// ResumeReads undoes PauseReads. Unconsumed input is offered again shortly,
// whatever need the handler last stated. Pausing and resuming within OnData
// lets other connections take a turn.
func (c *Conn) ResumeReads() {
	if c.paused {
		c.paused, c.redeliver = false, true
		c.queueRead()
	}
}

func (c *Conn) queueRead() {
	if !c.queued && !c.closed {
		c.queued = true
		c.loop.readable.add(c)
		c.loop.schedule()
	}
}

func (c *Conn) continueReading() {
	defer c.loop.contain(c)
	c.queued = false
	c.read()
}

// read gives the connection one turn: at most one read and one OnData.
func (c *Conn) read() {
	switch {
	case c.closed:
	case c.closeFlushed:
		c.discardInput()
	case c.paused:
		if c.hungUp && !c.hangupTold {
			c.hangupTold = true
			c.handler.OnHangup(c)
		}
	case c.redeliver && c.Buffered() > 0:
		c.deliverBuffered()
		if c.mayRead {
			c.queueRead()
		}
	case !c.mayRead:
	case c.Buffered() <= smallInput:
		c.readIntoScratch()
	default:
		c.readIntoBuffer()
	}
}

func (c *Conn) readIntoScratch() {
	scratch := c.loop.scratch
	kept := copy(scratch, c.input[c.consumed:])
	count := c.receive(scratch[kept : kept+readSize])
	if count == 0 {
		return
	}
	input := scratch[:kept+count]
	if len(input) >= c.need {
		input = input[c.deliver(input):]
	}
	c.releaseInput()
	if len(input) > smallInput {
		c.input = c.enlarged(input)
	} else if len(input) > 0 {
		c.input = append(c.loop.buffers.get(), input...)
	}
}

func (c *Conn) readIntoBuffer() {
	if cap(c.input)-len(c.input) < smallInput {
		c.growInput()
	}
	limit := min(max(c.need-c.Buffered(), readSize), bigReadSize)
	room := c.input[len(c.input):min(cap(c.input), len(c.input)+limit)]
	count := c.receive(room)
	if count == 0 {
		return
	}
	c.input = c.input[:len(c.input)+count]
	if c.Buffered() >= c.need {
		c.deliverBuffered()
	}
}

func (c *Conn) growInput() {
	waiting := c.input[c.consumed:]
	if c.nextInputSize(len(waiting)) <= cap(c.input) {
		c.input = c.input[:copy(c.input, waiting)]
	} else {
		grown := c.enlarged(waiting)
		c.loop.buffers.put(c.input)
		c.input = grown
	}
	c.consumed = 0
}

func (c *Conn) nextInputSize(waiting int) int {
	size := 2 * waiting
	if c.need > size*3/4 {
		size = min(trust*waiting, c.need)
	}
	return size + readSize
}

// enlarged returns a copy of waiting with room for more.
func (c *Conn) enlarged(waiting []byte) []byte {
	size := c.nextInputSize(len(waiting))
	if whole := c.need + readSize; whole > size {
		if buffer := buffers.Shelved(whole); buffer != nil { // Memory that lies idle may be taken on trust.
			return append(buffer, waiting...)
		}
	}
	return c.loop.buffers.copyOf(waiting, size)
}

func (c *Conn) deliverBuffered() {
	input := c.input[c.consumed:]
	c.loop.offered = c
	rest := input[c.deliver(input):]
	c.loop.offered = nil
	switch {
	case len(rest) == 0:
		c.releaseInput()
	case c.input == nil, cap(c.input) > maxPooledBuffer && len(rest) <= smallInput: // It is gone, or too large to keep.
		small := c.loop.buffers.copyOf(rest, len(rest))
		c.releaseInput()
		c.input = small
	default:
		c.consumed = len(c.input) - len(rest)
	}
}

func (c *Conn) deliver(input []byte) (consumed int) {
	c.redeliver = false
	consumed, c.need = c.handler.OnData(c, input[:len(input):len(input)])
	return consumed
}

// receive reads once and returns the count, which is zero if nothing came.
func (c *Conn) receive(buffer []byte) int {
	var count int
	var errno unix.Errno
	if c.secure == nil {
		count, errno = readSocket(c.descriptor, buffer)
	} else {
		count, errno = c.secure.read(buffer)
	}
	switch {
	case errno == unix.EAGAIN:
		c.mayRead = false
	case errno == unix.EINTR:
		c.queueRead()
	case errno != 0:
		c.fail(os.NewSyscallError("read", errno))
	case count == 0:
		c.mayRead, c.hungUp = false, true
		if !c.eofTold && !c.closeFlushed {
			c.eofTold = true
			c.handler.OnEOF(c)
		}
	default:
		// A short read has emptied the socket, so the next byte brings an
		// event. An end of file that was already reported does not.
		if c.mayRead = count == len(buffer) || c.hungUp; c.mayRead {
			c.queueRead()
		}
		return count
	}
	return 0
}

// discardInput keeps a closing connection's socket empty. Otherwise a peer
// that writes before it reads would never take its last replies, and closing
// would reset the connection and destroy those still on their way.
func (c *Conn) discardInput() {
	c.releaseInput()
	if c.mayRead && c.receive(c.loop.scratch) > 0 {
		c.Discard()
	}
}

func (c *Conn) releaseInput() {
	if c.input != nil {
		c.loop.buffers.put(c.input)
		c.input, c.consumed = nil, 0
	}
}
