package extension

import (
	"fmt"
	"math"
	"slices"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// JSON is one instance of the cjson library, with its settings.
type JSON struct {
	null lua.LValue
	jsonSettings
}

type jsonSettings struct {
	// An array is too sparse if its greatest index is above both sparseSafe and
	// sparseRatio times its count. It then becomes an object or an error.
	sparseAsObject          int
	sparseRatio, sparseSafe int
	encodeDepth             int
	decodeDepth             int
	precision               int
	keepBuffer              int
	encodeNonFinite         int
	decodeLooseNumbers      int
}

// The values of a setting that is a choice, in the order of choiceNames.
const (
	off = iota
	on
	asNull
)

var choiceNames = []string{"off", "on", "null"}

// maxJSONDepth bounds nesting whatever the settings say.
const maxJSONDepth = 10000

// NewJSON returns an instance in which null stands for JSON's null.
func NewJSON(null lua.LValue) *JSON {
	j := &JSON{null: null}
	j.Reset()
	return j
}

// Reset restores the default settings.
func (j *JSON) Reset() {
	j.jsonSettings = jsonSettings{
		sparseRatio: 2, sparseSafe: 10, encodeDepth: 1000, decodeDepth: 1000, precision: 14, keepBuffer: on, decodeLooseNumbers: on,
	}
}

// Library returns the instance's functions.
func (j *JSON) Library() *lua.LTable {
	library := lua51.NewLibrary(map[string]lua51.Function{
		"encode": j.encode,
		"decode": j.decode,
		"new":    func(f lua51.Frame) int { return f.Return(NewJSON(j.null).Library()) },

		"encode_max_depth":        settings(integerSetting(&j.encodeDepth, 1, math.MaxInt32)),
		"decode_max_depth":        settings(integerSetting(&j.decodeDepth, 1, math.MaxInt32)),
		"encode_number_precision": settings(integerSetting(&j.precision, 1, 14)),
		"encode_keep_buffer":      settings(choiceSetting(&j.keepBuffer, on)),
		"encode_invalid_numbers":  settings(choiceSetting(&j.encodeNonFinite, asNull)),
		"decode_invalid_numbers":  settings(choiceSetting(&j.decodeLooseNumbers, on)),
		"encode_sparse_array": settings(choiceSetting(&j.sparseAsObject, on),
			integerSetting(&j.sparseRatio, 0, math.MaxInt32), integerSetting(&j.sparseSafe, 0, math.MaxInt32)),
	})
	library.RawSetString("null", j.null)
	library.RawSetString("_NAME", lua.LString("cjson"))
	library.RawSetString("_VERSION", lua.LString("2.1.0"))
	return library
}

// setting takes a new value from the argument at a position, unless that is nil, and returns the value.
type setting func(f lua51.Frame, position int) lua.LValue

func settings(each ...setting) lua51.Function {
	return func(f lua51.Frame) int {
		if f.GetTop() > len(each) {
			f.FailArgument(len(each)+1, "found too many arguments")
		}
		f.SetTop(len(each))
		for i, exchange := range each {
			f.Push(exchange(f, i+1))
		}
		return len(each)
	}
}

func integerSetting(value *int, least, most int) setting {
	return func(f lua51.Frame, position int) lua.LValue {
		given := f.IntOr(position, *value)
		if given < least || given > most {
			f.FailArgument(1, fmt.Sprintf("expected integer between %d and %d", least, most))
		}
		*value = given
		return lua.LNumber(given)
	}
}

func choiceSetting(value *int, last int) setting {
	return func(f lua51.Frame, position int) lua.LValue {
		switch f.Get(position) {
		case lua.LNil:
		case lua.LFalse:
			*value = off
		case lua.LTrue:
			*value = on
		default:
			choice := slices.Index(choiceNames[:last+1], f.Text(position))
			if choice < 0 {
				f.FailArgument(position, "invalid option '"+f.Text(position)+"'")
			}
			*value = choice
		}
		if *value == asNull {
			return lua.LString(choiceNames[asNull])
		}
		return lua.LBool(*value == on)
	}
}

func requireOneArgument(f lua51.Frame) {
	if f.GetTop() != 1 {
		f.FailArgument(1, "expected 1 argument")
	}
}
