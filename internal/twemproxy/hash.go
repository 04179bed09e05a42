package twemproxy

import (
	"crypto/md5"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
)

// twemproxy's hashes are well-known ones, but few give the textbook result. All
// keep 32 bits, some have seeds of their own, and some read the key as C's char,
// so that a byte over 127 may count as negative. test/twemproxy holds each of
// them to twemproxy itself.

// widening is the mask that a sign-extended byte passes through.
type widening uint32

const (
	signed   widening = 0xFFFFFFFF
	unsigned widening = 0xFF
)

func (w widening) of(b byte) uint32 { return uint32(int8(b)) & uint32(w) }

type hash func(key []byte, widen widening) uint32

// The 64-bit FNV constants are cut to the half that decides the low 32 bits.
const (
	fnvBasis32, fnvPrime32 = 0x811C9DC5, 0x01000193
	fnvBasis64, fnvPrime64 = 0x84222325, 0x000001B3
)

var hashes = map[string]hash{
	"one_at_a_time": oneAtATime,
	"md5":           md5Prefix,
	"crc16":         crc16Unmasked,
	"crc32":         func(key []byte, _ widening) uint32 { return crc32.ChecksumIEEE(key) >> 16 & 0x7FFF },
	"crc32a":        func(key []byte, _ widening) uint32 { return crc32.ChecksumIEEE(key) },
	"fnv1_64":       fnv1(fnvBasis64, fnvPrime64),
	"fnv1a_64":      fnv1a(fnvBasis64, fnvPrime64),
	"fnv1_32":       fnv1(fnvBasis32, fnvPrime32),
	"fnv1a_32":      fnv1a(fnvBasis32, fnvPrime32),
	"hsieh":         superFastHash,
	"murmur":        murmur2,
	"jenkins":       lookup3,
}

func fnv1(basis, prime uint32) hash {
	return func(key []byte, widen widening) uint32 {
		sum := basis
		for _, b := range key {
			sum = sum*prime ^ widen.of(b)
		}
		return sum
	}
}

func fnv1a(basis, prime uint32) hash {
	return func(key []byte, widen widening) uint32 {
		sum := basis
		for _, b := range key {
			sum = (sum ^ widen.of(b)) * prime
		}
		return sum
	}
}

func oneAtATime(key []byte, widen widening) (sum uint32) {
	for _, b := range key {
		sum = (sum + widen.of(b)) * (1 + 1<<10)
		sum ^= sum >> 6
	}
	sum *= 1 + 1<<3
	return (sum ^ sum>>11) * (1 + 1<<15)
}

func md5Prefix(key []byte, _ widening) uint32 {
	digest := md5.Sum(key)
	return binary.LittleEndian.Uint32(digest[:])
}

// crc16Unmasked is CRC-16/XMODEM in a 32-bit register, whose upper half keeps
// the bytes that were shifted out.
func crc16Unmasked(key []byte, _ widening) (sum uint32) {
	for _, b := range key {
		// For the polynomial x^16 + x^12 + x^5 + 1, a byte's remainder has a closed form.
		top := uint16(byte(sum>>8) ^ b)
		top ^= top >> 4
		sum = sum<<8 ^ uint32(top<<12^top<<5^top)
	}
	return sum
}

// superFastHash starts from 0, not from the key's length.
func superFastHash(key []byte, widen widening) (sum uint32) {
	half := func(at int) uint32 { return uint32(binary.LittleEndian.Uint16(key[at:])) }
	for ; len(key) >= 4; key = key[4:] {
		sum += half(0)
		sum ^= sum<<16 ^ half(2)<<11
		sum += sum >> 11
	}
	stir := func(left, right int) {
		sum ^= sum << left
		sum += sum >> right
	}
	switch len(key) {
	case 3:
		sum += half(0)
		sum ^= sum<<16 ^ widen.of(key[2])<<18
		sum += sum >> 11
	case 2:
		sum += half(0)
		stir(11, 17)
	case 1:
		sum += uint32(key[0])
		stir(10, 1)
	}
	stir(3, 5)
	stir(4, 17)
	stir(25, 6)
	return sum
}

// murmur2 is seeded from the key's length.
func murmur2(key []byte, _ widening) uint32 {
	const multiplier = 0x5BD1E995
	length := uint32(len(key))
	sum := 0xDEADBEEF*length ^ length
	for ; len(key) >= 4; key = key[4:] {
		word := binary.LittleEndian.Uint32(key) * multiplier
		sum = sum*multiplier ^ (word^word>>24)*multiplier
	}
	if len(key) > 0 {
		var tail [4]byte
		copy(tail[:], key)
		sum = (sum ^ binary.LittleEndian.Uint32(tail[:])) * multiplier
	}
	sum = (sum ^ sum>>13) * multiplier
	return sum ^ sum>>15
}

// lookup3 is the little-endian form, seeded with 13. The key is not empty.
func lookup3(key []byte, _ widening) uint32 {
	start := 0xDEADBEEF + uint32(len(key)) + 13
	a, b, c := start, start, start
	for {
		var block [12]byte
		key = key[copy(block[:], key):]
		a += binary.LittleEndian.Uint32(block[0:])
		b += binary.LittleEndian.Uint32(block[4:])
		c += binary.LittleEndian.Uint32(block[8:])
		if len(key) == 0 {
			break
		}
		// Each round is the same step, with the three words taking turns.
		for _, distance := range [...]int{4, 6, 8, 16, 19, 4} {
			a, b, c = b, c+b, (a-c)^bits.RotateLeft32(c, distance)
		}
	}
	for _, distance := range [...]int{14, 11, 25, 16, 4, 14, 24} {
		a, b, c = b, (c^b)-bits.RotateLeft32(b, distance), a
	}
	return b
}
