package resp

import (
	"math"
	"strconv"
	"strings"
	"unsafe"
)

// ParseInt reads an integer as strictly as Redis does: the text must be exactly
// what formatting the number gives, so no '+', spaces, leading zeros or "-0".
func ParseInt(text []byte) (value int64, ok bool) {
	digits := text
	negative := len(text) > 0 && text[0] == '-'
	if negative {
		digits = text[1:]
	}
	if len(digits) == 0 || len(digits) > 19 {
		return 0, false
	}
	if digits[0] == '0' {
		return 0, len(text) == 1
	}
	var magnitude uint64
	for _, digit := range digits {
		if digit -= '0'; digit > 9 {
			return 0, false
		}
		magnitude = magnitude*10 + uint64(digit)
	}
	switch {
	case negative && magnitude <= 1<<63:
		return -int64(magnitude), true
	case magnitude <= math.MaxInt64:
		return int64(magnitude), true
	}
	return 0, false
}

// ParseFloat reads a double as Redis reads a score: all that C's strtod takes,
// "inf" and hexadecimal included, but not NaN, surrounding spaces, or a number
// that overflows or underflows to zero.
func ParseFloat(text []byte) (value float64, ok bool) {
	if integer, ok := ParseInt(text); ok {
		return float64(integer), true
	}
	number := unsafe.String(unsafe.SliceData(text), len(text))
	if strings.IndexByte(number, '_') >= 0 {
		return 0, false
	}
	exponentMarks := "eE"
	if strings.ContainsAny(number, "xX") {
		exponentMarks = "pP"
		if !strings.ContainsAny(number, exponentMarks) {
			number += "p0" // optional in C, required in Go
		}
	}
	value, err := strconv.ParseFloat(number, 64)
	if err != nil || math.IsNaN(value) {
		return 0, false
	}
	if value == 0 {
		if exponent := strings.IndexAny(number, exponentMarks); exponent >= 0 {
			number = number[:exponent]
		}
		return value, strings.Trim(number, "+-0.xX") == ""
	}
	return value, true
}

// AppendDouble appends the bare text of value as Redis 7.0 prints it: C's
// "%.17g", with "inf", "-inf" and "nan".
func AppendDouble(dst []byte, value float64) []byte {
	switch {
	case value != 0 && math.Abs(value) < 1<<53 && value == math.Trunc(value):
		return strconv.AppendInt(dst, int64(value), 10)
	case math.IsInf(value, 1):
		return append(dst, "inf"...)
	case math.IsInf(value, -1):
		return append(dst, "-inf"...)
	case math.IsNaN(value):
		return append(dst, "nan"...)
	}
	return strconv.AppendFloat(dst, value, 'g', 17, 64)
}
