package datatype

import "encoding/binary"

// A small flat collection can be packed: reduced to a form and some bytes, which
// the keyspace stores as it does a string, with no object at all. It is read
// through a view of those bytes. It is changed as a copy, which is packed again.

// MaxPacked is the most bytes that a packed collection has. Beyond that, an
// object adds little to its memory, and a copy for each write would cost time.
const MaxPacked = 1 << 10

// Form says how packed bytes are read. It fits in FormBits, and 0 is no form.
type Form uint8

// FormBits is the width of a Form.
const FormBits = 3

const (
	formList Form = iota + 1
	formIntegers
	formSet
	formSortedSet
	formHash
	formRecord
)

// listCountSize is the size of the count that follows a packed list's elements.
const listCountSize = 2

// Kind returns the type of the collections that have this form.
func (f Form) Kind() Kind {
	return [...]Kind{
		formList: KindList, formIntegers: KindSet, formSet: KindSet, formSortedSet: KindSortedSet, formHash: KindHash, formRecord: KindHash,
	}[f]
}

// flatBytes returns the form and bytes of a flat collection, and no form for any other.
func flatBytes(object Object) (Form, []byte) {
	switch o := object.(type) {
	case *Hash:
		if o.record != nil {
			return formRecord, o.record
		}
		if o.table == nil {
			return formHash, o.flat
		}
	case *SortedSet:
		if o.table == nil {
			return formSortedSet, o.flat
		}
	case *Set:
		if !o.textual {
			return formIntegers, o.flat
		}
		if o.table == nil {
			return formSet, o.flat
		}
	case *List:
		if o.ring == nil {
			return formList, o.flat.data[o.flat.head:]
		}
	}
	return 0, nil
}

// A Packing is a collection that is about to be packed. It lasts until that is next written.
type Packing struct {
	Form   Form
	Length int
	data   []byte
	count  int
	shape  *shape // set if data are pairs that become a record
}

// Measure prepares for packing. ok is false if the collection is empty, is not flat,
// or has more bytes than limit, which is at most MaxPacked.
func Measure(object Object, limit int) (p Packing, ok bool) {
	p.Form, p.data = flatBytes(object)
	if p.Length = len(p.data); p.Form == formList {
		p.Length += listCountSize
	}
	if p.Form == 0 || p.Length > limit {
		return p, false
	}
	if p.count = object.Len(); p.Form == formHash && object.(*Hash).reshaped {
		if p.shape = shapes.shapeOf(p.data); p.shape != nil {
			p.Form, p.Length = formRecord, recordSize(p.data, p.shape)
		}
	}
	return p, p.count > 0
}

// Write fills packed, which has the Packing's Length.
func (p *Packing) Write(packed []byte) {
	if p.shape != nil {
		writeRecord(packed, p.data, p.shape)
	} else if copy(packed, p.data); p.Form == formList {
		binary.LittleEndian.PutUint16(packed[len(p.data):], uint16(p.count))
	}
}

// unpack makes an empty collection of the right kind use packed as its bytes.
func unpack(object Object, form Form, packed []byte) Object {
	switch o := object.(type) {
	case *Hash:
		if form == formRecord {
			o.record = packed
		} else {
			o.flat = packed
		}
	case *SortedSet:
		o.flat = packed
	case *Set:
		o.flat, o.textual = packed, form == formSet
	case *List:
		end := len(packed) - listCountSize
		o.flat = chunk{data: packed[:end], count: int32(binary.LittleEndian.Uint16(packed[end:]))}
	}
	return object
}

// View returns a packed collection for reading. It lasts as long as the bytes do.
func View(form Form, packed []byte) Object {
	switch form.Kind() {
	case KindList:
		return unpack(NewList(), form, packed)
	case KindSet:
		return unpack(NewSet(), form, packed)
	case KindSortedSet:
		return unpack(NewSortedSet(), form, packed)
	default:
		return unpack(NewHash(), form, packed)
	}
}

// Workspace lends out one small collection at a time, without allocating.
// Reset must come between one loan and the next. The zero value is ready.
type Workspace struct {
	list      List
	set       Set
	sortedSet SortedSet
	hash      Hash
	buffer    []byte // empty, with room for any packed collection
}

// Reset ends the loan.
func (w *Workspace) Reset() { *w = Workspace{buffer: w.buffer} }

func (w *Workspace) object(kind Kind) Object {
	switch kind {
	case KindList:
		return &w.list
	case KindSet:
		return &w.set
	case KindSortedSet:
		return &w.sortedSet
	default:
		return &w.hash
	}
}

func (w *Workspace) room() []byte {
	if w.buffer == nil {
		w.buffer = allocate[byte](MaxPacked)
	}
	return w.buffer
}

// View lends what the function View returns.
func (w *Workspace) View(form Form, packed []byte) Object {
	return unpack(w.object(form.Kind()), form, packed)
}

// Copy lends a copy of a packed collection, which may be changed.
func (w *Workspace) Copy(form Form, packed []byte) Object {
	return w.View(form, append(w.room(), packed...))
}

// Empty lends an empty list, set, sorted set or hash, which may be changed.
func (w *Workspace) Empty(kind Kind) Object {
	if kind == KindList {
		w.list.flat.data = w.room()
		return &w.list
	}
	return unpack(w.object(kind), formIntegers, w.room())
}

// Keep moves the collection on loan to an object of its own, for one that can no
// longer be packed. Until Reset, the loan may still be read.
func (w *Workspace) Keep(kind Kind) Object {
	w.buffer = nil // a list goes on using it as a chunk
	switch kind {
	case KindList:
		return new(w.list)
	case KindSet:
		return new(w.set)
	case KindSortedSet:
		return new(w.sortedSet)
	default:
		return new(w.hash)
	}
}
