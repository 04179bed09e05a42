package datatype

import (
	"encoding/binary"
	"math/bits"
)

// pairs is the flat form of a collection: key, value, key, value and so on,
// each led by its length as a varint, and then the number of pairs in four
// bytes. A pair is addressed by its byte offset. Nil is empty.
type pairs []byte

const countSize = 4

func (p pairs) len() int {
	if len(p) == 0 {
		return 0
	}
	return int(binary.LittleEndian.Uint32(p[len(p)-countSize:]))
}

// end is the offset after the last pair.
func (p pairs) end() int { return max(len(p)-countSize, 0) }

// at returns the pair at offset, and the offset of the next.
func (p pairs) at(offset int) (key, value []byte, next int) {
	key, next = readString(p, offset)
	value, next = readString(p, next)
	return key, value, next
}

// skip returns the offset that lies count pairs after offset.
func (p pairs) skip(offset, count int) int {
	for range count {
		_, _, offset = p.at(offset)
	}
	return offset
}

// find returns the offset of the pair with this key, or else the end.
func (p pairs) find(key []byte) (offset int, found bool) {
	for end := p.end(); offset < end; {
		candidate, next := readString(p, offset)
		if sameKey(candidate, key) {
			return offset, true
		}
		_, offset = readString(p, next)
	}
	return offset, false
}

// sameKey looks at the last byte first, since keys tend to share a prefix.
func sameKey(a, b []byte) bool {
	last := len(a) - 1
	return len(a) == len(b) && (last < 0 || a[last] == b[last] && string(a) == string(b))
}

// appendOffsets appends the offsets of the first count pairs.
func (p pairs) appendOffsets(offsets []int, count int) []int {
	for offset := 0; count > 0; count-- {
		offsets = append(offsets, offset)
		_, _, offset = p.at(offset)
	}
	return offsets
}

func (p *pairs) insert(offset int, key, value []byte) {
	p.resize(offset, 0, stringSize(key)+stringSize(value), 1)
	writeString(*p, writeString(*p, offset, key), value)
}

// replace gives the pair at offset a new value.
func (p *pairs) replace(offset int, value []byte) {
	_, offset = readString(*p, offset)
	_, next := readString(*p, offset)
	*p = splice(*p, offset, next-offset, stringSize(value))
	writeString(*p, offset, value)
}

// remove takes out count pairs, starting with the one at offset.
func (p *pairs) remove(offset, count int) {
	p.resize(offset, p.skip(offset, count)-offset, 0, -count)
}

// resize splices the bytes and changes the count by difference.
func (p *pairs) resize(offset, removed, added, difference int) {
	count := p.len() + difference
	if len(*p) == 0 {
		added += countSize
	}
	*p = splice(*p, offset, removed, added)
	binary.LittleEndian.PutUint32((*p)[p.end():], uint32(count))
}

func varintSize(number int) int { return (bits.Len(uint(number)|1) + 6) / 7 }

func stringSize(text []byte) int { return varintSize(len(text)) + len(text) }

// readString returns the length-prefixed string at offset, and the offset after it.
func readString(buffer []byte, offset int) (text []byte, next int) {
	length := 0
	for shift := 0; ; shift += 7 {
		digit := buffer[offset]
		offset++
		length |= int(digit&0x7f) << (shift & 63)
		if digit < 0x80 {
			next = offset + length
			return buffer[offset:next:next], next
		}
	}
}

// writeString stores a length-prefixed string at offset, and returns the offset after it.
func writeString(buffer []byte, offset int, text []byte) int {
	offset += binary.PutUvarint(buffer[offset:], uint64(len(text)))
	return offset + copy(buffer[offset:], text)
}
