package rdb

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strconv"
)

const (
	readBufferSize       = 256 << 10
	firstChecksumVersion = 5
)

// Visitor receives the contents of a snapshot in the order of the file. A nil
// function skips its records. An error ends the reading.
type Visitor struct {
	// Aux receives a field about the snapshot itself, such as repl-id.
	Aux func(name, value string) error
	// Function receives the source code of a function library.
	Function func(code string) error
	Piece    func(*Piece) error
}

// Read reads one snapshot and returns its size. Any error is an *Error. The
// checksum comes last, so what the visitor was given is sound only once Read
// has returned nil.
//
// If source is a *bufio.Reader, nothing past the snapshot's end is taken from it
// or waited for.
func Read(source io.Reader, visitor Visitor) (size int64, err error) {
	buffered, ok := source.(*bufio.Reader)
	if !ok {
		buffered = bufio.NewReaderSize(source, readBufferSize)
	}
	d := &decoder{input: input{source: buffered}, deliver: visitor.Piece}
	if d.deliver == nil {
		d.deliver = func(*Piece) error { return nil }
	}
	version := d.header()
	for d.ok() {
		opcode := d.byte()
		if opcode == opcodeEnd {
			d.trailer(version)
			break
		}
		if opcode >= opcodeSlotInfo {
			d.record(opcode, &visitor)
			continue
		}
		key := &d.piece.Key
		if key.Name = d.appendString(key.Name[:0]); !d.ok() {
			break
		}
		if d.value(opcode); !d.ok() {
			return d.offset(), &Error{Offset: d.offset(), Key: key, Err: d.err}
		}
		*key = Key{DB: key.DB, Name: key.Name}
	}
	if !d.ok() {
		return d.offset(), &Error{Offset: d.offset(), Err: d.err}
	}
	return d.offset(), nil
}

func (d *decoder) header() (version uint64) {
	if magic := d.appendRaw(nil, uint64(len(Magic))); string(magic) != Magic {
		d.corrupt("not a Redis snapshot: it starts with %q", magic)
	}
	digits := d.appendRaw(nil, 4)
	version, err := strconv.ParseUint(string(digits), 10, 16)
	if err != nil || version < 1 || version > MaxVersion {
		d.fail(fmt.Errorf("%w: format version %q; versions 1 to %d can be read", ErrUnsupported, digits, MaxVersion))
	}
	return version
}

func (d *decoder) trailer(version uint64) {
	d.settle()
	if version < firstChecksumVersion {
		return
	}
	// A writer that was told to skip the checksum stores 0.
	computed := d.checksum
	if stored := d.littleEndian(8); stored != 0 && stored != computed {
		d.corrupt("the checksum is %016x but the contents add up to %016x", stored, computed)
	}
	d.settle()
}

// record reads anything that is not a key.
func (d *decoder) record(opcode byte, visitor *Visitor) {
	key := &d.piece.Key
	switch opcode {
	case opcodeSelectDB:
		db := d.length()
		if db > math.MaxInt32 {
			d.corrupt("database number %d", db)
		}
		key.DB = int(db)
	case opcodeExpireSeconds:
		key.ExpireAt = max(1, 1000*int64(d.littleEndian(4)))
	case opcodeExpireMillis:
		key.ExpireAt = max(1, int64(d.littleEndian(8)))
	case opcodeIdle:
		key.IdleSeconds = int64(min(d.length(), math.MaxInt32))
	case opcodeFrequency:
		key.Frequency, key.HasFrequency = d.byte(), true
	case opcodeResizeDB: // sizes to allocate by, which we never do
		d.length()
		d.length()
	case opcodeSlotInfo: // the same for one slot
		d.length()
		d.length()
		d.length()
	case opcodeAux:
		if name, value := d.name(), d.name(); d.ok() && visitor.Aux != nil {
			d.fail(visitor.Aux(name, value))
		}
	case opcodeFunction, opcodeFunctionEarly:
		if code := d.function(opcode); d.ok() && visitor.Function != nil {
			d.fail(visitor.Function(code))
		}
	case opcodeModuleAux:
		d.fail(fmt.Errorf("%w: data of module type %s; unload the module at the source and save again",
			ErrUnsupported, moduleName(d.length())))
	}
}

func (d *decoder) function(opcode byte) (code string) {
	if opcode == opcodeFunction {
		return d.name()
	}
	// Redis 7.0's release candidates stored what is now the first line as fields.
	name, engine := d.name(), d.name()
	if hasDescription := d.length() != 0; hasDescription {
		d.name()
	}
	return "#!" + engine + " name=" + name + "\n" + d.name()
}
