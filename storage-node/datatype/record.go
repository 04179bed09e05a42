package datatype

import "encoding/binary"

// A record is a hash that has a shape: the shape's number, and then the values,
// each led by its length. Its values can change, but not its fields.
type record []byte

const shapeNumberSize = 2

func (r record) shape() *shape { return shapes.places[binary.LittleEndian.Uint16(r)].Load() }

// recordSize returns the length of the record for some pairs, which have this shape.
func recordSize(flat pairs, s *shape) int { return shapeNumberSize + flat.end() - len(s.fields) }

// writeRecord fills a record of the length that recordSize gave.
func writeRecord(r record, flat pairs, s *shape) {
	binary.LittleEndian.PutUint16(r, s.number)
	written := shapeNumberSize
	for offset, end := 0, flat.end(); offset < end; {
		_, value := readString(flat, offset)
		_, offset = readString(flat, value)
		written += copy(r[written:], flat[value:offset])
	}
}

// find returns the offset of a field's value.
func (r record) find(field []byte) (offset int, found bool) {
	fields := r.shape().fields
	for next, offset := 0, shapeNumberSize; next < len(fields); _, offset = readString(r, offset) {
		var candidate []byte
		if candidate, next = readString(fields, next); sameKey(candidate, field) {
			return offset, true
		}
	}
	return 0, false
}

func (r record) get(field []byte) (value []byte, found bool) {
	offset, found := r.find(field)
	if found {
		value, _ = readString(r, offset)
	}
	return value, found
}

// replace changes the value of a field, and reports whether there is one.
func (r *record) replace(field, value []byte) bool {
	offset, found := r.find(field)
	if found {
		_, next := readString(*r, offset)
		*r = splice(*r, offset, next-offset, stringSize(value))
		writeString(*r, offset, value)
	}
	return found
}

func (r record) each(yield func(field, value []byte) bool) {
	fields := r.shape().fields
	for next, offset := 0, shapeNumberSize; next < len(fields); {
		var field, value []byte
		field, next = readString(fields, next)
		if value, offset = readString(r, offset); !yield(field, value) {
			return
		}
	}
}

// appendPairs writes the record as pairs to an empty buffer.
func (r record) appendPairs(buffer []byte) pairs {
	s := r.shape()
	size := len(s.fields) + len(r) - shapeNumberSize + countSize
	buffer, written := reserve(buffer, size)[:size], 0
	for field, value := 0, shapeNumberSize; field < len(s.fields); {
		_, nextField := readString(s.fields, field)
		_, nextValue := readString(r, value)
		written += copy(buffer[written:], s.fields[field:nextField])
		written += copy(buffer[written:], r[value:nextValue])
		field, value = nextField, nextValue
	}
	binary.LittleEndian.PutUint32(buffer[written:], uint32(s.count))
	return buffer
}
