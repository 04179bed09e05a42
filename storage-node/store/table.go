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
// Directories and segments carry the generation in which they were made. A
// snapshot copies the index by value and starts a new generation. While it is
// open, whatever is older may be shared, and is copied before a write. So are
// the entries of an older segment, and those that its copy has inherited.
//
// A table fills two cache lines, and a lookup or an overwrite reads only the first.
type table struct {
	readers    atomic.Int32 // open snapshots
	generation uint32
	index
}

// An index is the part of a table that a snapshot keeps.
type index struct {
	directory []*segment // by the first bits of the hash
	// root holds all the keys while there is no directory. After that it is
	// empty, and its depth and generation are the directory's.
	root     segment
	count    int
	volatile int
	bytes    int
}

// maximumDepth is also the number of hash bits in a scan position.
const maximumDepth = 20

func (x *index) segmentFor(hash uint32) *segment {
	if x.directory == nil {
		return &x.root
	}
	return x.directory[hash>>(32-x.root.depth)]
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
		for c := range s.cells {
			if !yield(c.entry) {
				return
			}
		}
	}
}

func (x *index) get(key Key) *Entry {
	_, e := x.segmentFor(key.hash).find(key)
	return e
}

func (t *table) shared(generation uint32) bool {
	return generation != t.generation && t.readers.Load() > 0
}

// sharesEntry reports whether a snapshot may hold the entry of a key that is present.
func (t *table) sharesEntry(key Key) bool {
	if t.readers.Load() == 0 {
		return false
	}
	s := t.segmentFor(key.hash)
	i, _ := s.find(key)
	return t.sharesCell(s, i)
}

func (t *table) sharesCell(s *segment, i int) bool {
	return (s.generation != t.generation || s.hash(i)&inherited != 0) && t.readers.Load() > 0
}

// writableSegment returns the segment for hash, copied if a snapshot may hold it.
func (t *table) writableSegment(hash uint32) *segment {
	s := t.segmentFor(hash)
	if !t.shared(s.generation) {
		return s
	}
	if t.directory != nil {
		s = new(*s)
		t.install(hash, s)
	}
	s.inherit(t.generation)
	return s
}

// install points the directory at s for every hash that begins as this one does.
func (t *table) install(hash uint32, s *segment) {
	if t.shared(t.root.generation) {
		t.directory, t.root.generation = slices.Clone(t.directory), t.generation
	}
	width := 1 << (t.root.depth - s.depth)
	first := int(hash>>(32-t.root.depth)) &^ (width - 1)
	for i := range width {
		t.directory[first+i] = s
	}
}

// leave takes a segment out of the table's figures before a change, and enter
// puts it back afterwards.
func (t *table) leave(s *segment) { t.tally(s, -1) }
func (t *table) enter(s *segment) { t.tally(s, 1) }

func (t *table) tally(s *segment, sign int) {
	t.count += sign * int(s.count)
	t.volatile += sign * int(s.volatile)
	t.bytes += sign * s.size()
}

// put stores an entry. It takes over the record of use from any that it replaces.
func (t *table) put(key Key, e *Entry, spent *bin) {
	t.bytes += e.Size()
	s := t.writableSegment(key.hash)
	i, old := s.find(key)
	if old == nil {
		t.add(cell{e, key.hash, dueSecond(e.Expiry())})
		return
	}
	e.access = old.access
	t.letGo(s, i, spent)
	s.setEntry(i, e, key.hash)
	t.setExpiry(s, i, e.Expiry())
}

// letGo accounts for the entry that is about to leave cell i.
func (t *table) letGo(s *segment, i int, spent *bin) {
	t.bytes -= s.entry(i).Size()
	if !t.sharesCell(s, i) {
		spent.retire(s.entry(i))
	}
}

func (t *table) add(c cell) {
	s := t.segmentFor(c.hash)
	if s.full() && s.count >= splitCount && s.depth < maximumDepth {
		t.split(s, c.hash)
		s = t.segmentFor(c.hash)
	}
	t.leave(s)
	if s.full() {
		s.resize(int(s.count) + 1)
	}
	s.add(c)
	t.enter(s)
}

// setExpiry records a new expiry for the entry in cell i of a writable segment.
func (t *table) setExpiry(s *segment, i int, expiry int64) {
	t.leave(s)
	s.setExpiry(i, expiry)
	t.enter(s)
}

func (t *table) split(s *segment, hash uint32) {
	depth, halves := s.depth, s.split()
	t.leave(s)
	if depth == t.root.depth {
		doubled := make([]*segment, 2<<depth)
		for i, s := range t.directory {
			doubled[2*i], doubled[2*i+1] = s, s
		}
		t.directory, t.root = doubled, segment{depth: depth + 1, generation: t.generation}
	}
	bit := uint32(1) << (31 - depth)
	t.install(hash&^bit, halves[0])
	t.install(hash|bit, halves[1])
	t.enter(halves[0])
	t.enter(halves[1])
}

// delete removes a key and reports whether it was there.
func (t *table) delete(key Key, spent *bin) bool {
	i, e := t.segmentFor(key.hash).find(key)
	if e == nil {
		return false
	}
	s := t.writableSegment(key.hash)
	t.letGo(s, i, spent)
	t.leave(s)
	if s.remove(i); s.sparse() {
		s.resize(int(s.count))
	}
	t.enter(s)
	switch {
	case t.count == 0:
		t.index = index{}
	case t.count < len(t.directory)/2:
		t.rebuild()
	}
	return true
}

// rebuild replaces a directory that has outlived its keys. By then there are
// fewer keys than segments, so this costs less than doubling the directory did.
func (t *table) rebuild() {
	old := t.index
	t.index = index{root: segment{generation: t.generation}}
	for s := range old.segments(0) {
		for c := range s.cells {
			c.hash |= inherited
			t.add(c)
			t.bytes += c.entry.Size()
		}
	}
}
