package datatype

import (
	"math/bits"
	"unsafe"
)

// A ring is the large form of a list: its chunks, none of them empty, in a
// circular buffer. Clone copies one pointer for each chunk.
type ring struct {
	owner
	chunks []*chunk // the length is a power of two
	first  int
	length int // chunks in use
	count  int // elements
	bytes  int // held by chunks
	// spare is a drained chunk kept for reuse, so that a queue in steady flow allocates nothing.
	spare *chunk
}

const minRingCapacity = 2

func (r *ring) clone() *ring {
	other := &ring{chunks: duplicate(r.chunks), first: r.first, length: r.length, count: r.count, bytes: r.bytes}
	r.disown()
	other.disown()
	return other
}

func (r *ring) size() int {
	size := heapSize(unsafe.Sizeof(*r)) + len(r.chunks)*int(unsafe.Sizeof(r.spare)) + r.bytes
	if r.spare != nil {
		size += r.spare.size()
	}
	return size
}

func (r *ring) link(position int) **chunk { return &r.chunks[(r.first+position)&(len(r.chunks)-1)] }

func (r *ring) at(position int) *chunk { return *r.link(position) }

// edge is the position of the chunk at one end.
func (r *ring) edge(end End) int {
	if end == Left {
		return 0
	}
	return r.length - 1
}

// locate returns the position of the chunk that holds an index, and the index within it.
func (r *ring) locate(index int) (position, within int) {
	if index < r.count/2 {
		for ; index >= r.at(position).len(); position++ {
			index -= r.at(position).len()
		}
		return position, index
	}
	index -= r.count
	for position = r.length; index < 0; {
		position--
		index += r.at(position).len()
	}
	return position, index
}

// open returns a chunk that may be changed. It is out of the accounts until close.
func (r *ring) open(position int) *chunk {
	link := r.link(position)
	r.account(*link, -1)
	if c, mine := *link, r.stamp(); c.stamp != mine {
		*link = &chunk{duplicate(c.data), c.head, c.count, mine}
	}
	return *link
}

func (r *ring) close(c *chunk) { r.account(c, 1) }

func (r *ring) account(c *chunk, sign int) {
	r.count += sign * c.len()
	r.bytes += sign * c.size()
}

// insert adds a chunk at a position, moving the chunks on the nearer side.
func (r *ring) insert(position int, c *chunk) {
	if r.length == len(r.chunks) {
		r.resize(max(2*r.length, minRingCapacity))
	}
	if position <= r.length/2 {
		r.first--
		for moved := range position {
			*r.link(moved) = r.at(moved + 1)
		}
	} else {
		for moved := r.length; moved > position; moved-- {
			*r.link(moved) = r.at(moved - 1)
		}
	}
	r.length++
	c.stamp = r.stamp()
	*r.link(position) = c
	r.account(c, 1)
}

// drop removes the chunk at a position, moving the chunks on the nearer side.
func (r *ring) drop(position int) {
	r.account(r.at(position), -1)
	r.length--
	if position <= r.length/2 {
		for ; position > 0; position-- {
			*r.link(position) = r.at(position - 1)
		}
		*r.link(0) = nil
		r.first++
	} else {
		for ; position < r.length; position++ {
			*r.link(position) = r.at(position + 1)
		}
		*r.link(r.length) = nil
	}
	r.shrink()
}

// shrink gives back a buffer that is mostly unused.
func (r *ring) shrink() {
	if len(r.chunks) > 8*max(r.length, minRingCapacity) {
		r.resize(2 << bits.Len(uint(r.length)))
	}
}

func (r *ring) resize(capacity int) {
	chunks := make([]*chunk, capacity)
	for position := range r.length {
		chunks[position] = r.at(position)
	}
	r.chunks, r.first = chunks, 0
}

func (r *ring) push(end End, element []byte, limit chunkLimit) {
	size := entrySize(element)
	if r.length > 0 && r.at(r.edge(end)).fits(1, size, limit) {
		c := r.open(r.edge(end))
		c.push(end, element, limit)
		r.close(c)
		return
	}
	c := r.nextChunk(end, size, limit)
	if end == Left {
		c.data, c.head = c.data[:cap(c.data)], int32(cap(c.data))
		c.push(end, element, limit)
		r.insert(0, c)
	} else {
		c.data, c.head = c.data[:0], 0
		c.push(end, element, limit)
		r.insert(r.length, c)
	}
}

// nextChunk returns an empty chunk to follow the full one at an end, for a first element of size bytes.
func (r *ring) nextChunk(end End, size int, limit chunkLimit) *chunk {
	if r.length == 0 {
		return &chunk{}
	}
	full := r.at(r.edge(end))
	if full.stamp == r.stamp() && cap(full.data)-full.used() > cap(full.data)/4 {
		r.account(full, -1)
		full.tighten()
		r.account(full, 1)
	}
	if c := r.spare; c != nil && size <= cap(c.data) {
		r.spare, c.count = nil, 0
		return c
	}
	if size > limit.bytes/2 {
		return &chunk{}
	}
	// The next chunk is likely to grow as large as the last.
	return &chunk{data: allocate[byte](min(max(full.used(), size), limit.bytes))}
}

// maxSpare is the largest chunk that list-max-listpack-size allows.
const maxSpare = 64 << 10

// discard removes count elements from one end. Their bytes stay intact until the next write.
func (r *ring) discard(end End, count int) {
	for count > 0 {
		position := r.edge(end)
		c := r.at(position)
		if count < c.len() {
			c = r.open(position)
			c.discard(end, count)
			if r.length == 1 && c.isLoose() {
				c.tighten()
				r.spare = nil
			}
			r.close(c)
			return
		}
		count -= c.len()
		r.drop(position)
		if c.stamp == r.stamp() && cap(c.data) <= maxSpare {
			r.spare = c
		}
	}
}

// insertAt adds an element before the one at index.
func (r *ring) insertAt(index int, element []byte, limit chunkLimit) {
	position, within := r.locate(index)
	size := entrySize(element)
	if r.at(position).fits(1, size, limit) {
		c := r.open(position)
		c.insert(c.offsetOf(within), element, limit)
		r.close(c)
		return
	}
	if within > 0 {
		r.split(position, within)
		position++
	}
	if position > 0 && r.at(position-1).fits(1, size, limit) {
		c := r.open(position - 1)
		c.push(Right, element, limit)
		r.close(c)
		return
	}
	c := &chunk{}
	c.push(Right, element, limit)
	r.insert(position, c)
}

// split moves a chunk's elements from index on to a new chunk after it.
func (r *ring) split(position, index int) {
	left := r.open(position)
	offset := left.offsetOf(index)
	right := &chunk{data: left.data, head: int32(offset), count: left.count - int32(index)}
	right.tighten()
	left.cut(offset, len(left.data), right.len())
	left.tighten()
	r.close(left)
	r.insert(position+1, right)
}

// repack drops the chunks that have been emptied, and joins neighbours that fit in one.
func (r *ring) repack(limit chunkLimit) {
	kept := 0
	for position := range r.length {
		c := r.at(position)
		*r.link(position) = nil
		switch {
		case c.len() == 0:
			r.account(c, -1)
		case kept > 0 && r.at(kept-1).fits(c.len(), c.used(), limit):
			r.account(c, -1)
			previous := r.open(kept - 1)
			previous.data = append(reserve(previous.data, c.used()), c.data[c.head:]...)
			previous.count += c.count
			r.close(previous)
		default:
			*r.link(kept) = c
			kept++
		}
	}
	r.length = kept
	r.shrink()
}
