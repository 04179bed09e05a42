package store

import (
	"math/bits"
	"unsafe"

	"shoal/storage-node/datatype"
)

// Entry is a key with its value and expiry.
//
// The struct is only the head of a larger allocation, so an Entry is never
// copied. A string is packed behind it, with no pointer for the collector to
// follow:
//
//	head (16 bytes) | expiry (8 bytes, optional) | key | value | spare
//
// Any other value lives in a boxed, which begins the same way. This file is the
// only one that knows these layouts.
type Entry struct {
	keyLength   uint32
	valueLength uint32
	generation  uint32
	flags       uint8
	access      [3]byte
}

type boxed struct {
	Entry
	expiry int64
	key    string
	object datatype.Object
	size   int // the object's size as last accounted
}

const (
	flagBoxed  = 1 << iota
	flagExpiry // there is a field for the expiry, which may hold NoExpiry
	flagRaw    // edited in place by APPEND and the like, so it has room to grow

	headSize   = int(unsafe.Sizeof(Entry{}))
	expirySize = 8
	boxedSize  = int(unsafe.Sizeof(boxed{}))
)

// NoExpiry is the expiry of a key that never expires.
const NoExpiry int64 = 0

// MaxStringLength is the longest key or string that an entry can hold.
const MaxStringLength = 1<<32 - 1

// newPacked allocates a string entry whose value is length zero bytes.
func newPacked(key []byte, length int, expiry int64, flags uint8) *Entry {
	start := headSize
	if expiry != NoExpiry {
		flags |= flagExpiry
		start += expirySize
	}
	memory := make([]byte, packedSize(start+len(key)+length, flags))
	copy(memory[start:], key)
	e := (*Entry)(unsafe.Pointer(unsafe.SliceData(memory)))
	e.keyLength, e.valueLength, e.flags = uint32(len(key)), uint32(length), flags
	if expiry != NoExpiry {
		*e.expiryField() = expiry
	}
	return e
}

func newBoxed(key string, object datatype.Object, expiry int64) *Entry {
	b := &boxed{expiry: expiry, key: key, object: object, size: object.Size()}
	b.flags = flagBoxed | flagExpiry
	return &b.Entry
}

func (e *Entry) box() *boxed { return (*boxed)(unsafe.Pointer(e)) }

func (e *Entry) expiryField() *int64 { return (*int64)(unsafe.Add(unsafe.Pointer(e), headSize)) }

func (e *Entry) keyStart() int {
	if e.flags&flagExpiry != 0 {
		return headSize + expirySize
	}
	return headSize
}

func (e *Entry) span(start, length int) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(e)), start+length)[start:]
}

// Key returns the key's name, which the caller must not change.
func (e *Entry) Key() []byte {
	if e.flags&flagBoxed != 0 {
		key := e.box().key
		return unsafe.Slice(unsafe.StringData(key), len(key))
	}
	return e.span(e.keyStart(), int(e.keyLength))
}

// Kind returns the type of the value.
func (e *Entry) Kind() datatype.Kind {
	if e.flags&flagBoxed != 0 {
		return e.box().object.Kind()
	}
	return datatype.KindString
}

// Value returns the bytes of a string, and nothing for other kinds. They are
// the stored bytes, valid until the key is next written.
func (e *Entry) Value() []byte {
	if e.flags&flagBoxed != 0 {
		return nil
	}
	return e.span(e.keyStart()+int(e.keyLength), int(e.valueLength))
}

// Object returns the value of a collection, and nil for a string.
func (e *Entry) Object() datatype.Object {
	if e.flags&flagBoxed != 0 {
		return e.box().object
	}
	return nil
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
	if e.flags&flagBoxed != 0 {
		return boxedSize + allocationSize(len(e.box().key)) + e.box().size
	}
	return e.sizeWith(int(e.valueLength))
}

// sizeWith returns the allocation that this string would have with another
// length. Where that equals Size, the length can change in place.
func (e *Entry) sizeWith(length int) int {
	return packedSize(e.keyStart()+int(e.keyLength)+length, e.flags)
}

// clone returns a copy that shares nothing writable, with the given expiry.
func (e *Entry) clone(expiry int64) *Entry {
	var clone *Entry
	if e.flags&flagBoxed != 0 {
		clone = newBoxed(e.box().key, e.box().object.Clone(), expiry)
	} else {
		clone = newPacked(e.Key(), int(e.valueLength), expiry, e.flags&flagRaw)
		copy(clone.Value(), e.Value())
	}
	clone.access = e.access
	return clone
}

const (
	largestSizeClass = 32 << 10
	pageSize         = 8 << 10
)

// sizeClasses maps a size, in units of 8 bytes, to what the runtime allocates for it.
var sizeClasses = func() (classes [largestSizeClass/8 + 1]uint16) {
	class := 0
	for i := range classes {
		if i*8 > class {
			class = cap(append([]byte(nil), make([]byte, i*8)...))
		}
		classes[i] = uint16(min(class, largestSizeClass))
	}
	return classes
}()

func allocationSize(size int) int {
	if size <= largestSizeClass {
		return int(sizeClasses[(size+7)/8])
	}
	return roundUp(size, pageSize)
}

// packedSize gives a large raw string up to a quarter more than it needs, so
// that appending takes amortised constant time. Size classes do that for small ones.
func packedSize(size int, flags uint8) int {
	if size > largestSizeClass && flags&flagRaw != 0 {
		return roundUp(size, 1<<(bits.Len(uint(size-1))-3))
	}
	return allocationSize(size)
}

func roundUp(size, powerOfTwo int) int { return (size + powerOfTwo - 1) &^ (powerOfTwo - 1) }
