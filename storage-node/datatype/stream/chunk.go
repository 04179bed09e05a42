package stream

import (
	"bytes"
	"encoding/binary"
	"iter"
	"unsafe"

	"shoal/internal/resp"
)

// chunk packs consecutive entries into one buffer with no pointers. A string
// is a varint length and its bytes. The buffer opens with the field names of
// the first entry, which later entries mostly repeat and then leave out. Each
// entry follows as:
//
//	varint  length of the strings<<2 | flags
//	varint  milliseconds since the chunk's first ID
//	varint  sequence number
//	varint  number of fields, unless flagSharedNames
//	strings values if flagSharedNames, else names and values in turn
//
// Deleting an entry only flags it; the chunk goes when none is left.
type chunk struct {
	generation generation
	data       []byte
	// first and last are the IDs of the outermost entries, deleted or not.
	first, last ID
	nameCount   int
	// start is the offset of an entry before which all are deleted.
	start         int
	live, deleted int
	// listpackBytes is the size that Redis would give these entries. Chunks
	// end where Redis's nodes do, so approximate trimming removes the same.
	listpackBytes int
}

const (
	flagDeleted     = 1
	flagSharedNames = 2
	flagBits        = 2

	// chunkOverhead is a chunk's struct and its slot in the tree.
	chunkOverhead = int(unsafe.Sizeof(chunk{})+unsafe.Sizeof(ID{})) + 16
)

// Entry is a view of one entry, valid until the stream is next written.
type Entry struct {
	ID ID
	// FieldCount is the number of name and value pairs.
	FieldCount int

	sharedNames []byte
	strings     []byte
}

// Fields yields the entry's names and values in order.
func (e Entry) Fields() iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		names, strings := e.sharedNames, e.strings
		for range e.FieldCount {
			var name, value []byte
			if e.sharedNames != nil {
				name, names = cutString(names)
			} else {
				name, strings = cutString(strings)
			}
			value, strings = cutString(strings)
			if !yield(name, value) {
				return
			}
		}
	}
}

func cutVarint(data []byte) (uint64, []byte) {
	if data[0] < 0x80 {
		return uint64(data[0]), data[1:]
	}
	value, width := binary.Uvarint(data)
	return value, data[width:]
}

func cutString(data []byte) (text, rest []byte) {
	length, data := cutVarint(data)
	return data[:length:length], data[length:]
}

func appendString(data, text []byte) []byte {
	return append(binary.AppendUvarint(data, uint64(len(text))), text...)
}

func packedLength(text []byte) int {
	width := 1
	for length := len(text); length >= 0x80; length >>= 7 {
		width++
	}
	return width + len(text)
}

// newChunk returns a chunk ready for its first entry.
func newChunk(owner generation, first ID, fields [][]byte, capacity int) *chunk {
	c := &chunk{generation: owner, data: make([]byte, 0, capacity), first: first, nameCount: len(fields) / 2}
	// The frame, the count of names and the zero that ends them.
	c.listpackBytes = 7 + listpackIntegerSize(int64(c.nameCount)) + listpackIntegerSize(0)
	for i := 0; i < len(fields); i += 2 {
		c.data = appendString(c.data, fields[i])
		c.listpackBytes += listpackStringSize(fields[i])
	}
	c.start = len(c.data)
	return c
}

func (c *chunk) size() int { return chunkOverhead + cap(c.data) }

// hasRoom reports whether an entry with this many bytes of text may join the chunk.
func (c *chunk) hasRoom(textBytes, maxEntries, maxBytes int) bool {
	const largestChunk = 1 << 30
	if maxBytes <= 0 || maxBytes > largestChunk {
		maxBytes = largestChunk
	}
	counters := listpackIntegerSize(int64(c.live)) + listpackIntegerSize(int64(c.deleted))
	return c.listpackBytes+counters+textBytes < maxBytes && (maxEntries <= 0 || c.live+c.deleted < maxEntries)
}

func (c *chunk) sharesNames(fields [][]byte) bool {
	if len(fields) != 2*c.nameCount {
		return false
	}
	names := c.data
	for i := 0; i < len(fields); i += 2 {
		var name []byte
		if name, names = cutString(names); !bytes.Equal(name, fields[i]) {
			return false
		}
	}
	return true
}

