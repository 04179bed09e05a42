package store

import (
	"iter"
	"slices"
	"sync/atomic"
)

// A table holds the keys of one slot in one database, by extendible hashing:
// the first bits of a hash choose a segment, and a segment that fills up splits
// alone. So the table grows in small steps, and lists its keys in hash order
// whatever its size, which is what gives SCAN its guarantee.
//
// Directories, segments and entries carry the generation in which they were
// made. A snapshot copies the index by value and starts a new generation. While
// it is open, whatever is older may be shared, and is copied before a write.
type table struct {
	index
	generation uint32
	readers    atomic.Int32 // open snapshots
}

// An index is the part of a table that a snapshot keeps.
type index struct {
	only                segment    // all the keys, while there is no directory
	directory           []*segment // by the first depth bits of the hash
	count               int
	volatile            int
	bytes               int
	directoryGeneration uint32
	depth               uint8
}

// maximumDepth is also the number of hash bits in a scan position.
const maximumDepth = 20

func (x *index) segmentFor(hash uint32) *segment {
	if x.directory == nil {
		return &x.only
	}
	return x.directory[hash>>(32-x.depth)]
}

// segments yields each segment once, from the one that holds hash round to the one before it.
func (x *index) segments(hash uint32) iter.Seq[*segment] {
	return func(yield func(*segment) bool) {
		for covered := uint64(0); covered < 1<<32; {
			s := x.segmentFor(hash + uint32(covered))
			if !yield(s) {
				return
			}
			covered += 1 << (32 - s.depth)
		}
	}
}

func (x *index) entries(yield func(*Entry) bool) {
	for s := range x.segments(0) {
		for _, c := range s.cells {
			if c.entry != nil && !yield(c.entry) {
				return
			}
		}
	}
}

func (x *index) get(key Key) *Entry {
	s := x.segmentFor(key.hash)
	if i := s.find(key); i >= 0 {
		return s.cells[i].entry
	}
	return nil
}

func (t *table) shared(generation uint32) bool {
	return generation != t.generation && t.readers.Load() > 0
}

// writableSegment returns the segment for hash, copied if a snapshot may hold it.
func (t *table) writableSegment(hash uint32) *segment {
	s := t.segmentFor(hash)
	if !t.shared(s.generation) {
		return s
	}
	if t.directory != nil {
		clone := *s
		s = &clone
		t.install(hash, s)
	}
	s.cells, s.generation = slices.Clone(s.cells), t.generation
	return s
}

// install points the directory at s for every hash that begins as this one does.
func (t *table) install(hash uint32, s *segment) {
	if t.shared(t.directoryGeneration) {
		t.directory, t.directoryGeneration = slices.Clone(t.directory), t.generation
	}
	width := 1 << (t.depth - s.depth)
	first := int(hash>>(32-t.depth)) &^ (width - 1)
	for i := range width {
		t.directory[first+i] = s
	}
}

// put stores an entry and returns the one that it replaced, if any.
func (t *table) put(key Key, e *Entry) (old *Entry) {
	e.generation = t.generation
	t.bytes += e.Size()
	s := t.writableSegment(key.hash)
	if i := s.find(key); i >= 0 {
		old, s.cells[i].entry = s.cells[i].entry, e
		t.bytes -= old.Size()
		t.setDue(s, i, e.Expiry())
		return old
	}
	t.add(cell{entry: e, hash: key.hash, due: dueSecond(e.Expiry())})
	return nil
}

func (t *table) add(c cell) {
	s := t.segmentFor(c.hash)
	if s.full() {
		if s.count < splitCount || s.depth == maximumDepth {
			t.resize(s, int(s.count)+1)
		} else {
			t.split(s, c.hash)
			s = t.segmentFor(c.hash)
		}
	}
	s.add(c)
	t.count++
	if c.due != 0 {
		t.volatile++
	}
}

// setDue records a new expiry for the entry in cell i of a writable segment.
func (t *table) setDue(s *segment, i int, expiry int64) {
	if s.cells[i].due != 0 {
		s.volatile--
		t.volatile--
	}
	s.cells[i].due = dueSecond(expiry)
	if expiry != NoExpiry {
		s.addVolatile(expiry)
		t.volatile++
	}
}

func (t *table) resize(s *segment, count int) {
	t.bytes -= len(s.cells) * cellSize
	s.resize(count)
	t.bytes += len(s.cells) * cellSize
}

func (t *table) split(s *segment, hash uint32) {
	depth, halves := s.depth, s.split()
	t.bytes += (len(halves[0].cells) + len(halves[1].cells) - len(s.cells)) * cellSize
	if depth == t.depth {
		doubled := make([]*segment, 2<<t.depth)
		for i, s := range t.directory {
			doubled[2*i], doubled[2*i+1] = s, s
		}
		t.directory, t.directoryGeneration, t.only = doubled, t.generation, segment{}
		t.depth++
	}
	bit := uint32(1) << (31 - depth)
	t.install(hash&^bit, halves[0])
	t.install(hash|bit, halves[1])
}

// delete removes a key and returns its entry, if it had one.
func (t *table) delete(key Key) *Entry {
	i := t.segmentFor(key.hash).find(key)
	if i < 0 {
		return nil
	}
	s := t.writableSegment(key.hash)
	removed := s.cells[i]
	s.remove(i)
	t.count--
	t.bytes -= removed.entry.Size()
	if removed.due != 0 {
		t.volatile--
	}
	switch {
	case t.count == 0:
		t.index = index{}
	case t.count < len(t.directory)/2:
		t.rebuild()
	case s.sparse():
		t.resize(s, int(s.count))
	}
	return removed.entry
}

// rebuild replaces a directory that has outlived its keys. By then there are
// fewer keys than segments, so this costs less than doubling the directory did.
func (t *table) rebuild() {
	old := t.index
	t.index = index{only: segment{generation: t.generation}}
	for s := range old.segments(0) {
		for _, c := range s.cells {
			if c.entry != nil {
				t.add(c)
				t.bytes += c.entry.Size()
			}
		}
	}
}
