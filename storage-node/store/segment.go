package store

import (
	"bytes"
	"math"
	"unsafe"
)

// A segment is a small hash table with linear probing. It holds the keys of one
// slot whose hashes begin with the same depth bits. Its size is bounded, so
// resizing, splitting or copying one takes microseconds.
type segment struct {
	cells      []cell
	earliest   int64 // no key here expires before this; meaningful while volatile > 0
	generation uint32
	count      int32
	volatile   int32 // keys with an expiry
	depth      uint8
}

// A cell repeats enough of its entry that probing, resizing, scanning and the
// search for expired keys seldom have to load the entry itself.
type cell struct {
	entry *Entry
	hash  uint32
	due   uint32 // the second in which the key expires, counted from 1; 0 for none
}

const (
	cellSize     = int(unsafe.Sizeof(cell{}))
	minimumCells = 4
	splitCount   = 768 // keys at which a segment splits instead of growing
)

func dueSecond(expiry int64) uint32 {
	if expiry == NoExpiry {
		return 0
	}
	return uint32(min(expiry/1000+1, math.MaxUint32))
}

// earliest returns a time before which a volatile cell's key does not expire.
func (c cell) earliest() int64 { return int64(c.due-1) * 1000 }

// cellsFor returns a table length at which count keys fill about 60%.
func cellsFor(count int) int {
	return allocationSize(max(count*5/3+1, minimumCells)*cellSize) / cellSize
}

func (s *segment) full() bool { return int(s.count+1)*5 > len(s.cells)*4 }

func (s *segment) sparse() bool {
	return len(s.cells) > 2*minimumCells && int(s.count)*4 < len(s.cells)
}

func (s *segment) home(hash uint32) int {
	return int(uint64(hash<<s.depth) * uint64(len(s.cells)) >> 32)
}

func (s *segment) next(i int) int {
	if i++; i == len(s.cells) {
		return 0
	}
	return i
}

// find returns the index of the key's cell, or -1.
func (s *segment) find(key Key) int {
	if s.count == 0 {
		return -1
	}
	for i := s.home(key.hash); ; i = s.next(i) {
		c := &s.cells[i]
		if c.entry == nil {
			return -1
		}
		if c.hash == key.hash && bytes.Equal(c.entry.Key(), key.Name) {
			return i
		}
	}
}

// add places a cell whose key is absent. The segment must not be full.
func (s *segment) add(c cell) {
	i := s.home(c.hash)
	for s.cells[i].entry != nil {
		i = s.next(i)
	}
	s.cells[i] = c
	s.count++
	if c.due != 0 {
		s.addVolatile(c.earliest())
	}
}

func (s *segment) addVolatile(expiry int64) {
	if s.volatile++; s.volatile == 1 || expiry < s.earliest {
		s.earliest = expiry
	}
}

// remove empties a cell and moves later cells back over the gap, which leaves
// no tombstone.
func (s *segment) remove(gap int) {
	if s.cells[gap].due != 0 {
		s.volatile--
	}
	s.count--
	for i := s.next(gap); s.cells[i].entry != nil; i = s.next(i) {
		if s.distance(s.home(s.cells[i].hash), i) >= s.distance(gap, i) {
			s.cells[gap] = s.cells[i]
			gap = i
		}
	}
	s.cells[gap] = cell{}
}

func (s *segment) distance(from, to int) int {
	if to < from {
		to += len(s.cells)
	}
	return to - from
}

// resize moves the keys to a table with room for count.
func (s *segment) resize(count int) {
	old := s.cells
	s.cells, s.count, s.volatile = make([]cell, cellsFor(count)), 0, 0
	for _, c := range old {
		if c.entry != nil {
			s.add(c)
		}
	}
}

// split divides the keys by the next bit of their hashes.
func (s *segment) split() (halves [2]*segment) {
	side := func(c cell) uint32 { return c.hash << s.depth >> 31 }
	var counts [2]int
	for _, c := range s.cells {
		if c.entry != nil {
			counts[side(c)]++
		}
	}
	for i := range halves {
		halves[i] = &segment{cells: make([]cell, cellsFor(counts[i]+1)), depth: s.depth + 1, generation: s.generation}
	}
	for _, c := range s.cells {
		if c.entry != nil {
			halves[side(c)].add(c)
		}
	}
	return halves
}
