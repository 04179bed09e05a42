package datatype

import (
	"slices"
	"unsafe"
)

// A block is the unit in which large hashes, sets and sorted sets keep their
// pairs: a bucket of a table, or a leaf of a tree. Pairs lie back to back in
// data, in no order, and slots gives them one. So the collector sees three
// pointers for a hundred pairs.
//
// A string is stored as a length byte and its bytes. One longer than maxInline
// has an allocation of its own, and the block stores longMarker and an index
// into long. That bounds the cost of copying a block, whatever it holds. Long
// strings are never written to, so blocks and clones share them freely.
type block struct {
	slots []slot
	data  []byte
	long  [][]byte // nil where an index is free
}

const (
	// blockCapacity keeps offsets within 16 bits and indexes of long strings within 8.
	blockCapacity = 128
	maxInline     = 128
	longMarker    = 255
)

// slot is a tag, which is the user's to choose, above the offset of a pair.
type slot uint32

func (s slot) tag() uint16 { return uint16(s >> 16) }
func (s slot) offset() int { return int(uint16(s)) }

// retain returns text in a form that a block may be given: a long string is copied.
func retain(text []byte) []byte {
	if len(text) <= maxInline {
		return text
	}
	return append(allocate[byte](len(text)), text...)
}

// longSize is the memory that a retained string holds outside its block.
func longSize(text []byte) int {
	if len(text) <= maxInline {
		return 0
	}
	return cap(text)
}

func inlineSize(text []byte) int {
	if len(text) <= maxInline {
		return 1 + len(text)
	}
	return 2
}

// newBlock returns a block with room for so many pairs and bytes.
func newBlock(count, bytes int) block {
	return block{slots: allocate[slot](count), data: allocate[byte](bytes)}
}

func (b *block) len() int { return len(b.slots) }

// size is the memory held, not counting the long strings themselves.
func (b *block) size() int {
	return cap(b.slots)*int(unsafe.Sizeof(slot(0))) + cap(b.data) + cap(b.long)*int(unsafe.Sizeof(b.data))
}

func (b *block) clone() block {
	return block{duplicate(b.slots), duplicate(b.data), duplicate(b.long)}
}

func (b *block) read(offset int) (text []byte, next int) {
	length := int(b.data[offset])
	if length == longMarker {
		return b.long[b.data[offset+1]], offset + 2
	}
	next = offset + 1 + length
	return b.data[offset+1 : next : next], next
}

func (b *block) at(index int) (key, value []byte) {
	key, next := b.read(b.slots[index].offset())
	value, _ = b.read(next)
	return key, value
}

// insert adds a pair of retained strings at index.
func (b *block) insert(index int, tag uint16, key, value []byte) {
	b.slots = slices.Insert(reserve(b.slots, 1), index, slot(tag)<<16|slot(len(b.data)))
	b.data = reserve(b.data, inlineSize(key)+inlineSize(value))
	b.write(key)
	b.write(value)
}

// take adds the pair that source has at sourceIndex.
func (b *block) take(index int, source *block, sourceIndex int) {
	key, value := source.at(sourceIndex)
	b.insert(index, source.slots[sourceIndex].tag(), key, value)
}

func (b *block) write(text []byte) {
	if len(text) <= maxInline {
		b.data = append(append(b.data, byte(len(text))), text...)
		return
	}
	index := slices.IndexFunc(b.long, func(other []byte) bool { return other == nil })
	if index < 0 {
		index = len(b.long)
		b.long = append(reserve(b.long, 1), nil)
	}
	b.long[index] = text
	b.data = append(b.data, longMarker, byte(index))
}

// replace gives the pair at index a new, retained value.
func (b *block) replace(index int, value []byte) {
	key, offset := b.read(b.slots[index].offset())
	old, _ := b.read(offset)
	switch {
	case len(old) > maxInline && len(value) > maxInline:
		b.long[b.data[offset+1]] = value
	case len(old) == len(value):
		copy(old, value)
	default:
		b.release(offset)
		b.resizeValue(index, offset, inlineSize(key), inlineSize(old), value)
	}
}

// resizeValue moves the key of the pair at index to the end of data, and writes value after it.
func (b *block) resizeValue(index, offset, keySize, oldSize int, value []byte) {
	var key [1 + maxInline]byte
	copy(key[:], b.data[offset-keySize:offset])
	b.cut(offset-keySize, offset+oldSize)
	b.slots[index] = slot(b.slots[index].tag())<<16 | slot(len(b.data))
	b.data = append(reserve(b.data, keySize+inlineSize(value)), key[:keySize]...)
	b.write(value)
}

func (b *block) remove(index int) {
	start := b.slots[index].offset()
	b.slots = trim(slices.Delete(b.slots, index, index+1))
	b.cut(start, b.release(b.release(start)))
	b.data = trim(b.data)
}

// release lets go of the string at offset if it is long, and returns the offset after it.
func (b *block) release(offset int) int {
	_, next := b.read(offset)
	if b.data[offset] == longMarker {
		b.long[b.data[offset+1]] = nil
	}
	return next
}

// cut closes up data over the bytes from start to end.
func (b *block) cut(start, end int) {
	if end < len(b.data) {
		for index, current := range b.slots {
			// The mask is all ones for a pair after the cut. A branch here could not be predicted.
			b.slots[index] = current - slot((end-start)&((start-current.offset())>>31))
		}
	}
	b.data = append(b.data[:start], b.data[end:]...)
}
