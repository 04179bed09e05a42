package extension

import (
	"fmt"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// Struct returns the struct library. Native means little-endian with 8-byte longs, on every processor.
func Struct() *lua.LTable {
	return lua51.NewLibrary(map[string]lua51.Function{"pack": structPack, "unpack": structUnpack, "size": structSize})
}

const maxIntegerSize = 32

// layout walks a format string, one field at a time.
type layout struct {
	frame     lua51.Frame
	format    string
	bigEndian bool
	alignment int

	// code and size describe the current field.
	code byte
	size int
}

func newLayout(f lua51.Frame) *layout {
	return &layout{frame: f, format: lua51.UpToZeroByte(f.Text(1)), alignment: 1}
}

// next moves to the next field, obeying the options on the way.
func (l *layout) next() bool {
	for l.format != "" {
		l.code, l.format = l.format[0], l.format[1:]
		if i := strings.IndexByte("sxbBhHflLTd", l.code); i >= 0 {
			l.size = [...]int{0, 1, 1, 1, 2, 2, 4, 8, 8, 8, 8}[i]
			return true
		}
		switch l.code {
		case 'c':
			l.size = l.cutNumber(1)
			return true
		case 'i', 'I':
			if l.size = l.cutNumber(4); l.size > maxIntegerSize {
				l.frame.Fail("integral size %d is larger than limit of %d", l.size, maxIntegerSize)
			}
			return true
		case '<', '>':
			l.bigEndian = l.code == '>'
		case '!':
			if l.alignment = l.cutNumber(8); l.alignment == 0 || l.alignment&(l.alignment-1) != 0 {
				l.frame.Fail("alignment %d is not a power of 2", l.alignment)
			}
		case ' ':
		default:
			l.frame.FailArgument(1, fmt.Sprintf("invalid format option '%s'", []byte{l.code}))
		}
	}
	return false
}

func (l *layout) cutNumber(otherwise int) int {
	if l.format == "" || !isDigit(l.format[0]) {
		return otherwise
	}
	number := 0
	for ; l.format != "" && isDigit(l.format[0]); l.format = l.format[1:] {
		if number = number*10 + int(l.format[0]-'0'); number > math.MaxInt32 {
			l.frame.Fail("integral size overflow")
		}
	}
	return number
}

func isDigit(b byte) bool { return b >= '0' && b <= '9' }

// padding returns the bytes to skip so that the field is aligned.
func (l *layout) padding(offset int) int {
	if l.size == 0 || l.code == 'c' {
		return 0
	}
	size := min(l.size, l.alignment)
	return (size - offset&(size-1)) & (size - 1)
}

// shift returns how many bits of the number lie below the field's byte at this index.
func (l *layout) shift(index int) int {
	if l.bigEndian {
		return 8 * (l.size - 1 - index)
	}
	return 8 * index
}

func (l *layout) appendBits(packed []byte, bits uint64) []byte {
	for index := range l.size {
		packed = append(packed, byte(bits>>l.shift(index)))
	}
	return packed
}

func (l *layout) readNumber(data string) float64 {
	var bits uint64
	for index := range l.size {
		bits |= uint64(data[index]) << l.shift(index)
	}
	switch {
	case l.code == 'f':
		return float64(math.Float32frombits(uint32(bits)))
	case l.code == 'd':
		return math.Float64frombits(bits)
	case l.code < 'a':
		return float64(bits)
	}
	spare := max(0, 64-8*l.size)
	return float64(int64(bits<<spare) >> spare)
}

func structPack(f lua51.Frame) int {
	var packed []byte
	position := 1
	// A missing argument is reported as nil.
	f.Push(lua.LNil)
	for l := newLayout(f); l.next(); f.Reserve(len(packed)) {
		packed = append(packed, make([]byte, l.padding(len(packed)))...)
		if l.code != 'x' {
			position++
		}
		switch l.code {
		case 'x':
			packed = append(packed, 0)
		case 'f':
			packed = l.appendBits(packed, uint64(math.Float32bits(float32(f.Number(position)))))
		case 'd':
			packed = l.appendBits(packed, math.Float64bits(f.Number(position)))
		case 's':
			packed = append(append(packed, f.Text(position)...), 0)
		case 'c':
			text := f.Text(position)
			if len(text) < l.size {
				f.FailArgument(position+1, "string too short")
			} else if l.size > 0 {
				text = text[:l.size]
			}
			packed = append(packed, text...)
		default:
			packed = l.appendBits(packed, lua51.TruncateUnsigned(f.Number(position)))
		}
	}
	return f.ReturnString(string(packed))
}

func structUnpack(f lua51.Frame) int {
	l, data, offset := newLayout(f), f.Text(2), f.IntOr(3, 1)-1
	if offset == -1 {
		f.FailArgument(3, "offset must be 1 or greater")
	}
	for f.SetTop(0); l.next(); offset += l.size {
		offset += l.padding(offset)
		if l.code == 'c' && l.size == 0 {
			size, ok := lua51.ToNumber(f.Get(-1))
			if !ok {
				f.Fail("format 'c0' needs a previous size")
			}
			f.Pop(1)
			l.size = int(lua51.Truncate(size))
		}
		if offset < 0 || l.size < 0 || l.size > len(data)-offset {
			f.FailArgument(2, "data string too short")
		}
		if f.GetTop() >= lua51.MaxResults {
			f.Fail("stack overflow (too many results)")
		}
		switch l.code {
		case 'x':
		case 'c':
			f.Push(lua.LString(data[offset : offset+l.size]))
		case 's':
			text, _, found := strings.Cut(data[offset:], "\x00")
			if !found {
				f.Fail("unfinished string in data")
			}
			f.Push(lua.LString(text))
			l.size = len(text) + 1
		default:
			f.Push(lua.LNumber(l.readNumber(data[offset:])))
		}
	}
	f.Push(lua.LNumber(offset + 1))
	return f.GetTop()
}

func structSize(f lua51.Frame) int {
	size := 0
	for l := newLayout(f); l.next(); size += l.padding(size) + l.size {
		if l.code == 's' {
			f.FailArgument(1, "option 's' has no fixed size")
		} else if l.code == 'c' && l.size == 0 {
			f.FailArgument(1, "option 'c0' has no fixed size")
		}
	}
	return f.ReturnInt(size)
}
