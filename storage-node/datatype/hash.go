package datatype

import (
	"iter"
	"unsafe"
)

// Hash maps fields to values. While it is flat, fields keep the order in which they were added.
type Hash struct{ dictionary }

// NewHash returns an empty hash.
func NewHash() *Hash { return &Hash{} }

// Kind returns KindHash.
func (h *Hash) Kind() Kind { return KindHash }

// Encoding is "listpack" or "hashtable".
func (h *Hash) Encoding() string {
	if h.table != nil {
		return "hashtable"
	}
	return "listpack"
}

// Size is the heap memory held, in bytes.
func (h *Hash) Size() int { return heapSize(unsafe.Sizeof(*h)) + h.size() }

// Clone returns an independent copy.
func (h *Hash) Clone() Object { return &Hash{h.clone()} }

// Get returns the value of a field.
func (h *Hash) Get(field []byte) (value []byte, found bool) { return h.get(field) }

// Set stores a value and reports whether the field is new.
func (h *Hash) Set(field, value []byte, limits *Limits) (added bool) {
	return h.put(field, value, limits.HashMaxListpackEntries, limits.HashMaxListpackValue)
}

// SetAll stores alternating fields and values, and returns how many fields are new.
// It fills an empty flat hash with one allocation at most.
func (h *Hash) SetAll(fieldsAndValues [][]byte, limits *Limits) (added int) {
	if h.table == nil && len(h.flat) == 0 {
		size, longest := countSize, 0
		for _, text := range fieldsAndValues {
			size += stringSize(text)
			longest = max(longest, len(text))
		}
		if size > cap(h.flat) && longest <= limits.HashMaxListpackValue && len(fieldsAndValues)/2 <= limits.HashMaxListpackEntries {
			h.flat = allocate[byte](size)
		}
	}
	for index := 0; index < len(fieldsAndValues); index += 2 {
		if h.Set(fieldsAndValues[index], fieldsAndValues[index+1], limits) {
			added++
		}
	}
	return added
}

// Delete removes a field and reports whether it was there.
func (h *Hash) Delete(field []byte) bool { return h.remove(field) }

// All yields every field with its value.
func (h *Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.each(yield) }
}

// Scan visits about count fields and returns the next cursor, which is below 2^53.
// A walk starts and ends at 0, and visits every field that was there all along.
func (h *Hash) Scan(cursor uint64, count int, visit func(field, value []byte)) uint64 {
	return h.scan(cursor, count, visit)
}

// Sample yields count random fields with their values. Without repeats it yields at most Len.
func (h *Hash) Sample(count int, repeats bool) iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.sample(count, repeats, yield) }
}
