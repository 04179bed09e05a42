package rdb

import (
	"encoding/binary"
	"errors"
	"sync"
)

// A payload is a fragment of a snapshot, then the format version in two bytes,
// then a checksum of both.
const payloadFooterSize = 2 + 8

// ErrPayloadFooter reports a payload that is from a newer format version or does
// not match its checksum.
var ErrPayloadFooter = errors.New("payload version or checksum are wrong")

// ErrNotFunction reports a payload that FUNCTION DUMP did not make.
var ErrNotFunction = errors.New("given type is not a function")

// Payloads are made and read for each request, so their scratch space is kept,
// up to a size.
const maxPooledBytes = 4 * pieceBytes

var (
	payloadEncoders = sync.Pool{New: func() any { return new(payloadEncoder) }}
	payloadDecoders = sync.Pool{New: func() any { return new(decoder) }}
)

type payloadEncoder struct {
	Encoder
	table compressor
}

// AppendDump appends what DUMP returns for the value that write produces.
func AppendDump(dst []byte, valueType Type, compress bool, write func(*Encoder)) []byte {
	e := payloadEncoders.Get().(*payloadEncoder)
	e.buffer, e.compressor = append(dst, writtenEncodings[valueType]), nil
	if compress {
		// Equal values give equal payloads only if nothing is remembered from others.
		e.table = compressor{}
		e.compressor = &e.table
	}
	write(&e.Encoder)
	dst, e.buffer = appendFooter(e.buffer, len(dst)), nil
	if cap(e.compressed) <= maxPooledBytes {
		payloadEncoders.Put(e)
	}
	return dst
}

// ReadDump reads what DUMP returned. Of each piece's Key only the Type is set.
// The error is ErrPayloadFooter, or else comes from the value or from visit.
func ReadDump(payload []byte, visit func(*Piece) error) error {
	body, err := payloadBody(payload)
	if err != nil {
		return err
	}
	d := payloadDecoders.Get().(*decoder)
	d.input, d.deliver = input{window: body}, visit
	if !d.value(d.byte()) {
		d.corrupt("the collection is empty")
	}
	err = d.err
	if cap(d.arena)+cap(d.packed) <= maxPooledBytes {
		d.input, d.deliver = input{}, nil
		payloadDecoders.Put(d)
	}
	return err
}

// PayloadVersion returns the format version of a payload that was read without error.
func PayloadVersion(payload []byte) int {
	return int(binary.LittleEndian.Uint16(payload[len(payload)-payloadFooterSize:]))
}

// AppendFunctions appends what FUNCTION DUMP returns for libraries with this
// source code.
func AppendFunctions(dst []byte, libraries []string) []byte {
	e := Encoder{buffer: dst, compressor: new(compressor)}
	for _, code := range libraries {
		e.function(code)
	}
	return appendFooter(e.buffer, len(dst))
}

// ReadFunctions returns the source code of the libraries in what FUNCTION DUMP
// returned.
func ReadFunctions(payload []byte) (libraries []string, err error) {
	body, err := payloadBody(payload)
	if err != nil {
		return nil, err
	}
	d := decoder{input: input{window: body}}
	for d.position < len(body) {
		opcode := d.byte()
		if opcode != opcodeFunction && opcode != opcodeFunctionEarly {
			return nil, ErrNotFunction
		}
		if libraries = append(libraries, d.function(opcode)); !d.ok() {
			return nil, d.err
		}
	}
	return libraries, nil
}

func appendFooter(dst []byte, start int) []byte {
	dst = binary.LittleEndian.AppendUint16(dst, Version)
	return binary.LittleEndian.AppendUint64(dst, updateChecksum(0, dst[start:]))
}

func payloadBody(payload []byte) ([]byte, error) {
	end := len(payload) - payloadFooterSize
	if end < 0 || PayloadVersion(payload) > MaxVersion ||
		binary.LittleEndian.Uint64(payload[end+2:]) != updateChecksum(0, payload[:end+2]) {
		return nil, ErrPayloadFooter
	}
	return payload[:end], nil
}
