package replication

import (
	"sync"

	"shoal/storage-node/effect"
)

const (
	chunkSize = 32 << 10
	// spareChunks is how many emptied chunks wait for reuse.
	spareChunks = 32
	// keptScratch is the largest encoding buffer that is kept for the next batch.
	keptScratch = 1 << 20
)

var (
	pingFrame       = []byte("*1\r\n$4\r\nPING\r\n")
	ackRequestFrame = []byte("*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n")
)

// backlog is the end of the replication stream. It is at once the history for
// partial resynchronisation and the output buffer of every replica: bytes are
// stored once, in chunks, and each replica reads them through a cursor. A chunk
// goes when it is older than the configured size and every cursor has passed it.
//
// An offset counts the bytes of the stream that come before a place in it.
type backlog struct {
	mutex sync.Mutex
	grown sync.Cond

	chunks  []*[chunkSize]byte
	spare   []*[chunkSize]byte
	span    span
	size    int64
	cursors map[*cursor]struct{}

	requested int64 // span.written as of the last request for acknowledgements
	encoder   effect.Encoder
	scratch   []byte
}

// span is the part of the stream that a backlog holds.
type span struct {
	start, end int64
	written    int64 // the end of the last write; only pings and requests follow it
	db         int   // the database selected at end
}

func newBacklog(size int64) *backlog {
	b := &backlog{size: size, cursors: map[*cursor]struct{}{}}
	b.grown.L = &b.mutex
	return b
}

// Append makes the backlog a sink of a master's effects.
func (b *backlog) Append(_ uint64, batch []effect.Effect) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.scratch = b.encoder.Append(b.scratch[:0], batch)
	b.write(b.scratch)
	b.span.written, b.span.db = b.span.end, batch[len(batch)-1].DB
	if cap(b.scratch) > keptScratch {
		b.scratch = nil
	}
}

// relay adds bytes of a master's stream that this replica has applied, and that left db selected.
func (b *backlog) relay(frames []byte, db int) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.write(frames)
	b.span.written, b.span.db = b.span.end, db
}

func (b *backlog) ping() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.write(pingFrame)
}

// requestAcks asks the replicas to acknowledge the last write, unless that has
// been asked already, and returns the offset of its end.
func (b *backlog) requestAcks() (written int64) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.requested != b.span.written && len(b.cursors) > 0 {
		b.requested = b.span.written
		b.write(ackRequestFrame)
	}
	return b.span.written
}

// reselect makes the next write begin with a SELECT, for readers that start here.
func (b *backlog) reselect() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.encoder.Reset()
}

// restart drops everything, ends every cursor, and goes on from offset.
func (b *backlog) restart(offset int64, db int) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.chunks, b.spare, b.span, b.requested = nil, nil, span{offset, offset, offset, db}, -1
	b.encoder.Reset()
	clear(b.cursors)
	b.grown.Broadcast()
}

func (b *backlog) resize(size int64) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.size = size
	b.trim()
}

func (b *backlog) held() span {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.span
}

func (b *backlog) write(data []byte) {
	for len(data) > 0 {
		used := int(b.span.end - b.span.start)
		if used == len(b.chunks)*chunkSize {
			b.trim()
			b.chunks = append(b.chunks, b.newChunk())
		}
		n := copy(b.chunks[len(b.chunks)-1][used%chunkSize:], data)
		b.span.end += int64(n)
		data = data[n:]
	}
	b.grown.Broadcast()
}

func (b *backlog) newChunk() *[chunkSize]byte {
	last := len(b.spare) - 1
	if last < 0 {
		return new([chunkSize]byte)
	}
	chunk := b.spare[last]
	b.spare = b.spare[:last]
	return chunk
}

func (b *backlog) trim() {
	needed := b.span.end - b.size
	for c := range b.cursors {
		needed = min(needed, c.offset)
	}
	for ; b.span.start+chunkSize <= needed; b.span.start += chunkSize {
		if len(b.spare) < spareChunks {
			b.spare = append(b.spare, b.chunks[0])
		}
		b.chunks[0] = nil
		b.chunks = b.chunks[1:]
	}
}

// cursor is one replica's place in the backlog.
type cursor struct {
	backlog *backlog
	offset  int64 // all before it has been sent
	stopped bool
}

// open returns a cursor at offset, or nil if the backlog does not reach there.
func (b *backlog) open(offset int64) *cursor {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if offset < b.span.start || offset > b.span.end {
		return nil
	}
	c := &cursor{backlog: b, offset: offset}
	b.cursors[c] = struct{}{}
	return c
}

// next moves past the bytes that were sent, and waits for more. They stay valid
// until the following next or close. It returns nil once the cursor has ended.
func (c *cursor) next(sent int) []byte {
	b := c.backlog
	b.mutex.Lock()
	defer b.mutex.Unlock()
	c.offset += int64(sent)
	for {
		if _, open := b.cursors[c]; !open || c.stopped {
			return nil
		}
		if unsent := b.span.end - c.offset; unsent > 0 {
			position := c.offset - b.span.start
			rest := b.chunks[position/chunkSize][position%chunkSize:]
			return rest[:min(int64(len(rest)), unsent)]
		}
		b.grown.Wait()
	}
}

// unsent returns how many bytes the cursor has before it.
func (c *cursor) unsent() int64 {
	c.backlog.mutex.Lock()
	defer c.backlog.mutex.Unlock()
	return c.backlog.span.end - c.offset
}

// stop makes next return nil. Any goroutine may call it.
func (c *cursor) stop() {
	c.backlog.mutex.Lock()
	defer c.backlog.mutex.Unlock()
	c.stopped = true
	c.backlog.grown.Broadcast()
}

// close lets the cursor's chunks be reused, so only its reader may call it.
func (c *cursor) close() {
	c.backlog.mutex.Lock()
	defer c.backlog.mutex.Unlock()
	delete(c.backlog.cursors, c)
	c.backlog.trim()
}
