package rdb

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
)

const (
	writeBufferSize = 64 << 10
	// Shorter strings gain too little from compression. Longer ones are not
	// compressed because that needs a second copy, and one long step.
	minCompressed = 21
	maxCompressed = 1 << 20
)

// writtenEncodings holds the encoding that each type is written in. They are
// the plain ones, which can be streamed; a loader picks its own compact form.
var writtenEncodings = [...]byte{
	TypeString:    encodingString,
	TypeList:      encodingList,
	TypeSet:       encodingSet,
	TypeSortedSet: encodingSortedSet,
	TypeHash:      encodingHash,
	TypeStream:    encodingStream2,
}

// Encoder writes a value. What a value consists of depends on its type:
//
//	string      String
//	list, set   Count, then String for each element
//	sorted set  Count, then String and Score for each member
//	hash        Count, then String twice for each field
//	stream      Stream
//
// The first error sticks; after it, nothing more is written.
type Encoder struct {
	sink       io.Writer // nil to gather everything in buffer
	buffer     []byte
	checksum   uint64
	err        error
	compressor *compressor // nil for no compression
	compressed []byte
}

// Err returns the error that the destination gave, if any.
func (e *Encoder) Err() error { return e.err }

// Count writes the number of elements, members or fields of a collection.
func (e *Encoder) Count(count int) { e.length(uint64(count)) }

// Score writes the score of the member just written.
func (e *Encoder) Score(score float64) { e.littleEndian(math.Float64bits(score)) }

// String writes a string value or an element.
func (e *Encoder) String(text []byte) {
	if !e.asInteger(text) && !e.asCompressed(text) {
		e.Count(len(text))
		e.raw(text)
	}
}

func (e *Encoder) asInteger(text []byte) bool {
	number, ok := canonicalInteger(text)
	if !ok {
		return false
	}
	for i, width := range [...]int{1, 2, 4} {
		if signExtend(uint64(number), 8*width) == number {
			encoded := [5]byte{stringInt8 + byte(i)}
			binary.LittleEndian.PutUint32(encoded[1:], uint32(number))
			e.raw(encoded[:1+width])
			return true
		}
	}
	return false
}

func (e *Encoder) asCompressed(text []byte) bool {
	if e.compressor == nil || len(text) < minCompressed || len(text) > maxCompressed {
		return false
	}
	e.compressed = e.compressor.compress(e.compressed[:0], text)
	if len(e.compressed)+4 > len(text) {
		return false
	}
	e.buffer = append(e.buffer, stringLZF)
	e.Count(len(e.compressed))
	e.Count(len(text))
	e.raw(e.compressed)
	return true
}

func (e *Encoder) length(length uint64) {
	switch {
	case length < 1<<6:
		e.buffer = append(e.buffer, byte(length))
	case length < 1<<14:
		e.buffer = append(e.buffer, length14Bits|byte(length>>8), byte(length))
	case length <= math.MaxUint32:
		e.buffer = binary.BigEndian.AppendUint32(append(e.buffer, length32Bits), uint32(length))
	default:
		e.buffer = binary.BigEndian.AppendUint64(append(e.buffer, length64Bits), length)
	}
}

func (e *Encoder) littleEndian(value uint64) {
	e.buffer = binary.LittleEndian.AppendUint64(e.buffer, value)
}

// raw writes data through the buffer, so that the destination sees writes of
// about one size however large a value is.
func (e *Encoder) raw(data []byte) {
	for e.sink != nil && len(e.buffer)+len(data) > writeBufferSize {
		room := max(0, writeBufferSize-len(e.buffer))
		e.buffer, data = append(e.buffer, data[:room]...), data[room:]
		e.flush()
	}
	e.buffer = append(e.buffer, data...)
}

func (e *Encoder) flush() {
	if e.err == nil {
		e.checksum = updateChecksum(e.checksum, e.buffer)
		_, e.err = e.sink.Write(e.buffer)
	}
	e.buffer = e.buffer[:0]
}

// Options are the choices that the rdbcompression and rdbchecksum directives make.
type Options struct {
	Compress     bool
	SkipChecksum bool
}

// Writer writes a snapshot: aux fields, then functions, then keys, each Key
// followed by its value. It writes to its destination about 64 KiB at a time.
type Writer struct {
	Encoder
	options Options
	db      int
}

// NewWriter starts a snapshot.
func NewWriter(destination io.Writer, options Options) *Writer {
	w := &Writer{Encoder: Encoder{sink: destination}, options: options, db: -1}
	if options.Compress {
		w.compressor = new(compressor)
	}
	w.buffer = fmt.Appendf(nil, "%s%04d", Magic, Version)
	return w
}

// Aux writes a field about the snapshot itself.
func (w *Writer) Aux(name, value string) {
	w.buffer = append(w.buffer, opcodeAux)
	w.String([]byte(name))
	w.String([]byte(value))
}

// Function writes the source code of a function library.
func (w *Writer) Function(code string) { w.function(code) }

func (e *Encoder) function(code string) {
	e.buffer = append(e.buffer, opcodeFunction)
	e.String([]byte(code))
}

// Database announces how many keys of a database follow, and how many of them
// expire. It is optional, and lets Redis size its tables once.
func (w *Writer) Database(db, keys, expiring int) {
	w.selectDB(db)
	w.buffer = append(w.buffer, opcodeResizeDB)
	w.Count(keys)
	w.Count(expiring)
}

func (w *Writer) selectDB(db int) {
	if db != w.db {
		w.db = db
		w.buffer = append(w.buffer, opcodeSelectDB)
		w.Count(db)
	}
}

// Key starts a key. The caller then writes a value of key.Type.
func (w *Writer) Key(key *Key) {
	w.selectDB(key.DB)
	if key.ExpireAt != 0 {
		w.buffer = append(w.buffer, opcodeExpireMillis)
		w.littleEndian(uint64(key.ExpireAt))
	}
	if key.IdleSeconds > 0 {
		w.buffer = append(w.buffer, opcodeIdle)
		w.length(uint64(key.IdleSeconds))
	}
	if key.HasFrequency {
		w.buffer = append(w.buffer, opcodeFrequency, key.Frequency)
	}
	w.buffer = append(w.buffer, writtenEncodings[key.Type])
	w.String(key.Name)
}

// Close ends the snapshot and returns the first error of all the writing. It
// does not close the destination.
func (w *Writer) Close() error {
	w.buffer = append(w.buffer, opcodeEnd)
	checksum := updateChecksum(w.checksum, w.buffer)
	if w.options.SkipChecksum {
		checksum = 0
	}
	w.littleEndian(checksum)
	w.flush()
	return w.err
}