func (c *chunk) append(id ID, fields [][]byte) {
	flags, begin, step := uint64(0), 0, 1
	if c.sharesNames(fields) {
		flags, begin, step = flagSharedNames, 1, 2
	}
	length, elements := 0, 3
	for i := begin; i < len(fields); i += step {
		length += packedLength(fields[i])
		c.listpackBytes += listpackStringSize(fields[i])
		elements++
	}
	data := binary.AppendUvarint(c.data, uint64(length)<<flagBits|flags)
	data = binary.AppendUvarint(data, id.Milliseconds-c.first.Milliseconds)
	data = binary.AppendUvarint(data, id.Sequence)
	if flags == 0 {
		data = binary.AppendUvarint(data, uint64(len(fields)/2))
		c.listpackBytes += listpackIntegerSize(int64(len(fields) / 2))
		elements++
	}
	for i := begin; i < len(fields); i += step {
		data = appendString(data, fields[i])
	}
	c.data, c.last = data, id
	c.live++
	c.listpackBytes += listpackIntegerSize(int64(flags)) +
		listpackIntegerSize(int64(id.Milliseconds-c.first.Milliseconds)) +
		listpackIntegerSize(int64(id.Sequence-c.first.Sequence)) +
		listpackIntegerSize(int64(elements))
}

// read decodes the entry at offset into entry and returns the offset of the next.
func (c *chunk) read(offset int, entry *Entry) (next int) {
	header, rest := cutVarint(c.data[offset:])
	entry.ID.Milliseconds, rest = cutVarint(rest)
	entry.ID.Milliseconds += c.first.Milliseconds
	entry.ID.Sequence, rest = cutVarint(rest)
	entry.FieldCount, entry.sharedNames = c.nameCount, c.data
	if header&flagSharedNames == 0 {
		var count uint64
		count, rest = cutVarint(rest)
		entry.FieldCount, entry.sharedNames = int(count), nil
	}
	entry.strings = rest[:header>>flagBits]
	return len(c.data) - len(rest) + len(entry.strings)
}

func (c *chunk) isDeleted(offset int) bool { return c.data[offset]&flagDeleted != 0 }

// seek decodes the first live entry that is not below id and returns its offset, or -1.
func (c *chunk) seek(id ID, entry *Entry) int {
	for offset := c.start; offset < len(c.data); {
		next := c.read(offset, entry)
		if !c.isDeleted(offset) && !entry.ID.Less(id) {
			return offset
		}
		offset = next
	}
	return -1
}

func (c *chunk) delete(offset int) {
	c.data[offset] |= flagDeleted
	c.live--
	c.deleted++
	var entry Entry
	for c.start < len(c.data) && c.isDeleted(c.start) {
		c.start = c.read(c.start, &entry)
	}
}

// ascend yields the live entries from start to end, and reports whether the walk goes on.
func (c *chunk) ascend(start, end ID, yield func(Entry) bool) bool {
	if c.last.Less(start) {
		return true
	}
	var entry Entry
	for offset := c.start; offset < len(c.data); {
		deleted := c.isDeleted(offset)
		if offset = c.read(offset, &entry); deleted || entry.ID.Less(start) {
			continue
		}
		if end.Less(entry.ID) || !yield(entry) {
			return false
		}
	}
	return true
}

// descend is ascend in reverse order.
func (c *chunk) descend(start, end ID, yield func(Entry) bool) bool {
	var entry Entry
	offsets := make([]int, 0, 128)
	for offset := c.start; offset < len(c.data); {
		next := c.read(offset, &entry)
		if end.Less(entry.ID) {
			break
		}
		if !c.isDeleted(offset) && !entry.ID.Less(start) {
			offsets = append(offsets, offset)
		}
		offset = next
	}
	for i := len(offsets) - 1; i >= 0; i-- {
		if c.read(offsets[i], &entry); !yield(entry) {
			return false
		}
	}
	return start.Less(c.first)
}

func listpackIntegerSize(value int64) int {
	if value >= 0 && value < 128 {
		return 2
	}
	if value < 0 {
		value = ^value
	}
	switch {
	case value < 1<<12:
		return 3
	case value < 1<<15:
		return 4
	case value < 1<<23:
		return 5
	case value < 1<<31:
		return 6
	}
	return 10
}

func listpackStringSize(text []byte) int {
	if value, ok := resp.ParseInt(text); ok {
		return listpackIntegerSize(value)
	}
	size := len(text) + 5
	if len(text) < 1<<6 {
		size = len(text) + 1
	} else if len(text) < 1<<12 {
		size = len(text) + 2
	}
	backlink := 1
	for rest := size; rest >= 0x80; rest >>= 7 {
		backlink++
	}
	return size + backlink
}
