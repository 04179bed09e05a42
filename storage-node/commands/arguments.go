package commands

import (
	"math"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// The functions here read one argument. Each replies with Redis's error if the
// argument is bad, and then ok is false.

const (
	errSyntax     = "ERR syntax error"
	errNotInteger = "ERR value is not an integer or out of range"
	errNotFloat   = "ERR value is not a valid float"
	errNoSuchKey  = "ERR no such key"
	errOverflow   = "ERR increment or decrement would overflow"
)

// is reports whether arg is word, which is given in lower case, in any letter case.
func is(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if 'A' <= b && b <= 'Z' {
			b += 'a' - 'A'
		}
		if b != word[i] {
			return false
		}
	}
	return true
}

// isFlushMode reports whether args are nothing, SYNC or ASYNC. The collector frees either way.
func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (is(args[0], "sync") || is(args[0], "async"))
}

func intArg(c *engine.Call, arg []byte) (value int64, ok bool) {
	return intArgOr(c, arg, errNotInteger)
}

// intArgOr is intArg with another error.
func intArgOr(c *engine.Call, arg []byte, message string) (value int64, ok bool) {
	return rangeArg(c, arg, math.MinInt64, math.MaxInt64, message)
}

// rangeArg reads an integer from least to most, with one error for every fault.
func rangeArg(c *engine.Call, arg []byte, least, most int64, message string) (value int64, ok bool) {
	if value, ok = resp.ParseInt(arg); !ok || value < least || value > most {
		c.Error(message)
		return 0, false
	}
	return value, true
}

func intPair(c *engine.Call, a, b []byte) (first, second int64, ok bool) {
	if first, ok = intArg(c, a); ok {
		second, ok = intArg(c, b)
	}
	return first, second, ok
}

func floatArg(c *engine.Call, arg []byte) (value float64, ok bool) {
	if value, ok = resp.ParseFloat(arg); !ok {
		c.Error(errNotFloat)
	}
	return value, ok
}

// timeoutArg reads the timeout of a blocking command, in seconds with a fraction.
func timeoutArg(c *engine.Call, arg []byte) (timeout time.Duration, ok bool) {
	seconds, ok := resp.ParseFloat(arg)
	if !ok {
		c.Error("ERR timeout is not a float or out of range")
		return 0, false
	}
	milliseconds := math.Ceil(seconds * 1000)
	switch {
	case milliseconds >= math.MaxInt64:
		c.Error("ERR timeout is out of range")
		return 0, false
	case milliseconds < math.MinInt64:
		milliseconds = -1
	}
	return timeoutOf(c, int64(milliseconds))
}

// timeoutOf checks a timeout in milliseconds.
func timeoutOf(c *engine.Call, milliseconds int64) (timeout time.Duration, ok bool) {
	switch {
	case milliseconds < 0:
		c.Error("ERR timeout is negative")
		return 0, false
	case milliseconds > math.MaxInt64-c.Now:
		c.Error("ERR timeout is out of range")
		return 0, false
	}
	return time.Duration(min(milliseconds, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond, true
}

// addInt returns a+b unless that overflows.
func addInt(a, b int64) (sum int64, ok bool) {
	sum = a + b
	return sum, sum > a == (b > 0)
}
