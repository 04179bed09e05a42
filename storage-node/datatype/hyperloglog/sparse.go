package hyperloglog

import (
	"fmt"
	"slices"
)

// A sparse sketch is a sequence of runs, each in one of three forms:
//
//	00llllll           1 to 64 empty registers
//	01llllll llllllll  1 to 16,384 empty registers
//	1vvvvvll           1 to 4 registers of a value from 1 to 32
type run struct {
	value  uint8
	length int
}

const (
	longZeroBit     = 0x40
	valueBit        = 0x80
	maxShortZeroRun = 64
	maxValueRun     = 4
	maxSparseValue  = 32
)

// readRun decodes the run at offset. A run cut short by the sketch's end reads as if a zero byte followed.
func readRun(sketch []byte, offset int) (r run, width int) {
	code := sketch[offset]
	switch {
	case code&valueBit != 0:
		return run{code>>2&0x1f + 1, int(code&3) + 1}, 1
	case code&longZeroBit == 0:
		return run{0, int(code) + 1}, 1
	case offset+1 == len(sketch):
		return run{0, int(code&0x3f)<<8 + 1}, 1
	}
	return run{0, int(code&0x3f)<<8 + int(sketch[offset+1]) + 1}, 2
}

func (r run) valueCode() byte { return valueBit | (r.value-1)<<2 | byte(r.length-1) }

func (r run) appendTo(sketch []byte) []byte {
	switch {
	case r.length == 0:
		return sketch
	case r.value > 0:
		return append(sketch, r.valueCode())
	case r.length <= maxShortZeroRun:
		return append(sketch, byte(r.length-1))
	}
	return append(sketch, longZeroBit|byte((r.length-1)>>8), byte(r.length-1))
}

// raiseSparse splits the run that covers the register into up to three.
func raiseSparse(sketch []byte, index int, value uint8, sparseMaxBytes int) (result []byte, changed bool, err error) {
	if value > maxSparseValue {
		return raiseAsDense(sketch, index, value)
	}
	previous, offset, first := findRun(sketch, index)
	if offset >= len(sketch) {
		return sketch, false, ErrCorrupt
	}
	old, width := readRun(sketch, offset)
	if old.value >= value {
		return sketch, false, nil
	}
	pieces := run{old.value, index - first}.appendTo(make([]byte, 0, 5))
	pieces = run{value, 1}.appendTo(pieces)
	pieces = run{old.value, first + old.length - index - 1}.appendTo(pieces)
	if growth := len(pieces) - width; growth > 0 && len(sketch)+growth > sparseMaxBytes {
		return raiseAsDense(sketch, index, value)
	}
	return joinRuns(slices.Replace(sketch, offset, offset+width, pieces...), previous), true, nil
}

// leadLengths holds the length of each run as far as its first byte tells.
var leadLengths = func() (lengths [256]uint16) {
	for code := range lengths {
		r, _ := readRun([]byte{byte(code)}, 0)
		lengths[code] = uint16(r.length)
	}
	return lengths
}()

// findRun returns the offsets of the run that covers a register and of the one
// before, and the run's first register. Most of an addition's time is spent here.
func findRun(sketch []byte, index int) (previous, offset, first int) {
	for previous, offset = headerSize, headerSize; offset < len(sketch); {
		code, next := sketch[offset], offset+1
		length := int(leadLengths[code])
		if code&(valueBit|longZeroBit) == longZeroBit && next < len(sketch) {
			length, next = length+int(sketch[next]), next+1
		}
		if first+length > index {
			break
		}
		previous, offset, first = offset, next, first+length
	}
	return previous, offset, first
}

func raiseAsDense(sketch []byte, index int, value uint8) (result []byte, changed bool, err error) {
	if sketch, err = ToDense(sketch); err != nil {
		return sketch, false, err
	}
	return sketch, raiseDense(sketch, index, value), nil
}

// joinRuns joins equal neighbours among the few runs from offset on that a split can have touched.
func joinRuns(sketch []byte, offset int) []byte {
	for step := 0; step < 5 && offset+1 < len(sketch); step++ {
		current, width := readRun(sketch, offset)
		if current.value > 0 {
			if next, _ := readRun(sketch, offset+1); next.value == current.value && current.length+next.length <= maxValueRun {
				sketch[offset] = run{current.value, current.length + next.length}.valueCode()
				sketch = slices.Delete(sketch, offset+1, offset+2)
				continue
			}
		}
		offset += width
	}
	return sketch
}

// DescribeRuns lists the runs of a sparse sketch as PFDEBUG DECODE does.
func DescribeRuns(sketch []byte) []byte {
	var text []byte
	for offset := headerSize; offset < len(sketch); {
		if len(text) > 0 {
			text = append(text, ' ')
		}
		r, width := readRun(sketch, offset)
		switch {
		case r.value > 0:
			text = fmt.Appendf(text, "v:%d,%d", r.value, r.length)
		case sketch[offset]&longZeroBit != 0:
			text = fmt.Appendf(text, "Z:%d", r.length)
		default:
			text = fmt.Appendf(text, "z:%d", r.length)
		}
		offset += width
	}
	return text
}
