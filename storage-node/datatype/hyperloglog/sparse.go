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
	previous, first := headerSize, 0
	for offset := headerSize; offset < len(sketch); {
		old, width := readRun(sketch, offset)
		if first+old.length <= index {
			previous, offset, first = offset, offset+width, first+old.length
			continue
		}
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
	return sketch, false, ErrCorrupt
}

func raiseAsDense(sketch []byte, index int, value uint8) (result []byte, changed bool, err error) {
	if sketch, err = ToDense(sketch); err != nil {
		return sketch, false, err
	}
	return raise(sketch, index, value, 0)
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
