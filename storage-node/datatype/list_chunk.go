package datatype

import (
	"encoding/binary"
	"slices"
	"unsafe"
)

// A chunk is a run of a list's elements. They lie in data from head on, so there
// is room to push at both ends. Each has its length as a varint before it, and
// the same bytes backwards after it, so it can be read from either side.
type chunk struct {
	data  []byte
	head  int32
	count int32
	stamp stamp
}

// chunkLimit says when a chunk is full. A single element may exceed it.
type chunkLimit struct{ bytes, count int }

// listChunkLimit reads list-max-listpack-size: a count, or from -1 to -5 a size from 4 to 64 KiB.
func listChunkLimit(limits *Limits) chunkLimit {
	setting := limits.ListMaxListpackSize
	if setting >= 0 {
		return chunkLimit{8 << 10, max(setting, 1)}
	}
	bytes := 2 << 10 << min(-setting, 5)
	return chunkLimit{bytes, bytes}
}

func entrySize(element []byte) int { return len(element) + 2*varintSize(len(element)) }

func (c *chunk) len() int   { return int(c.count) }
func (c *chunk) start() int { return int(c.head) }
func (c *chunk) used() int  { return len(c.data) - c.start() }
func (c *chunk) size() int  { return heapSize(unsafe.Sizeof(*c)) + cap(c.data) }

// fits reports whether the chunk may take count more elements of so many bytes in all.
func (c *chunk) fits(count, bytes int, limit chunkLimit) bool {
	return c.used()+bytes <= limit.bytes && c.len()+count <= limit.count
}

// after returns the element that starts at offset, and the offset at which it ends.
func (c *chunk) after(offset int) (element []byte, end int) {
	element, end = readString(c.data, offset)
	return element, end + (end - offset - len(element))
}

// before returns the element that ends at offset, and the offset at which it starts.
func (c *chunk) before(offset int) (element []byte, start int) {
	length := 0
	for digits := 1; ; digits++ {
		digit := c.data[offset-digits]
		length |= int(digit&0x7f) << (7 * (digits - 1) & 63)
		if digit < 0x80 {
			end := offset - digits
			return c.data[end-length : end : end], end - length - digits
		}
	}
}

// offsetOf returns the offset at which the element at index starts, or the end for the length.
func (c *chunk) offsetOf(index int) (offset int) {
	if index <= c.len()/2 {
		for offset = c.start(); index > 0; index-- {
			_, offset = c.after(offset)
		}
		return offset
	}
	for offset = len(c.data); index < c.len(); index++ {
		_, offset = c.before(offset)
	}
	return offset
}

func (c *chunk) write(offset int, element []byte) {
	digits := binary.PutUvarint(c.data[offset:], uint64(len(element)))
	end := offset + digits + copy(c.data[offset+digits:], element)
	for index := range digits {
		c.data[end+index] = c.data[offset+digits-1-index]
	}
	c.count++
}

func (c *chunk) push(end End, element []byte, limit chunkLimit) {
	size := entrySize(element)
	if end == Left {
		if c.start() < size {
			c.makeRoom(Left, size, limit)
		}
		c.head -= int32(size)
		c.write(c.start(), element)
		return
	}
	c.insert(len(c.data), element, limit)
}

// insert adds an element at an offset between two others, or at the end.
func (c *chunk) insert(offset int, element []byte, limit chunkLimit) {
	size := entrySize(element)
	if cap(c.data)-len(c.data) < size {
		offset -= c.start()
		c.makeRoom(Right, size, limit)
		offset += c.start()
	}
	tail := c.data[offset:]
	c.data = c.data[:len(c.data)+size]
	copy(c.data[offset+size:], tail)
	c.write(offset, element)
}

// makeRoom frees size bytes at one end, by moving the elements along or to a larger buffer.
func (c *chunk) makeRoom(end End, size int, limit chunkLimit) {
	elements, buffer := c.data[c.head:], c.data
	needed := len(elements) + size
	// Moving along pays only if it wins room for more than this one push.
	if wanted := max(needed, min(needed+len(elements)/4, limit.bytes)); cap(buffer) < wanted {
		buffer = allocate[byte](wanted)
	}
	// The other end keeps a little, or pushes at alternate ends would each move everything.
	head := (cap(buffer) - needed) / 8
	if end == Left {
		head = cap(buffer) - len(elements) - head
	}
	c.data, c.head = buffer[:head+len(elements)], int32(head)
	copy(c.data[head:], elements)
}

// cut removes the count elements that lie between two offsets.
func (c *chunk) cut(start, end, count int) {
	if start == c.start() {
		c.head = int32(end)
	} else {
		c.data = append(c.data[:start], c.data[end:]...)
	}
	c.count -= int32(count)
}

// isLoose reports whether most of the buffer is unused, and it is larger than a Workspace's.
func (c *chunk) isLoose() bool { return cap(c.data) > max(4*c.used(), MaxPacked) }

// tighten moves the elements to a buffer of their own size.
func (c *chunk) tighten() { c.data, c.head = slices.Clone(c.data[c.head:]), 0 }

// removeEqual removes up to limit elements equal to element, after sparing the first few of them.
func (c *chunk) removeEqual(element []byte, spared, limit int) {
	kept := c.start()
	for offset := kept; offset < len(c.data); {
		candidate, next := c.after(offset)
		equal := limit > 0 && string(candidate) == string(element)
		if equal && spared == 0 {
			limit--
			c.count--
		} else {
			if equal {
				spared--
			}
			kept += copy(c.data[kept:], c.data[offset:next])
		}
		offset = next
	}
	c.data = c.data[:kept]
}

func (c *chunk) countEqual(element []byte) (count int) {
	for offset := c.start(); offset < len(c.data); {
		var candidate []byte
		if candidate, offset = c.after(offset); string(candidate) == string(element) {
			count++
		}
	}
	return count
}

// discard removes count elements from one end. Their bytes stay intact until the next write.
func (c *chunk) discard(end End, count int) {
	if end == Left {
		c.cut(c.start(), c.offsetOf(count), count)
	} else {
		c.cut(c.offsetOf(c.len()-count), len(c.data), count)
	}
}

// walk yields the elements from index on, away from one end, and reports whether yield wants more.
func (c *chunk) walk(index int, from End, yield func(element []byte) bool) bool {
	var element []byte
	if from == Left {
		for offset := c.offsetOf(index); offset < len(c.data); {
			if element, offset = c.after(offset); !yield(element) {
				return false
			}
		}
		return true
	}
	for offset := c.offsetOf(index + 1); offset > c.start(); {
		if element, offset = c.before(offset); !yield(element) {
			return false
		}
	}
	return true
}
