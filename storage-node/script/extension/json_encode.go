package extension

import (
	"fmt"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// The bytes that have a two-character escape, and the letters of those escapes.
const (
	escapedBytes  = "\"\\/\b\f\n\r\t"
	escapeLetters = `"\/bfnrt`
)

type jsonEncoder struct {
	*JSON
	frame lua51.Frame
	text  []byte
}

func (j *JSON) encode(f lua51.Frame) int {
	requireOneArgument(f)
	e := jsonEncoder{j, f, make([]byte, 0, 128)}
	e.value(f.Get(1), 0)
	return f.ReturnString(string(e.text))
}

func (e *jsonEncoder) refuse(value lua.LValue, reason string) {
	e.frame.Fail("Cannot serialise %s: %s", value.Type(), reason)
}

func (e *jsonEncoder) value(value lua.LValue, depth int) {
	switch typed := value.(type) {
	case lua.LString:
		e.quote(string(typed))
	case lua.LNumber:
		e.number(typed)
	case lua.LBool:
		e.text = append(e.text, typed.String()...)
	case *lua.LTable:
		e.table(typed, depth+1)
	default:
		if value != lua.LNil && value != e.null {
			e.refuse(value, "type not supported")
		}
		e.text = append(e.text, "null"...)
	}
	e.frame.Spend(2)
	e.frame.Reserve(len(e.text))
}

func (e *jsonEncoder) number(value lua.LNumber) {
	number := float64(value)
	switch finite := !math.IsInf(number, 0) && !math.IsNaN(number); {
	case !finite && e.encodeNonFinite == off:
		e.refuse(value, "must not be NaN or Inf")
	case !finite && e.encodeNonFinite == asNull:
		e.text = append(e.text, "null"...)
	case math.IsNaN(number):
		e.text = append(e.text, "nan"...)
	default:
		e.text = lua51.AppendNumber(e.text, number, e.precision)
	}
}

func (e *jsonEncoder) quote(text string) {
	e.text = append(e.text, '"')
	copied := 0
	for i := range len(text) {
		b := text[i]
		if b >= ' ' && b != '"' && b != '\\' && b != '/' && b != 0x7f {
			continue
		}
		e.text, copied = append(e.text, text[copied:i]...), i+1
		if escape := strings.IndexByte(escapedBytes, b); escape >= 0 {
			e.text = append(e.text, '\\', escapeLetters[escape])
		} else {
			e.text = fmt.Appendf(e.text, `\u%04x`, b)
		}
		e.frame.Spend(2)
		e.frame.Reserve(len(e.text))
	}
	e.text = append(append(e.text, text[copied:]...), '"')
}

func (e *jsonEncoder) table(table *lua.LTable, depth int) {
	if depth > min(e.encodeDepth, maxJSONDepth) {
		e.frame.Fail("Cannot serialise, excessive nesting (%d)", depth)
	}
	count, length := countKeys(table)
	if e.sparseRatio > 0 && length > count*e.sparseRatio && length > e.sparseSafe {
		if length = 0; e.sparseAsObject == off {
			e.refuse(table, "excessively sparse array")
		}
	}
	if length <= 0 {
		e.object(table, depth)
		return
	}
	for index, separator := 1, byte('['); index <= length; index, separator = index+1, ',' {
		e.text = append(e.text, separator)
		e.value(lua51.Item(table, index), depth)
	}
	e.text = append(e.text, ']')
}

func (e *jsonEncoder) object(table *lua.LTable, depth int) {
	e.text = append(e.text, '{')
	start := len(e.text)
	for key, value := range lua51.Fields(table) {
		if len(e.text) > start {
			e.text = append(e.text, ',')
		}
		switch typed := key.(type) {
		case lua.LString:
			e.quote(string(typed))
		case lua.LNumber:
			e.text = append(e.text, '"')
			e.number(typed)
			e.text = append(e.text, '"')
		default:
			e.refuse(key, "table key must be a number or string")
		}
		e.text = append(e.text, ':')
		e.value(value, depth)
	}
	e.text = append(e.text, '}')
}
