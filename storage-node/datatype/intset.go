package datatype

import "encoding/binary"

// intset is the flat form of a set of integers: ascending, all 2, 4 or 8 bytes
// wide, and followed by their count in the same way as pairs are.
type intset pairs

// maxIntegerLength is the length of the longest 64-bit integer in decimal.
const maxIntegerLength = 20

func integerWidth(number int64) int {
	switch number {
	case int64(int16(number)):
		return 2
	case int64(int32(number)):
		return 4
	}
	return 8
}

func (s intset) len() int { return pairs(s).len() }

func (s intset) width() int { return pairs(s).end() / max(s.len(), 1) }

func (s intset) at(index, width int) int64 {
	switch width {
	case 2:
		return int64(int16(binary.LittleEndian.Uint16(s[index*2:])))
	case 4:
		return int64(int32(binary.LittleEndian.Uint32(s[index*4:])))
	}
	return int64(binary.LittleEndian.Uint64(s[index*8:]))
}

func (s intset) set(index, width int, number int64) {
	var encoded [8]byte
	binary.LittleEndian.PutUint64(encoded[:], uint64(number))
	copy(s[index*width:], encoded[:width])
}

// find returns the index at which number is, or would go.
func (s intset) find(number int64) (index int, found bool) {
	width, low, high := s.width(), 0, s.len()
	for low < high {
		middle := (low + high) / 2
		switch candidate := s.at(middle, width); {
		case candidate == number:
			return middle, true
		case candidate < number:
			low = middle + 1
		default:
			high = middle
		}
	}
	return low, false
}

func (s *intset) insert(index int, number int64) {
	count, narrow := s.len(), s.width()
	width := max(narrow, integerWidth(number))
	if width > narrow && count > 0 {
		(*pairs)(s).resize(count*narrow, 0, count*(width-narrow), 0)
		for moved := count - 1; moved >= 0; moved-- {
			s.set(moved, width, s.at(moved, narrow))
		}
	}
	(*pairs)(s).resize(index*width, 0, width, 1)
	s.set(index, width, number)
}

func (s *intset) remove(index int) {
	width := s.width()
	(*pairs)(s).resize(index*width, width, 0, -1)
}
