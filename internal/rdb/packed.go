package rdb

import (
	"encoding/binary"
	"math"
	"strconv"
)

// A small collection is stored as one string with a layout of its own inside.
type layout uint8

const (
	listpack layout = iota
	ziplist
	zipmap
	intset
)

func (l layout) String() string { return [...]string{"listpack", "ziplist", "zipmap", "intset"}[l] }

const (
	packedEnd = 0xFF
	// unknownCount in a header means that the items are too many to count there.
	unknownCount       = math.MaxUint16
	listpackHeaderSize = 6
	ziplistHeaderSize  = 10
)

// item is one element of a packed string: text, or else a number.
type item struct {
	text     []byte
	number   int64
	isNumber bool
}

func numberItem(number int64) item { return item{number: number, isNumber: true} }

func (i item) appendTo(dst []byte) []byte {
	if i.isNumber {
		return strconv.AppendInt(dst, i.number, 10)
	}
	return append(dst, i.text...)
}

// cursor walks the items of a packed string, and reports damage to the input
// that the string came from.
type cursor struct {
	in       *input
	layout   layout
	rest     []byte
	expected int // items announced, or -1
	seen     int
	width    int // of an intset's members
}

func openCursor(in *input, layout layout, data []byte) cursor {
	c := cursor{in: in, layout: layout, rest: data, expected: -1}
	if layout == intset {
		c.width, c.expected = int(c.littleEndian(4)), int(c.littleEndian(4))
		if c.width != 2 && c.width != 4 && c.width != 8 {
			c.damaged("has an unknown member width")
		}
		return c
	}
	if len(data) == 0 || data[len(data)-1] != packedEnd {
		c.damaged("has no end mark")
		return c
	}
	c.rest = data[:len(data)-1]
	if layout == zipmap {
		c.take(1)
		return c
	}
	if c.littleEndian(4) != uint64(len(data)) {
		c.damaged("does not have its announced size")
	}
	if layout == ziplist {
		c.take(4) // the offset of the last item
	}
	if count := c.littleEndian(2); count != unknownCount {
		c.expected = int(count)
	}
	return c
}

func (c *cursor) damaged(how string) { c.in.corrupt("a %s %s", c.layout, how) }

// more reports whether an item is left.
func (c *cursor) more() bool {
	if len(c.rest) == 0 && c.expected >= 0 && c.seen != c.expected {
		c.damaged("does not have its announced number of items")
	}
	return len(c.rest) > 0 && c.in.ok()
}

func (c *cursor) next() (next item) {
	switch c.layout {
	case listpack:
		next = c.listpackItem()
	case ziplist:
		next = c.ziplistItem()
	case zipmap:
		next = c.zipmapItem()
	case intset:
		next = c.signed(min(c.width, 8))
	}
	c.seen++
	return next
}

// nextNumber reads an item that must be an integer.
func (c *cursor) nextNumber() int64 {
	next := c.next()
	if next.isNumber {
		return next.number
	}
	number, err := strconv.ParseInt(string(next.text), 10, 64)
	if err != nil {
		c.damaged("has text where a number belongs")
	}
	return number
}

func (c *cursor) take(count uint64) []byte {
	if count > uint64(len(c.rest)) {
		c.damaged("ends inside an item")
		c.rest = nil
		return nil
	}
	taken := c.rest[:count]
	c.rest = c.rest[count:]
	return taken
}

func (c *cursor) littleEndian(width int) uint64 {
	var raw [8]byte
	copy(raw[:], c.take(uint64(width)))
	return binary.LittleEndian.Uint64(raw[:])
}

func (c *cursor) byte() uint64 { return c.littleEndian(1) }

func (c *cursor) signed(width int) item {
	return numberItem(signExtend(c.littleEndian(width), 8*width))
}

func (c *cursor) text(size uint64) item { return item{text: c.take(size)} }

// listpackWidths are the sizes of the integers that 0xF1 to 0xF4 announce.
var listpackWidths = [...]int{2, 3, 4, 8}

func (c *cursor) listpackItem() (next item) {
	before := len(c.rest)
	switch head := c.byte(); {
	case head < 0x80:
		next = numberItem(int64(head))
	case head < 0xC0:
		next = c.text(head & 0x3F)
	case head < 0xE0:
		next = numberItem(signExtend(head<<8|c.byte(), 13))
	case head < 0xF0:
		next = c.text(head&0x0F<<8 | c.byte())
	case head == 0xF0:
		next = c.text(c.littleEndian(4))
	case head <= 0xF4:
		next = c.signed(listpackWidths[head-0xF1])
	default:
		c.damaged("has an item of unknown encoding")
	}
	c.take(uint64(backLengthSize(before - len(c.rest))))
	return next
}

