package store

import (
	"math"
	"unsafe"

	"shoal/storage-node/datatype"
)

// Entry is a key with its value and expiry.
//
// The struct is only the head of a larger allocation, so an Entry is never
// copied. A string or a small collection is packed behind it, with no pointer
// for the collector to follow:
//
//	head (8 bytes) | expiry (8, optional) | long lengths (8, optional) | key | value | spare
//
// Any other value lives in a boxed, which begins the same way. This file is the
// only one that knows these layouts.
type Entry struct {
	access      [3]byte
	flags       uint8
	keyLength   uint8
	spare       uint8 // the allocation is so many spareUnits larger than the value now needs
	valueLength uint16
}

// longLengths stand in for the head's own, where those are too narrow.
type longLengths struct{ key, value uint32 }

type boxed struct {
	Entry
	expiry int64
	key    string
	object datatype.Object
	size   int // the object's size as last accounted
}

// The lowest bits of the flags are a packed collection's datatype.Form.
const (
	flagBoxed  = 1 << (datatype.FormBits + iota)
	flagExpiry // there is a field for the expiry, which may hold NoExpiry
	flagLong   // there are longLengths
	flagRaw    // a string edited in place by APPEND and the like, so it has room to grow

	formMask = 1<<datatype.FormBits - 1
)

const (
	headSize    = int(unsafe.Sizeof(Entry{}))
	expirySize  = 8
	lengthsSize = int(unsafe.Sizeof(longLengths{}))
	boxedSize   = int(unsafe.Sizeof(boxed{}))
	spareUnit   = 8
	// longestShortValue is low enough that a value stays within 16 bits while it grows in place.
	longestShortValue = math.MaxUint16 / 2
)

// NoExpiry is the expiry of a key that never expires.
const NoExpiry int64 = 0

// MaxStringLength is the longest key or string that an entry can hold.
const MaxStringLength = 1<<32 - 1

// newPacked makes an entry whose value is length zero bytes. flags are its form, or flagRaw.
func newPacked(from *bin, key []byte, length int, expiry int64, flags uint8) *Entry {
	if expiry != NoExpiry {
		flags |= flagExpiry
	}
	if len(key) > math.MaxUint8 || length > longestShortValue {
		flags |= flagLong
	}
	start := keyStart(flags)
	e := from.take(packedSize(start+len(key)+length, flags&flagRaw != 0))
	e.flags, e.keyLength = flags, uint8(len(key))
	if flags&flagLong != 0 {
		e.longLengths().key = uint32(len(key))
	}
	if expiry != NoExpiry {
		*e.expiryField() = expiry
	}
	e.setValueLength(length)
	copy(e.span(start, len(key)), key)
	return e
}

// allocateEntry returns size zero bytes that begin with a head.
func allocateEntry(size int) *Entry {
	return (*Entry)(unsafe.Pointer(unsafe.SliceData(make([]byte, size))))
}

func newBoxed(key string, object datatype.Object, expiry int64) *Entry {
	b := &boxed{expiry: expiry, key: key, object: object, size: object.Size()}
	b.flags = flagBoxed | flagExpiry
	return &b.Entry
}

func (e *Entry) box() *boxed { return (*boxed)(unsafe.Pointer(e)) }

func (e *Entry) expiryField() *int64 { return (*int64)(unsafe.Add(unsafe.Pointer(e), headSize)) }

func (e *Entry) longLengths() *longLengths {
	return (*longLengths)(unsafe.Add(unsafe.Pointer(e), keyStart(e.flags)-lengthsSize))
}

func keyStart(flags uint8) int {
	start := headSize
	if flags&flagExpiry != 0 {
		start += expirySize
	}
	if flags&flagLong != 0 {
		start += lengthsSize
	}
	return start
}

// layout says where the key and value of a packed entry lie.
func (e *Entry) layout() (start, keyLength, valueLength int) {
	if e.flags&flagLong != 0 {
		lengths := e.longLengths()
		return keyStart(e.flags), int(lengths.key), int(lengths.value)
	}
	return keyStart(e.flags), int(e.keyLength), int(e.valueLength)
}

func (e *Entry) setValueLength(length int) {
	if e.flags&flagLong != 0 {
		e.longLengths().value = uint32(length)
	} else {
		e.valueLength = uint16(length)
	}
}

func (e *Entry) span(start, length int) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(e)), start+length)[start:]
}

// packedValue returns the bytes of a string or a packed collection.
func (e *Entry) packedValue() []byte {
	start, keyLength, valueLength := e.layout()
	return e.span(start+keyLength, valueLength)
}

