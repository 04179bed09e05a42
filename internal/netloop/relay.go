package netloop

// A large frame arrives in a buffer of its own. Where a handler only passes it
// on, that buffer can change hands, which saves a copy and the memory for it.

// Relay is Write for data that may be the start of the input that an OnData on
// this loop is working on. The handler may still read it, but not change it.
func (c *Conn) Relay(data []byte) {
	// A backlog is copied, because a buffer may be several times the bytes that Unsent counts.
	if c.closed || c.full || !c.loop.offered.startsWith(data) {
		c.Write(data)
		return
	}
	if len(c.tail) > 0 {
		c.chunks, c.tail = append(c.chunks, c.tail), nil
	}
	c.chunks = append(c.chunks, c.loop.offered.giveUpInput()[:len(data)])
	c.unsent += len(data)
	c.scheduleFlush()
}

// TakeInput may be called during OnData. If frame is large and is all the input,
// it returns frame in a buffer that is now the caller's. Otherwise it returns nil.
func (c *Conn) TakeInput(frame []byte) []byte {
	if len(frame) != len(c.input) || c.loop.offered != c || !c.startsWith(frame) {
		return nil
	}
	return c.giveUpInput()
}

// startsWith reports whether data is the start of the input's buffer, and enough
// of it to justify holding all of it. c may be nil.
func (c *Conn) startsWith(data []byte) bool {
	return len(data) >= chunkSize && c != nil && len(c.input) > 0 && &c.input[0] == &data[0] && cap(c.input) <= 4*len(data)
}

func (c *Conn) giveUpInput() (buffer []byte) {
	buffer, c.input = c.input, nil
	return buffer
}
