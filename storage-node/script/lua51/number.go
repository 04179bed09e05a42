package lua51

import (
	"errors"
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// printedDigits is the precision with which Lua turns numbers into strings.
const printedDigits = 14

const whitespace = " \t\n\v\f\r"

// AppendNumber appends a number as C's %g does with that many digits.
func AppendNumber(text []byte, number float64, digits int) []byte {
	if whole := int64(number); digits >= printedDigits && whole != 0 && float64(whole) == number && math.Abs(number) < 1e14 {
		return strconv.AppendInt(text, whole, 10)
	}
	if name := nonFiniteName(number); name != "" {
		return append(text, name...)
	}
	return strconv.AppendFloat(text, number, 'g', digits, 64)
}

// nonFiniteName returns how C prints an infinity or a NaN, or "" for any other number.
func nonFiniteName(number float64) string {
	var name string
	switch {
	case math.IsNaN(number):
		name = "-nan"
	case math.IsInf(number, 0):
		name = "-inf"
	default:
		return ""
	}
	if math.Signbit(number) {
		return name
	}
	return name[1:]
}

// ToText returns a string, or a number as a string.
func ToText(value lua.LValue) (string, bool) {
	switch value := value.(type) {
	case lua.LString:
		return string(value), true
	case lua.LNumber:
		return string(AppendNumber(make([]byte, 0, 32), float64(value), printedDigits)), true
	}
	return "", false
}

// ToNumber returns a number, or the number in a string.
func ToNumber(value lua.LValue) (float64, bool) {
	switch value := value.(type) {
	case lua.LNumber:
		return float64(value), true
	case lua.LString:
		return ParseNumber(string(value))
	}
	return 0, false
}

// ParseNumber reads a whole string as C's strtod does, allowing spaces around it.
func ParseNumber(text string) (float64, bool) {
	if number, ok := parseDigits(text); ok {
		return number, true
	}
	text = strings.Trim(UpToZeroByte(text), whitespace)
	unsigned := strings.TrimLeft(text, "+-")
	switch {
	case strings.Contains(text, "_") || len(text)-len(unsigned) > 1:
		return 0, false
	case strings.EqualFold(unsigned, "nan"):
		if text[0] == '-' {
			return math.Copysign(math.NaN(), -1), true
		}
		return math.NaN(), true
	case len(unsigned) > 2 && unsigned[1]|0x20 == 'x' && !strings.ContainsAny(unsigned, "pP"):
		text += "p0"
	}
	number, err := strconv.ParseFloat(text, 64)
	return number, err == nil || errors.Is(err, strconv.ErrRange)
}

// parseDigits reads the short decimals that most arguments and replies are.
// Both sides of its division are exact, so the result is rounded as strtod's is.
func parseDigits(text string) (float64, bool) {
	if len(text) == 0 || len(text) > 15 {
		return 0, false
	}
	number, decimals := int64(0), 0
	for i := range len(text) {
		if digit := text[i] - '0'; digit <= 9 {
			number = number*10 + int64(digit)
		} else if text[i] == '.' && decimals == 0 && i+1 < len(text) {
			decimals = len(text) - i - 1
		} else {
			return 0, false
		}
	}
	return float64(number) / math.Pow10(decimals), true
}

// Truncate converts a number to an integer as C does on x86-64, whatever the
// processor: all that is out of range gives the least integer.
func Truncate(number float64) int64 {
	if number >= -(1<<63) && number < 1<<63 {
		return int64(number)
	}
	return math.MinInt64
}

// TruncateUnsigned is Truncate for a 64-bit unsigned result.
func TruncateUnsigned(number float64) uint64 {
	if number >= 1<<63 {
		return uint64(Truncate(number-(1<<63))) ^ 1<<63
	}
	return uint64(Truncate(number))
}

// UpToZeroByte returns as much of a string as C would see.
func UpToZeroByte(text string) string {
	text, _, _ = strings.Cut(text, "\x00")
	return text
}
