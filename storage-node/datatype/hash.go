package datatype

import (
	"iter"
	"unsafe"
)

// Hash maps fields to values. While it is flat, fields keep the order in which they were added.
type Hash struct {
	dictionary
	// record, if it is not nil, has the contents, and the dictionary is empty.
	record record
	// reshaped says that a field has come or gone, so packing should look for a shape.
	reshaped bool
}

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

// Len is the number of fields.
func (h *Hash) Len() int {
	if h.record != nil {
		return h.record.shape().count
	}
	return h.dictionary.Len()
}

// Size is the heap memory held, in bytes.
func (h *Hash) Size() int { return heapSize(unsafe.Sizeof(*h)) + h.size() + cap(h.record) }

// Clone returns an independent copy.
func (h *Hash) Clone() Object { return &Hash{dictionary: h.clone(), record: duplicate(h.record)} }

// Get returns the value of a field.
func (h *Hash) Get(field []byte) (value []byte, found bool) {
	if h.record != nil {
		return h.record.get(field)
	}
	return h.get(field)
}

// Set stores a value and reports whether the field is new.
func (h *Hash) Set(field, value []byte, limits *Limits) (added bool) {
	if h.record != nil {
		staysSmall := max(len(field), len(value)) <= limits.HashMaxListpackValue && h.Len() <= limits.HashMaxListpackEntries
		if staysSmall && h.record.replace(field, value) {
			return false
		}
		h.flatten()
	}
	added = h.put(field, value, limits.HashMaxListpackEntries, limits.HashMaxListpackValue)
	h.reshaped = h.reshaped || added
	return added
}

// flatten turns the record into pairs, in its own memory if they fit there.
func (h *Hash) flatten() {
	var room [MaxPacked]byte
	h.flat, h.record = record(append(room[:0], h.record...)).appendPairs(h.record[:0]), nil
}

// SetAll stores alternating fields and values, and returns how many fields are new.
// It fills an empty flat hash with one allocation at most.
func (h *Hash) SetAll(fieldsAndValues [][]byte, limits *Limits) (added int) {
	if h.table == nil && h.Len() == 0 {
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
func (h *Hash) Delete(field []byte) bool {
	if h.record != nil {
		if _, found := h.record.find(field); !found {
			return false
		}
		h.flatten()
	}
	removed := h.remove(field)
	h.reshaped = h.reshaped || removed
	return removed
}

// All yields every field with its value.
func (h *Hash) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) {
		if h.record != nil {
			h.record.each(yield)
		} else {
			h.each(yield)
		}
	}
}

// Scan visits about count fields and returns the next cursor, which is below 2^53.
// A walk starts and ends at 0, and visits every field that was there all along.
func (h *Hash) Scan(cursor uint64, count int, visit func(field, value []byte)) uint64 {
	return h.spelledOut().scan(cursor, count, visit)
}

// Sample yields count random fields with their values. Without repeats it yields at most Len.
func (h *Hash) Sample(count int, repeats bool) iter.Seq2[[]byte, []byte] {
	return func(yield func(field, value []byte) bool) { h.spelledOut().sample(count, repeats, yield) }
}

// spelledOut returns the contents as a dictionary, for reading.
func (h *Hash) spelledOut() *dictionary {
	if h.record != nil {
		return &dictionary{flat: h.record.appendPairs(nil)}
	}
	return &h.dictionary
}