func (e *Entry) form() datatype.Form { return datatype.Form(e.flags & formMask) }

// Key returns the key's name, which the caller must not change. It is valid for
// as long as the stripe is held.
func (e *Entry) Key() []byte {
	if e.Boxed() {
		key := e.box().key
		return unsafe.Slice(unsafe.StringData(key), len(key))
	}
	start, keyLength, _ := e.layout()
	return e.span(start, keyLength)
}

// Kind returns the type of the value.
func (e *Entry) Kind() datatype.Kind {
	switch {
	case e.Boxed():
		return e.box().object.Kind()
	case e.form() != 0:
		return e.form().Kind()
	default:
		return datatype.KindString
	}
}

// Value returns the bytes of a string, and nothing for other kinds. They are
// the stored bytes, valid until the key is next written.
func (e *Entry) Value() []byte {
	if e.flags&(flagBoxed|formMask) != 0 {
		return nil
	}
	return e.packedValue()
}

// Object returns the value of a collection, and nil for a string. For a packed
// collection it makes a view, which is only for reading and lasts until the key
// is next written.
func (e *Entry) Object() datatype.Object {
	if e.Boxed() {
		return e.box().object
	}
	if form, packed, ok := e.Packed(); ok {
		return datatype.View(form, packed)
	}
	return nil
}

// Boxed reports whether the value is an object of its own: a stream or a large collection.
func (e *Entry) Boxed() bool { return e.flags&flagBoxed != 0 }

// Packed returns the stored bytes of a packed collection, if the value is one.
func (e *Entry) Packed() (form datatype.Form, packed []byte, ok bool) {
	if e.form() == 0 {
		return 0, nil, false
	}
	return e.form(), e.packedValue(), true
}

// Expiry returns the Unix time in milliseconds after which the key is gone, or NoExpiry.
func (e *Entry) Expiry() int64 {
	if e.flags&flagExpiry != 0 {
		return *e.expiryField()
	}
	return NoExpiry
}

// Expired reports whether the key's time has passed.
func (e *Entry) Expired(now int64) bool {
	expiry := e.Expiry()
	return expiry != NoExpiry && expiry < now
}

// Raw reports whether a string has been edited rather than only set.
func (e *Entry) Raw() bool { return e.flags&flagRaw != 0 }

// Access returns the 24 bits in which the eviction policy records use. Reads
// update them even while a snapshot holds the entry, so a snapshot's reader
// must not call Access.
func (e *Entry) Access() uint32 {
	return uint32(e.access[0]) | uint32(e.access[1])<<8 | uint32(e.access[2])<<16
}

// SetAccess replaces the bits that Access returns.
func (e *Entry) SetAccess(access uint32) {
	e.access = [3]byte{byte(access), byte(access >> 8), byte(access >> 16)}
}

// Size returns the memory that the key and its value take.
func (e *Entry) Size() int {
	if e.Boxed() {
		return boxedSize + allocationSize(len(e.box().key)) + e.box().size
	}
	_, _, length := e.layout()
	return e.sizeWith(length) + int(e.spare)*spareUnit
}

// sizeWith returns the allocation that a packed entry would need for a value of another length.
func (e *Entry) sizeWith(length int) int {
	start, keyLength, _ := e.layout()
	return packedSize(start+keyLength+length, e.Raw())
}

// resizeString changes the length of a string, if that calls for no other allocation.
func (e *Entry) resizeString(length int) (ok bool) {
	if _, _, current := e.layout(); length == current {
		return true
	}
	if ok = e.sizeWith(length) == e.Size(); ok {
		e.setValueLength(length)
	}
	return ok
}

// resizeCollection changes the form and length of a packed collection, if that
// fits and leaves no more than half of the allocation spare. So one that grows
// and shrinks by turns stays where it is.
func (e *Entry) resizeCollection(form datatype.Form, length int) (ok bool) {
	needed := e.sizeWith(length)
	spare := e.Size() - needed
	if ok = spare >= 0 && spare <= min(needed, math.MaxUint8*spareUnit); ok {
		e.flags, e.spare = e.flags&^formMask|uint8(form), uint8(spare/spareUnit)
		e.setValueLength(length)
	}
	return ok
}

// clone returns a copy that shares nothing writable, with the given expiry.
func (e *Entry) clone(from *bin, expiry int64) *Entry {
	if e.Boxed() {
		return newBoxed(e.box().key, e.box().object.Clone(), expiry)
	}
	value := e.packedValue()
	clone := newPacked(from, e.Key(), len(value), expiry, e.flags&(flagRaw|formMask))
	copy(clone.packedValue(), value)
	return clone
}
