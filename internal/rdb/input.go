package rdb

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
)

// input decodes the format's primitives. It reads in place from the buffer of a
// bufio.Reader and takes from it only what it has decoded, so whatever follows
// a snapshot (a log's commands, a master's stream) stays there.
//
// The first error sticks and later reads return zeroes, so a decoder checks
// once in each loop instead of after each read.
type input struct {
	source   *bufio.Reader // nil when window is all there is
	window   []byte
	position int   // in window
	settled  int64 // bytes consumed before window
	checksum uint64
	err      error
}

func (in *input) ok() bool { return in.err == nil }

func (in *input) offset() int64 { return in.settled + int64(in.position) }

func (in *input) fail(err error) {
	if in.err == nil && err != nil {
		in.err = err
		in.window = in.window[:in.position]
	}
}

func (in *input) corrupt(format string, arguments ...any) {
	in.fail(fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, arguments...)))
}

// settle adds the decoded bytes to the checksum and removes them from the source.
func (in *input) settle() {
	in.checksum = updateChecksum(in.checksum, in.window[:in.position])
	_, _ = in.source.Discard(in.position) // cannot fail: the bytes are buffered
	in.settled += int64(in.position)
	in.window, in.position = nil, 0
}

// refill replaces an exhausted window, waiting for one byte at most.
func (in *input) refill() bool {
	if in.source == nil {
		in.fail(io.ErrUnexpectedEOF)
	}
	if !in.ok() {
		return false
	}
	in.settle()
	if _, err := in.source.Peek(1); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		in.fail(err)
		return false
	}
	in.window, _ = in.source.Peek(in.source.Buffered())
	return true
}

func (in *input) byte() byte {
	if in.position == len(in.window) && !in.refill() {
		return 0
	}
	in.position++
	return in.window[in.position-1]
}

// appendRaw appends the next count bytes, growing dst only as they arrive.
func (in *input) appendRaw(dst []byte, count uint64) []byte {
	for count > 0 && (in.position < len(in.window) || in.refill()) {
		step := int(min(count, uint64(len(in.window)-in.position)))
		dst = append(dst, in.window[in.position:in.position+step]...)
		in.position += step
		count -= uint64(step)
	}
	return dst
}

func (in *input) littleEndian(width int) uint64 {
	var raw [8]byte
	in.appendRaw(raw[:0], uint64(width))
	return binary.LittleEndian.Uint64(raw[:])
}

func (in *input) bigEndian(width int) uint64 {
	var raw [8]byte
	in.appendRaw(raw[8-width:8-width], uint64(width))
	return binary.BigEndian.Uint64(raw[:])
}

func (in *input) length() uint64 { return in.lengthFrom(in.byte()) }

func (in *input) lengthFrom(first byte) uint64 {
	switch {
	case first < length14Bits:
		return uint64(first)
	case first < length32Bits:
		return uint64(first-length14Bits)<<8 | uint64(in.byte())
	case first == length32Bits:
		return in.bigEndian(4)
	case first == length64Bits:
		return in.bigEndian(8)
	}
	in.corrupt("byte %#02x does not start a length", first)
	return 0
}

// appendString appends a whole string, in any of its encodings.
func (in *input) appendString(dst []byte) []byte { return in.streamString(dst, nil) }

// streamString appends a string to dst. If spill is not nil, then whenever
// pieceBytes have gathered and more are to come, it gets them and dst starts over.
func (in *input) streamString(dst []byte, spill func([]byte)) []byte {
	first := in.byte()
	switch first {
	case stringInt8, stringInt16, stringInt32:
		width := 1 << (first - stringInt8)
		return strconv.AppendInt(dst, signExtend(in.littleEndian(width), 8*width), 10)
	case stringLZF:
		return in.decompress(dst, spill)
	}
	remaining := in.lengthFrom(first)
	for ; spill != nil && remaining > pieceBytes && in.ok(); remaining -= pieceBytes {
		dst = in.appendRaw(dst, pieceBytes)
		spill(dst)
		dst = dst[:0]
	}
	return in.appendRaw(dst, remaining)
}

// textScore reads a score as versions before 8 stored it.
func (in *input) textScore() float64 {
	switch size := in.byte(); size {
	case 253:
		return math.NaN()
	case 254:
		return math.Inf(1)
	case 255:
		return math.Inf(-1)
	default:
		var text [252]byte
		return parseScore(in.appendRaw(text[:0], uint64(size)))
	}
}

// parseScore returns NaN, which is no valid score, for text that is no number.
func parseScore(text []byte) float64 {
	score, err := strconv.ParseFloat(string(text), 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return math.NaN()
	}
	return score
}

// signExtend reads the low bits of value as a two's complement number.
func signExtend(value uint64, bits int) int64 {
	return int64(value<<(64-bits)) >> (64 - bits)
}
