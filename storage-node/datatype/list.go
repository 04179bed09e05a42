package datatype

import (
	"iter"
	"unsafe"
)

// End is an end of a list.
type End uint8

// The ends of a list. Index 0 is at the left.
const (
	Left End = iota
	Right
)

// List is a sequence of strings. It is one flat chunk until that is full, and then a ring of them.
type List struct {
	flat chunk
	ring *ring
}

// NewList returns an empty list.
func NewList() *List { return &List{} }

// Kind returns KindList.
func (l *List) Kind() Kind { return KindList }

// Encoding is "quicklist", the only one that Redis 7.0 has for lists.
func (l *List) Encoding() string { return "quicklist" }

// Len is the number of elements.
func (l *List) Len() int {
	if l.ring != nil {
		return l.ring.count
	}
	return l.flat.len()
}

// Size is the heap memory held, in bytes.
func (l *List) Size() int {
	if l.ring != nil {
		return heapSize(unsafe.Sizeof(*l)) + l.ring.size()
	}
	return heapSize(unsafe.Sizeof(*l)) + cap(l.flat.data)
}

// Clone returns an independent copy.
func (l *List) Clone() Object {
	if l.ring != nil {
		return &List{ring: l.ring.clone()}
	}
	other := &List{flat: l.flat}
	other.flat.data = duplicate(l.flat.data)
	return other
}

// staysFlat reports whether the list is flat and has room for element. If not, it is a ring afterwards.
func (l *List) staysFlat(element []byte, limit chunkLimit) bool {
	if l.ring != nil {
		return false
	}
	if l.flat.fits(1, entrySize(element), limit) {
		return true
	}
	l.ring = &ring{}
	if first := l.flat; first.len() > 0 {
		l.ring.insert(0, &first)
	}
	l.flat = chunk{}
	return false
}

// Push adds an element at one end.
func (l *List) Push(end End, element []byte, limits *Limits) {
	if limit := listChunkLimit(limits); l.staysFlat(element, limit) {
		l.flat.push(end, element, limit)
	} else {
		l.ring.push(end, element, limit)
	}
}

// Pop removes and returns the element at one end. The list must not be empty.
func (l *List) Pop(end End) (element []byte) {
	c := &l.flat
	if l.ring != nil {
		c = l.ring.at(l.ring.edge(end))
	}
	if end == Left {
		element, _ = c.after(c.start())
	} else {
		element, _ = c.before(len(c.data))
	}
	l.Discard(end, 1)
	return element
}

// Discard removes count elements, at most Len, from one end.
func (l *List) Discard(end End, count int) {
	if l.ring != nil {
		l.ring.discard(end, count)
		return
	}
	l.flat.discard(end, count)
	if l.flat.isLoose() {
		l.flat.tighten()
	}
}

// locate returns the chunk that holds an index, its position in the ring, and the index within it.
func (l *List) locate(index int) (c *chunk, position, within int) {
	if l.ring == nil {
		return &l.flat, 0, index
	}
	position, within = l.ring.locate(index)
	return l.ring.at(position), position, within
}

// At returns the element at an index below Len.
func (l *List) At(index int) []byte {
	c, _, within := l.locate(index)
	element, _ := c.after(c.offsetOf(within))
	return element
}

// Insert adds an element so that it has this index, which is at most Len.
func (l *List) Insert(index int, element []byte, limits *Limits) {
	switch limit := listChunkLimit(limits); {
	case index == l.Len():
		l.Push(Right, element, limits)
	case index == 0:
		l.Push(Left, element, limits)
	case l.staysFlat(element, limit):
		l.flat.insert(l.flat.offsetOf(index), element, limit)
	default:
		l.ring.insertAt(index, element, limit)
	}
}

// Set replaces the element at an index below Len.
func (l *List) Set(index int, element []byte, limits *Limits) {
	c, position, within := l.locate(index)
	if l.ring != nil && c.len() == 1 {
		l.ring.drop(position)
		l.Insert(index, element, limits)
		return
	}
	if l.ring != nil {
		c = l.ring.open(position)
	}
	offset := c.offsetOf(within)
	old, end := c.after(offset)
	if len(old) == len(element) {
		copy(old, element)
	} else {
		c.cut(offset, end, 1)
	}
	if l.ring != nil {
		l.ring.close(c)
	}
	if len(old) != len(element) {
		l.Insert(index, element, limits)
	}
}

// Remove takes out the first limit elements that equal element, as seen from one end, and returns how many there were.
func (l *List) Remove(element []byte, from End, limit int, limits *Limits) (removed int) {
	chunks, reshaped := 1, false
	if l.ring != nil {
		chunks = l.ring.length
	}
	for step := 0; step < chunks && removed < limit; step++ {
		c, position := &l.flat, step
		if from == Right {
			position = chunks - 1 - step
		}
		if l.ring != nil {
			c = l.ring.at(position)
		}
		equal := c.countEqual(element)
		if equal == 0 {
			continue
		}
		taken, spared := min(equal, limit-removed), 0
		if from == Right {
			spared = equal - taken
		}
		removed += taken
		if l.ring != nil {
			c = l.ring.open(position)
		}
		c.removeEqual(element, spared, taken)
		if c.isLoose() {
			c.tighten()
			reshaped = true
		}
		if l.ring != nil {
			l.ring.close(c)
			reshaped = reshaped || c.len() == 0
		}
	}
	if reshaped && l.ring != nil {
		l.ring.repack(listChunkLimit(limits))
	}
	return removed
}

// All yields every element, from the left.
func (l *List) All() iter.Seq[[]byte] { return l.Walk(Left, 0) }

// Walk yields the elements as seen from one end, after skipping some.
func (l *List) Walk(from End, skipped int) iter.Seq[[]byte] {
	return func(yield func(element []byte) bool) { l.walk(from, skipped, yield) }
}

func (l *List) walk(from End, skipped int, yield func(element []byte) bool) {
	if skipped >= l.Len() {
		return
	}
	index, step := skipped, 1
	if from == Right {
		index, step = l.Len()-1-skipped, -1
	}
	c, position, within := l.locate(index)
	for c.walk(within, from, yield) && l.ring != nil {
		if position += step; position < 0 || position == l.ring.length {
			return
		}
		if c, within = l.ring.at(position), 0; from == Right {
			within = c.len() - 1
		}
	}
}
