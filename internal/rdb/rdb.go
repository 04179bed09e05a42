// Package rdb reads and writes Redis's snapshot format, and the DUMP and
// FUNCTION DUMP payloads that are cut from it. It owns the bytes only: it knows
// no keyspace, opens no file and keeps no state between calls.
//
// Reading covers versions 1 to 12 and hands each key over as one or more
// Pieces, so memory does not grow with the size of a key. Input is never
// trusted: a buffer grows only as data really arrives, whatever length was
// announced. Writing produces version 10, the format of Redis 7.0.
package rdb

import (
	"errors"
	"fmt"
)

const (
	// Version is the format version that this package writes.
	Version = 10
	// MaxVersion is the newest format version that it reads.
	MaxVersion = 12
	// Magic opens every snapshot.
	Magic = "REDIS"
)

// Type is the type of a value, whatever its encoding in the file.
type Type uint8

// The types of value.
const (
	TypeString Type = iota
	TypeList
	TypeSet
	TypeSortedSet
	TypeHash
	TypeStream
)

// String returns the name that the TYPE command gives the type.
func (t Type) String() string {
	return [...]string{"string", "list", "set", "zset", "hash", "stream"}[t]
}

// Key is what a snapshot says about a key, apart from its value.
type Key struct {
	DB   int
	Name []byte
	Type Type
	// ExpireAt is in Unix milliseconds, or 0 for a key that does not expire.
	ExpireAt int64
	// IdleSeconds is the time since the last access, or 0 if it was not stored.
	IdleSeconds int64
	// Frequency is the logarithmic access counter, if HasFrequency.
	Frequency    uint8
	HasFrequency bool
}

// The byte that opens a key's record names the encoding of its value.
const (
	encodingString             = 0
	encodingList               = 1
	encodingSet                = 2
	encodingSortedSetText      = 3
	encodingHash               = 4
	encodingSortedSet          = 5
	encodingModuleEarly        = 6
	encodingModule             = 7
	encodingHashZipmap         = 9
	encodingListZiplist        = 10
	encodingSetIntset          = 11
	encodingSortedSetZiplist   = 12
	encodingHashZiplist        = 13
	encodingListQuicklist      = 14
	encodingStream1            = 15
	encodingHashListpack       = 16
	encodingSortedSetListpack  = 17
	encodingListQuicklist2     = 18
	encodingStream2            = 19
	encodingSetListpack        = 20
	encodingStream3            = 21
	encodingHashExpiringEarly  = 22
	encodingHashListpackEarly  = 23
	encodingHashExpiring       = 24
	encodingHashListpackExpiry = 25
)

// Any other record opens with an opcode.
const (
	opcodeSlotInfo      = 244
	opcodeFunction      = 245
	opcodeFunctionEarly = 246
	opcodeModuleAux     = 247
	opcodeIdle          = 248
	opcodeFrequency     = 249
	opcodeAux           = 250
	opcodeResizeDB      = 251
	opcodeExpireMillis  = 252
	opcodeExpireSeconds = 253
	opcodeSelectDB      = 254
	opcodeEnd           = 255
)

// The first byte of a length says how it goes on. From stringInt8 upwards it
// opens a specially encoded string instead.
const (
	length14Bits = 0x40
	length32Bits = 0x80
	length64Bits = 0x81
	stringInt8   = 0xC0
	stringInt16  = 0xC1
	stringInt32  = 0xC2
	stringLZF    = 0xC3
)

var (
	// ErrCorrupt is wrapped by errors about bytes that break the format. Input
	// that merely ends too early gives io.ErrUnexpectedEOF.
	ErrCorrupt = errors.New("corrupt data")
	// ErrUnsupported is wrapped by errors about sound data that Redis 7.0's
	// types cannot hold.
	ErrUnsupported = errors.New("unsupported data")
)

// Error says where reading stopped. It also wraps errors from the source and
// from the caller's own callbacks.
type Error struct {
	// Offset counts the bytes consumed.
	Offset int64
	// Key is the key being read, or nil between keys.
	Key *Key
	Err error
}

func (e *Error) Error() string {
	if e.Key == nil {
		return fmt.Sprintf("at offset %d: %v", e.Offset, e.Err)
	}
	return fmt.Sprintf("at offset %d, key %.200q in database %d: %v", e.Offset, e.Key.Name, e.Key.DB, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }
