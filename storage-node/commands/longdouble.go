package commands

import (
	"bytes"
	"math/big"
	"strconv"
	"strings"
)

// INCRBYFLOAT and HINCRBYFLOAT compute in C's long double. These functions give
// the results of x86's, which has a 64-bit mantissa, on every machine.
const (
	longDoublePrecision   = 64
	longDoubleMaxExponent = 16384
	longDoubleMinExponent = -16444
	longDoubleMaxText     = 5 * 1024
)

// parseLongDouble takes what C's strtold takes, except NaN, surrounding spaces
// and numbers that overflow or underflow.
func parseLongDouble(text []byte) (value *big.Float, ok bool) {
	if len(text) >= longDoubleMaxText {
		return nil, false
	}
	number, base, exponentMark := strings.ToLower(string(text)), 10, "e"
	switch unsigned := strings.TrimLeft(number, "+-"); {
	case unsigned == "infinity":
		number = strings.TrimSuffix(number, "inity")
	case strings.HasPrefix(unsigned, "0x"):
		base, exponentMark = 0, "p"
	case strings.Contains(number, "p"):
		return nil, false
	}
	if strings.Contains(number, "_") {
		return nil, false
	}
	// A huge exponent is out of range anyway, and would be slow to apply.
	if mantissa, exponent, found := strings.Cut(number, exponentMark); found {
		if n, err := strconv.Atoi(exponent); err == nil && max(n, -n) > 50_000 {
			value, ok = parseLongDouble([]byte(mantissa))
			return value, ok && value.Sign() == 0
		}
	}
	value, _, err := big.ParseFloat(number, base, longDoublePrecision, big.ToNearestEven)
	if err != nil {
		return nil, false
	}
	exponent := value.MantExp(nil)
	return value, longDoubleMinExponent <= exponent && exponent <= longDoubleMaxExponent
}

// addLongDoubles returns the text of a sum, with up to 17 decimals, unless it is not finite.
func addLongDoubles(a, b *big.Float) (text []byte, ok bool) {
	if a.IsInf() || b.IsInf() {
		return nil, false
	}
	sum := new(big.Float).SetPrec(longDoublePrecision).Add(a, b)
	if sum.MantExp(nil) > longDoubleMaxExponent {
		return nil, false
	}
	text = bytes.TrimSuffix(bytes.TrimRight(sum.Append(nil, 'f', 17), "0"), []byte("."))
	if string(text) == "-0" {
		text = text[1:]
	}
	return text, true
}