// backLengthSize is the size of the field that follows a listpack item and
// repeats its size, seven bits to a byte. The odd limits are the format's.
func backLengthSize(itemSize int) int {
	switch {
	case itemSize < 1<<7:
		return 1
	case itemSize < 1<<14-1:
		return 2
	case itemSize < 1<<21-1:
		return 3
	case itemSize < 1<<28-1:
		return 4
	}
	return 5
}

func (c *cursor) ziplistItem() item {
	if c.byte() == 0xFE { // the size of the item before, in its long form
		c.take(4)
	}
	switch head := c.byte(); {
	case head < 0x40:
		return c.text(head)
	case head < 0x80:
		return c.text(head&0x3F<<8 | c.byte())
	case head < 0xC0:
		return c.text(c.byte()<<24 | c.byte()<<16 | c.byte()<<8 | c.byte())
	case head == 0xC0:
		return c.signed(2)
	case head == 0xD0:
		return c.signed(4)
	case head == 0xE0:
		return c.signed(8)
	case head == 0xF0:
		return c.signed(3)
	case head == 0xFE:
		return c.signed(1)
	case head > 0xF0 && head < 0xFE:
		return numberItem(int64(head - 0xF1))
	}
	c.damaged("has an item of unknown encoding")
	return item{}
}

func (c *cursor) zipmapItem() item {
	size := c.byte()
	if size == 0xFE {
		size = c.littleEndian(4)
	}
	if c.seen%2 == 0 {
		return c.text(size)
	}
	padding := c.byte()
	value := c.text(size)
	c.take(padding)
	return value
}

// listpackBuilder writes a listpack, which is the only form a stream has.
type listpackBuilder struct {
	data  []byte
	items int
}

func (b *listpackBuilder) reset() {
	b.data, b.items = append(b.data[:0], make([]byte, listpackHeaderSize)...), 0
}

func (b *listpackBuilder) number(number int64) {
	start := len(b.data)
	switch {
	case number >= 0 && number < 0x80:
		b.data = append(b.data, byte(number))
	case signExtend(uint64(number), 13) == number:
		b.data = append(b.data, 0xC0|byte(number>>8)&0x1F, byte(number))
	default:
		for i, width := range listpackWidths {
			if signExtend(uint64(number), 8*width) == number {
				b.data = binary.LittleEndian.AppendUint64(append(b.data, 0xF1+byte(i)), uint64(number))[:start+1+width]
				break
			}
		}
	}
	b.closeItem(start)
}

func (b *listpackBuilder) text(text []byte) {
	if number, ok := canonicalInteger(text); ok {
		b.number(number)
		return
	}
	start := len(b.data)
	switch size := len(text); {
	case size < 1<<6:
		b.data = append(b.data, 0x80|byte(size))
	case size < 1<<12:
		b.data = append(b.data, 0xE0|byte(size>>8), byte(size))
	default:
		b.data = binary.LittleEndian.AppendUint32(append(b.data, 0xF0), uint32(size))
	}
	b.data = append(b.data, text...)
	b.closeItem(start)
}

func (b *listpackBuilder) closeItem(start int) {
	size := len(b.data) - start
	shift := 7 * (backLengthSize(size) - 1)
	b.data = append(b.data, byte(size>>shift))
	for shift -= 7; shift >= 0; shift -= 7 {
		b.data = append(b.data, byte(size>>shift)|0x80)
	}
	b.items++
}

func (b *listpackBuilder) finish() []byte {
	b.data = append(b.data, packedEnd)
	binary.LittleEndian.PutUint32(b.data, uint32(len(b.data)))
	binary.LittleEndian.PutUint16(b.data[4:], uint16(min(b.items, unknownCount)))
	return b.data
}

// canonicalInteger parses text of up to 18 digits if printing the number gives
// the same text again.
func canonicalInteger(text []byte) (number int64, ok bool) {
	digits := text
	if len(text) > 0 && text[0] == '-' {
		digits = text[1:]
	}
	if len(digits) == 0 || len(digits) > 18 || digits[0] == '0' && len(text) > 1 {
		return 0, false
	}
	for _, digit := range digits {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		number = number*10 + int64(digit-'0')
	}
	if len(digits) < len(text) {
		number = -number
	}
	return number, true
}
