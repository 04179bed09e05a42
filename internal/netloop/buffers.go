package netloop

import "shoal/internal/buffers"

const (
	// smallBuffer is the capacity of a new buffer. Appending grows it.
	smallBuffer = 2 << 10
	// maxPooledBuffer is the capacity above which a buffer leaves the loop, for package buffers.
	maxPooledBuffer = 256 << 10
	// maxPooledBytes bounds the memory that one loop keeps for reuse.
	maxPooledBytes = 2 << 20
)

// bufferPool holds a loop's free buffers. A connection borrows one only while
// it has bytes waiting, so an idle connection holds none.
type bufferPool struct {
	free  [][]byte
	bytes int
}

func (p *bufferPool) get() []byte {
	last := len(p.free) - 1
	if last < 0 {
		return make([]byte, 0, smallBuffer)
	}
	buffer := p.free[last]
	p.free[last] = nil
	p.free = p.free[:last]
	p.bytes -= cap(buffer)
	return buffer
}

// copyOf returns a buffer that holds data. If size is large, it has room for that many bytes in all.
func (p *bufferPool) copyOf(data []byte, size int) []byte {
	last := len(p.free) - 1
	if size < buffers.Large || last >= 0 && cap(p.free[last]) >= size {
		return append(p.get(), data...)
	}
	return append(buffers.Get(size), data...)
}

func (p *bufferPool) put(buffer []byte) {
	switch size := cap(buffer); {
	case size >= smallBuffer && size <= maxPooledBuffer && p.bytes+size <= maxPooledBytes:
		p.free = append(p.free, buffer[:0])
		p.bytes += size
	case size >= buffers.Large:
		buffers.Put(buffer)
	}
}
