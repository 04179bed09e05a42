package store

import (
	"bytes"
	"math"
	"slices"
	"unsafe"
)

// A segment is a small hash table with linear probing. It holds the keys of one
// slot whose hashes begin with the same depth bits. Its size is bounded, so
// resizing, splitting or copying one takes microseconds.
type segment struct {
	pairs      []cellPair
	depth      uint8
	generation uint32
	count      int32
	volatile   int32    // keys with an expiry
	earliest   int64    // no key here expires before this; meaningful while volatile > 0
	dues       []uint32 // of each cell; nil until a key has an expiry
}

// A cell repeats enough of its entry that probing, resizing, scanning and the
// search for expired keys seldom have to load the entry itself.
type cell struct {
	entry *Entry
	hash  uint32 // its lowest bit is inherited
	due   uint32 // the second in which the key expires, counted from 1; 0 for none
}

// inherited marks a cell whose entry was there when the segment was last copied
// for a snapshot's sake. The snapshot may hold that entry too.
const inherited = 1

// Cells are stored two at a time, which needs no padding, and without their dues.
type cellPair struct {
	entries [2]*Entry
	hashes  [2]uint32
}

const (
	pairSize     = int(unsafe.Sizeof(cellPair{}))
	dueSize      = 4
	minimumCells = 4
	splitCount   = 768 // keys at which a segment splits instead of growing
)

func dueSecond(expiry int64) uint32 {
	if expiry == NoExpiry {
		return 0
	}
	return uint32(min(expiry/1000+1, math.MaxUint32))
}

// earliestIn returns a time before which a key with that due does not expire.
func earliestIn(due uint32) int64 { return int64(due-1) * 1000 }

// pairsFor returns cells of which count keys fill about 60%, and as many more as
// the allocator has set aside.
func pairsFor(count int) []cellPair {
	pairs := slices.Grow([]cellPair(nil), max(count*5/3+2, minimumCells)/2)
	return pairs[:cap(pairs)]
}

func (s *segment) length() int { return 2 * len(s.pairs) }

// size is the memory that the cells take.
func (s *segment) size() int { return len(s.pairs)*pairSize + len(s.dues)*dueSize }

func (s *segment) entry(i int) *Entry { return s.pairs[i>>1].entries[i&1] }

func (s *segment) hash(i int) uint32 { return s.pairs[i>>1].hashes[i&1] }

func (s *segment) due(i int) uint32 {
	if s.dues == nil {
		return 0
	}
	return s.dues[i]
}

func (s *segment) cell(i int) cell { return cell{s.entry(i), s.hash(i), s.due(i)} }

// cells yields those that hold a key.
func (s *segment) cells(yield func(cell) bool) {
	for i := range s.length() {
		if s.entry(i) != nil && !yield(s.cell(i)) {
			return
		}
	}
}

func (s *segment) setEntry(i int, e *Entry, hash uint32) {
	pair := &s.pairs[i>>1]
	pair.entries[i&1], pair.hashes[i&1] = e, hash
}

// setExpiry records when the key in cell i expires.
func (s *segment) setExpiry(i int, expiry int64) { s.setDue(i, dueSecond(expiry), expiry) }

// setDue gives cell i a due, which may be 0, and a time before which its key does not expire.
func (s *segment) setDue(i int, due uint32, earliest int64) {
	if s.due(i) != 0 {
		s.dues[i] = 0
		s.volatile--
	}
	if due == 0 {
		return
	}
	if s.dues == nil {
		s.dues = make([]uint32, s.length())
	}
	s.dues[i] = due
	if s.volatile++; s.volatile == 1 || earliest < s.earliest {
		s.earliest = earliest
	}
}

func (s *segment) full() bool { return int(s.count+1)*5 > s.length()*4 }

func (s *segment) sparse() bool { return s.length() > 2*minimumCells && int(s.count)*4 < s.length() }

func (s *segment) home(hash uint32) int {
	return int(uint64((hash&^inherited)<<s.depth) * uint64(s.length()) >> 32)
}

func (s *segment) next(i int) int {
	if i++; i == s.length() {
		return 0
	}
	return i
}

// find returns the index of the key's cell and its entry, which is nil if there is none.
func (s *segment) find(key Key) (int, *Entry) {
	if s.pairs == nil {
		return 0, nil
	}
	for i := s.home(key.hash); ; i = s.next(i) {
		if e := s.entry(i); e == nil || s.hash(i)&^inherited == key.hash && bytes.Equal(e.Key(), key.Name) {
			return i, e
		}
	}
}

// add places a cell whose key is absent. The segment must not be full.
func (s *segment) add(c cell) {
	i := s.home(c.hash)
	for s.entry(i) != nil {
		i = s.next(i)
	}
	s.setEntry(i, c.entry, c.hash)
	s.count++
	if c.due != 0 {
		s.setDue(i, c.due, earliestIn(c.due))
	}
}

// remove empties a cell and moves later cells back over the gap, which leaves
// no tombstone.
func (s *segment) remove(gap int) {
	s.setExpiry(gap, NoExpiry)
	s.count--
	for i := s.next(gap); s.entry(i) != nil; i = s.next(i) {
		if s.distance(s.home(s.hash(i)), i) >= s.distance(gap, i) {
			s.setEntry(gap, s.entry(i), s.hash(i))
			if s.dues != nil {
				s.dues[gap], s.dues[i] = s.dues[i], 0
			}
			gap = i
		}
	}
	s.setEntry(gap, nil, 0)
}

func (s *segment) distance(from, to int) int {
	if to < from {
		to += s.length()
	}
	return to - from
}

// inherit replaces the cells, which a snapshot may hold, with a copy.
func (s *segment) inherit(generation uint32) {
	s.pairs, s.dues, s.generation = slices.Clone(s.pairs), slices.Clone(s.dues), generation
	for i := range s.pairs {
		s.pairs[i].hashes[0] |= inherited
		s.pairs[i].hashes[1] |= inherited
	}
}

// resize moves the keys to a table with room for count.
func (s *segment) resize(count int) {
	old := *s
	*s = segment{pairs: pairsFor(count), depth: old.depth, generation: old.generation}
	for c := range old.cells {
		s.add(c)
	}
}

// split divides the keys by the next bit of their hashes.
func (s *segment) split() (halves [2]*segment) {
	side := func(c cell) uint32 { return c.hash << s.depth >> 31 }
	var counts [2]int
	for c := range s.cells {
		counts[side(c)]++
	}
	for i := range halves {
		halves[i] = &segment{pairs: pairsFor(counts[i] + 1), depth: s.depth + 1, generation: s.generation}
	}
	for c := range s.cells {
		halves[side(c)].add(c)
	}
	return halves
}
