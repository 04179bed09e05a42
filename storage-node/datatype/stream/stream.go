// Package stream is the stream value: an append-only log of entries, with its
// consumer groups. Like all of datatype it has no locks, no clock and no I/O.
//
// To save a stream, read Metadata, Range and Groups, and for each group its
// Pending and Consumers. To rebuild it, Append the entries in order, call
// SetMetadata, and for each group CreateGroup and then the editor's
// TouchConsumer and Assign.
package stream

import (
	"bytes"
	"iter"
	"unsafe"

	"shoal/storage-node/datatype"
)

// Metadata is what a stream remembers of entries that it may no longer hold.
type Metadata struct {
	// LastID is the greatest ID ever added or set.
	LastID ID
	// MaxDeletedID is the greatest ID removed by Delete. Trimming does not move it.
	MaxDeletedID ID
	// EntriesAdded counts every entry ever added.
	EntriesAdded uint64
}

// Stream is a datatype.Object. Make one with New.
type Stream struct {
	generation generation
	chunks     tree[ID, *chunk]
	// tail is the last chunk, or nil if there is none.
	tail     *chunk
	groups   tree[name, *Group]
	metadata Metadata
	firstID  ID
	length   int
	size     int
}

// New returns an empty stream.
func New() *Stream {
	return &Stream{generation: newGeneration(), size: int(unsafe.Sizeof(Stream{}))}
}

// Kind implements datatype.Object.
func (s *Stream) Kind() datatype.Kind { return datatype.KindStream }

// Len is the number of entries.
func (s *Stream) Len() int { return s.length }

// Encoding implements datatype.Object.
func (s *Stream) Encoding() string { return "stream" }

// Size implements datatype.Object.
func (s *Stream) Size() int { return s.size }

// Clone implements datatype.Object, in constant time. It ends the use of every
// GroupEditor made before.
func (s *Stream) Clone() datatype.Object {
	clone := *s
	s.generation, clone.generation = newGeneration(), newGeneration()
	return &clone
}

// Metadata returns the stream's counters.
func (s *Stream) Metadata() Metadata { return s.metadata }

// SetMetadata replaces the counters. LastID must not be below the last entry's ID.
func (s *Stream) SetMetadata(metadata Metadata) { s.metadata = metadata }

// FirstID is the ID of the first entry, or 0-0 if there is none.
func (s *Stream) FirstID() ID { return s.firstID }

// ChunkCount is the number of packed runs of entries, which Redis calls nodes.
func (s *Stream) ChunkCount() int { return s.chunks.length }

// Append copies an entry to the end of the stream. Its fields are names and
// values in turn. Append returns false, and adds nothing, unless id is above
// the stream's LastID.
func (s *Stream) Append(id ID, fields [][]byte, limits *datatype.Limits) bool {
	if !s.metadata.LastID.Less(id) {
		return false
	}
	textBytes := 0
	for _, text := range fields {
		textBytes += len(text)
	}
	// The last ID may have been set back below deleted entries that the tail still holds.
	if s.tail == nil || !s.tail.last.Less(id) ||
		!s.tail.hasRoom(textBytes, limits.StreamNodeMaxEntries, limits.StreamNodeMaxBytes) {
		s.beginChunk(id, fields, textBytes)
	}
	tail := s.editChunk(s.tail)
	s.size -= tail.size()
	tail.append(id, fields)
	s.size += tail.size()
	if s.length++; s.length == 1 {
		s.firstID = id
	}
	s.metadata.LastID = id
	s.metadata.EntriesAdded++
	return true
}

// beginChunk adds a chunk sized like the one before, so that a steady stream
// allocates once for each.
func (s *Stream) beginChunk(id ID, fields [][]byte, textBytes int) {
	const largestGuess = 8 << 10
	capacity := textBytes + 4*len(fields) + 16
	if s.tail != nil {
		used := len(s.tail.data)
		capacity = max(capacity, min(used+used/16, largestGuess))
		if s.tail.generation == s.generation && cap(s.tail.data)-used > used/4 {
			s.size -= s.tail.size()
			s.tail.data = bytes.Clone(s.tail.data)
			s.size += s.tail.size()
		}
	}
	s.tail = newChunk(s.generation, id, fields, capacity)
	s.chunks.insert(s.generation, id, s.tail)
	s.size += s.tail.size()
}

