package resp

import (
	"bytes"
	"math"
	"strconv"
	"strings"
)

// MaxDepth is how deeply the aggregates of a decoded frame may nest.
const MaxDepth = 1024

// Value is a decoded frame. It owns its memory.
type Value struct {
	Kind Kind
	// Null is set for RESP3's null and for RESP2's null bulk string and null
	// array, which keep their own Kind.
	Null bool
	// Text is the content of a string or an error, or the text of a number. A
	// verbatim string's is without the format.
	Text string
	// Format is a verbatim string's three letters.
	Format string
	// Int is the value of an integer, or 1 or 0 for a boolean.
	Int int64
	// Elements are an aggregate's; a map's are key, value, key, value.
	Elements []Value
}

// Error is an error reply. Its text starts with the code, as in "MOVED 1 ...".
type Error string

// Error returns the reply's text.
func (e Error) Error() string { return string(e) }

// Code returns the reply's first word.
func (e Error) Code() string {
	code, _, _ := strings.Cut(string(e), " ")
	return code
}

// Decode decodes the frame at the start of frame, dropping any attributes.
func Decode(frame []byte) (Value, error) {
	var scanner Scanner
	n, err := scanner.Scan(frame)
	if err != nil {
		return Value{}, err
	}
	if n == 0 {
		return Value{}, ProtocolError("incomplete reply")
	}
	value, _, err := decode(frame[:n], 0)
	return value, err
}

// decode relies on Scan: every length in frame is backed by bytes.
func decode(frame []byte, depth int) (value Value, rest []byte, err error) {
	if depth > MaxDepth {
		return Value{}, nil, ProtocolError("reply is nested too deeply")
	}
	if length, start := shortLength(frame, 0, '$'); start > 0 {
		return Value{Kind: KindBulk, Text: string(frame[start : start+length])}, frame[start+length+2:], nil
	}
	kind, number, n := Header(frame)
	line, rest := frame[1:n-2], frame[n:]
	value.Kind = kind
	switch kind {
	case KindNull:
		value.Null = true
	case KindSimple, KindError, KindDouble, KindBigNumber:
		value.Text = string(line)
	case KindInt:
		if _, ok := ParseInt(line); !ok {
			return Value{}, nil, ProtocolError("invalid integer in reply")
		}
		value.Int, value.Text = number, string(line)
	case KindBool:
		if bytes.Equal(line, []byte("t")) {
			value.Int = 1
		}
	case KindBulk, KindBulkError, KindVerbatim:
		if value.Null = number < 0; value.Null {
			break
		}
		value.Text, rest = string(rest[:number]), rest[number+2:]
		if kind == KindVerbatim {
			if number < 4 {
				return Value{}, nil, ProtocolError("verbatim string has no format")
			}
			value.Format, value.Text = value.Text[:3], value.Text[4:]
		}
	default:
		if value.Null = number < 0; value.Null {
			break
		}
		if kind == KindMap || kind == KindAttribute {
			number *= 2
		}
		value.Elements = make([]Value, number)
		for i := range value.Elements {
			if value.Elements[i], rest, err = decode(rest, depth+1); err != nil {
				return Value{}, nil, err
			}
		}
		if kind == KindAttribute {
			return decode(rest, depth+1)
		}
	}
	return value, rest, nil
}

// Err returns an error reply as an Error, and nil for any other value.
func (v Value) Err() error {
	if v.Kind == KindError || v.Kind == KindBulkError {
		return Error(v.Text)
	}
	return nil
}

// Float returns the number in a double, an integer or a string, or else NaN.
func (v Value) Float() float64 {
	if number, ok := ParseFloat([]byte(v.Text)); ok {
		return number
	}
	return math.NaN()
}

// Strings returns the Text of each element.
func (v Value) Strings() []string {
	texts := make([]string, len(v.Elements))
	for i, element := range v.Elements {
		texts[i] = element.Text
	}
	return texts
}

// Field returns the value under name in a map, or in RESP2's flat form of one.
// If there is none, the result is a null.
func (v Value) Field(name string) Value {
	for i := 0; i+1 < len(v.Elements); i += 2 {
		if v.Elements[i].Text == name {
			return v.Elements[i+1]
		}
	}
	return Value{Kind: KindNull, Null: true}
}

// String formats the value on one line for people, with its types visible:
// +OK, -ERR no, 7, "text", nil, ["a" 1], %["key" ,1.5].
func (v Value) String() string {
	switch {
	case v.Null && v.Kind == KindArray:
		return "*nil"
	case v.Null:
		return "nil"
	}
	switch v.Kind {
	case KindInt:
		return strconv.FormatInt(v.Int, 10)
	case KindBool:
		return strconv.FormatBool(v.Int != 0)
	case KindBulk:
		return strconv.Quote(v.Text)
	case KindVerbatim:
		return "=" + v.Format + ":" + strconv.Quote(v.Text)
	case KindArray, KindMap, KindSet, KindPush:
		parts := make([]string, len(v.Elements))
		for i, element := range v.Elements {
			parts[i] = element.String()
		}
		return strings.TrimPrefix(string(v.Kind), "*") + "[" + strings.Join(parts, " ") + "]"
	}
	return string(v.Kind) + v.Text
}

// Value appends a decoded value, in RESP2's forms if the client needs them.
func (w *Writer) Value(v Value) {
	switch {
	case v.Null && v.Kind == KindArray:
		w.NullArray()
		return
	case v.Null:
		w.Null()
		return
	}
	switch v.Kind {
	case KindSimple:
		w.Simple(v.Text)
	case KindError, KindBulkError:
		w.Error(v.Text)
	case KindInt:
		w.Int(v.Int)
	case KindBool:
		w.Bool(v.Int != 0)
	case KindDouble:
		w.Double(v.Float())
	case KindBigNumber:
		w.BigNumber(v.Text)
	case KindVerbatim:
		w.Verbatim(v.Format, v.Text)
	case KindArray, KindSet, KindPush:
		w.Buf = w.appendAggregate(w.Buf, v.Kind, len(v.Elements))
	case KindMap:
		w.Map(len(v.Elements) / 2)
	default:
		w.BulkString(v.Text)
	}
	for _, element := range v.Elements {
		w.Value(element)
	}
}
