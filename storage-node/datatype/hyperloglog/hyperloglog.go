// Package hyperloglog estimates the size of a set in at most 12 KB. It is pure
// functions over a sketch, a string in Redis's byte format, and gives the bytes
// and the counts that Redis gives. Any sketch that passes IsSketch is safe to
// hand to the rest, however damaged.
//
// A sketch is a 16-byte header ("HYLL", the encoding, three unused bytes and a
// cached count whose top bit marks it stale) and then 16,384 registers. Dense
// sketches pack these at six bits each. Sparse sketches hold runs.
package hyperloglog

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

const (
	indexBits = 14
	// RegisterCount is the number of registers in a sketch.
	RegisterCount = 1 << indexBits
	// maxRank is the greatest value that an element can give a register.
	maxRank      = 64 - indexBits + 1
	registerBits = 6
	registerMask = 1<<registerBits - 1

	magic          = "HYLL"
	encodingOffset = 4
	cacheOffset    = 8
	headerSize     = 16
	staleBit       = 0x80
	denseSize      = headerSize + RegisterCount*registerBits/8

	encodingDense  = 0
	encodingSparse = 1
)

// ErrCorrupt means that the runs of a sparse sketch do not add up.
var ErrCorrupt = errors.New("corrupted HyperLogLog")

// New returns an empty sketch.
func New() []byte {
	sketch := make([]byte, headerSize, 32)
	copy(sketch, magic)
	sketch[encodingOffset] = encodingSparse
	return run{length: RegisterCount}.appendTo(sketch)
}

// IsSketch reports whether a string has a sketch's header and size.
func IsSketch(value []byte) bool {
	if len(value) < headerSize || string(value[:len(magic)]) != magic {
		return false
	}
	return value[encodingOffset] == encodingSparse || IsDense(value) && len(value) == denseSize
}

// IsDense reports whether a sketch has the dense encoding.
func IsDense(sketch []byte) bool { return sketch[encodingOffset] == encodingDense }

// CachedCount returns the count kept in the header, unless it is stale.
func CachedCount(sketch []byte) (count uint64, fresh bool) {
	return binary.LittleEndian.Uint64(sketch[cacheOffset:]), sketch[headerSize-1]&staleBit == 0
}

// SetCachedCount stores a count in the header.
func SetCachedCount(sketch []byte, count uint64) {
	binary.LittleEndian.PutUint64(sketch[cacheOffset:], count)
}

// MarkStale invalidates the count kept in the header.
func MarkStale(sketch []byte) { sketch[headerSize-1] |= staleBit }

// Add records an element and reports whether a register changed. Like append,
// it writes to sketch and returns it or its replacement. A sparse sketch that
// would grow past sparseMaxBytes becomes dense.
func Add(sketch, element []byte, sparseMaxBytes int) (result []byte, changed bool, err error) {
	index, rank := place(element)
	if result, changed, err = raise(sketch, index, rank, sparseMaxBytes); changed {
		MarkStale(result)
	}
	return result, changed, err
}

// raise sets a register to value if it holds less.
func raise(sketch []byte, index int, value uint8, sparseMaxBytes int) (result []byte, changed bool, err error) {
	if !IsDense(sketch) {
		return raiseSparse(sketch, index, value, sparseMaxBytes)
	}
	return sketch, raiseDense(sketch, index, value), nil
}

func raiseDense(sketch []byte, index int, value uint8) (changed bool) {
	if changed = denseRegister(sketch, index) < value; changed {
		setDenseRegister(sketch, index, value)
	}
	return changed
}

// ToDense returns a dense sketch with the same registers: the sketch itself if it is dense.
func ToDense(sketch []byte) ([]byte, error) {
	if IsDense(sketch) {
		return sketch, nil
	}
	var registers Registers
	if err := registers.Merge(sketch); err != nil {
		return sketch, err
	}
	dense := make([]byte, denseSize)
	copy(dense, sketch[:headerSize])
	dense[encodingOffset] = encodingDense
	for index, value := range &registers {
		setDenseRegister(dense, index, value)
	}
	return dense, nil
}

// denseGroup returns the three bytes that hold a register and its three neighbours.
func denseGroup(sketch []byte, index int) (group []byte, packed uint32) {
	group = sketch[headerSize+index/4*3:][:3]
	return group, uint32(group[0]) | uint32(group[1])<<8 | uint32(group[2])<<16
}

func denseRegister(sketch []byte, index int) uint8 {
	_, packed := denseGroup(sketch, index)
	return uint8(packed>>(index%4*registerBits)) & registerMask
}

func setDenseRegister(sketch []byte, index int, value uint8) {
	group, packed := denseGroup(sketch, index)
	shift := index % 4 * registerBits
	packed = packed&^(registerMask<<shift) | uint32(value)<<shift
	group[0], group[1], group[2] = byte(packed), byte(packed>>8), byte(packed>>16)
}

// place returns the register that an element falls in and the value that it offers.
func place(element []byte) (index int, rank uint8) {
	hash := murmur64A(element)
	return int(hash % RegisterCount), uint8(bits.TrailingZeros64(hash>>indexBits|1<<(maxRank-1))) + 1
}

// murmur64A is MurmurHash64A with the seed that the format fixes.
func murmur64A(data []byte) uint64 {
	const seed, multiplier, shift = 0xadc83b19, 0xc6a4a7935bd1e995, 47
	hash := seed ^ uint64(len(data))*multiplier
	for ; len(data) >= 8; data = data[8:] {
		word := binary.LittleEndian.Uint64(data) * multiplier
		hash = (hash ^ (word^word>>shift)*multiplier) * multiplier
	}
	if len(data) > 0 {
		var tail [8]byte
		copy(tail[:], data)
		hash = (hash ^ binary.LittleEndian.Uint64(tail[:])) * multiplier
	}
	hash = (hash ^ hash>>shift) * multiplier
	return hash ^ hash>>shift
}