// editChunk returns c, or the copy that has replaced it if it was shared.
func (s *Stream) editChunk(c *chunk) *chunk {
	if c.generation == s.generation {
		return c
	}
	own := *c
	own.generation, own.data = s.generation, bytes.Clone(c.data)
	*s.chunks.edit(s.generation, c.first) = &own
	s.size += own.size() - c.size()
	if s.tail == c {
		s.tail = &own
	}
	return &own
}

func (s *Stream) dropChunk(c *chunk) {
	s.chunks.remove(s.generation, c.first)
	s.length -= c.live
	s.size -= c.size()
	if s.tail == c {
		_, s.tail, _ = s.chunks.last()
	}
}

// chunkFor returns the only chunk that could hold id, or nil.
func (s *Stream) chunkFor(id ID) (found *chunk) {
	if s.tail != nil && !id.Less(s.tail.first) {
		return s.tail
	}
	s.chunks.descend(id, func(_ ID, c *chunk) bool {
		found = c
		return false
	})
	return found
}

// locate decodes the entry with this ID and returns its place. The chunk is nil if there is no such entry.
func (s *Stream) locate(id ID, entry *Entry) (c *chunk, offset int) {
	if c = s.chunkFor(id); c == nil {
		return nil, 0
	}
	if offset = c.seek(id, entry); offset < 0 || entry.ID != id {
		return nil, 0
	}
	return c, offset
}

// Get returns the entry with this ID.
func (s *Stream) Get(id ID) (entry Entry, found bool) {
	c, _ := s.locate(id, &entry)
	return entry, c != nil
}

// Range yields the entries from start to end, both included. The loop may edit
// groups but not entries.
func (s *Stream) Range(start, end ID) iter.Seq[Entry] {
	return func(yield func(Entry) bool) { s.ascend(start, end, yield) }
}

func (s *Stream) ascend(start, end ID, yield func(Entry) bool) {
	from := start
	if c := s.chunkFor(start); c != nil {
		from = c.first
	}
	s.chunks.ascend(from, func(_ ID, c *chunk) bool { return c.ascend(start, end, yield) })
}

// ReverseRange yields the same entries as Range, last first.
func (s *Stream) ReverseRange(start, end ID) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		s.chunks.descend(end, func(_ ID, c *chunk) bool { return c.descend(start, end, yield) })
	}
}

// Last returns the last entry.
func (s *Stream) Last() (entry Entry, found bool) {
	for entry := range s.ReverseRange(ID{}, MaxID) {
		return entry, true
	}
	return entry, false
}

// Delete removes the entry with this ID and reports whether there was one.
func (s *Stream) Delete(id ID) bool {
	var entry Entry
	c, offset := s.locate(id, &entry)
	if c == nil {
		return false
	}
	s.deleteAt(c, offset)
	if s.metadata.MaxDeletedID.Less(id) {
		s.metadata.MaxDeletedID = id
	}
	if id == s.firstID {
		s.findFirstID()
	}
	return true
}

func (s *Stream) deleteAt(c *chunk, offset int) {
	if c.live == 1 {
		s.dropChunk(c)
		return
	}
	s.editChunk(c).delete(offset)
	s.length--
}

func (s *Stream) findFirstID() {
	var entry Entry
	if _, c, found := s.chunks.first(); found {
		c.read(c.start, &entry)
	}
	s.firstID = entry.ID
}

// Trim says which of the oldest entries to remove.
type Trim struct {
	// ByID selects MinID, the least ID to keep. Otherwise MaxLength entries are kept.
	ByID      bool
	MinID     ID
	MaxLength int64
	// Approximate removes whole chunks only.
	Approximate bool
	// Limit, unless 0, is the most entries that an approximate trim removes.
	Limit int64
}

// Trim removes entries from the front and returns how many.
func (s *Stream) Trim(trim Trim) int {
	before := s.length
	for s.length > 0 && (trim.ByID && s.firstID.Less(trim.MinID) || !trim.ByID && int64(s.length) > trim.MaxLength) {
		_, c, _ := s.chunks.first()
		whole := trim.ByID && c.last.Less(trim.MinID) || !trim.ByID && int64(s.length-c.live) >= trim.MaxLength
		if trim.Approximate && (!whole || trim.Limit > 0 && int64(before-s.length+c.live) > trim.Limit) {
			break
		}
		if whole {
			s.dropChunk(c)
		} else {
			s.deleteAt(c, c.start)
		}
		s.findFirstID()
	}
	return before - s.length
}
