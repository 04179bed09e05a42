package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"shoal/internal/resp"
	"shoal/storage-node/script/lua51"
)

// The bounds on a script's reply. A table may contain itself.
const (
	maxReplyDepth  = 1000
	maxReplyLength = 1 << 30
)

// tagged returns a table with one field, the form of every reply that Lua has no type for.
func tagged(tag string, value lua.LValue) *lua.LTable {
	table := lua51.NewTable(0, 1)
	table.RawSetString(tag, value)
	return table
}

// replyDecoder turns one well-formed reply into Lua values.
type replyDecoder struct {
	frame  []byte
	offset int
}

func decodeReply(frame []byte) lua.LValue {
	d := replyDecoder{frame: frame}
	return d.value()
}

func (d *replyDecoder) value() lua.LValue {
	kind, number, length := resp.Header(d.frame[d.offset:])
	line := d.frame[d.offset+1 : d.offset+length-2]
	if d.offset += length; number < 0 && kind != resp.KindInt {
		return lua.LFalse
	}
	switch kind {
	case resp.KindInt:
		return lua.LNumber(number)
	case resp.KindBulk:
		return lua.LString(d.payload(int(number)))
	case resp.KindArray, resp.KindPush:
		table := lua51.NewTable(int(number), 0)
		for index := range int(number) {
			table.RawSetInt(index+1, d.value())
		}
		return table
	case resp.KindSimple:
		return tagged("ok", lua.LString(line))
	case resp.KindError:
		return errorTable(string(line))
	case resp.KindBool:
		return lua.LBool(line[0] == 't')
	case resp.KindDouble:
		double, _ := lua51.ParseNumber(string(line))
		return tagged("double", lua.LNumber(double))
	case resp.KindBigNumber:
		return tagged("big_number", lua.LString(line))
	case resp.KindVerbatim:
		format, text, _ := strings.Cut(d.payload(int(number)), ":")
		verbatim := tagged("string", lua.LString(text))
		verbatim.RawSetString("format", lua.LString(format))
		return tagged("verbatim_string", verbatim)
	case resp.KindSet:
		return tagged("set", d.fields(int(number), func() lua.LValue { return lua.LTrue }))
	case resp.KindMap:
		return tagged("map", d.fields(int(number), d.value))
	case resp.KindAttribute:
		d.fields(int(number), d.value)
		return d.value()
	}
	return lua.LNil
}

func (d *replyDecoder) payload(length int) string {
	start := d.offset
	d.offset += length + 2
	return string(d.frame[start : start+length])
}

func (d *replyDecoder) fields(count int, value func() lua.LValue) *lua.LTable {
	table := lua51.NewTable(0, count)
	for range count {
		table.RawSet(d.value(), value())
	}
	return table
}

// writeResult turns what the script returned into the reply.
func (i *Interpreter) writeResult(f lua51.Frame) int {
	i.writeValue(f, f.Get(1), 0)
	return 0
}

func (i *Interpreter) writeValue(f lua51.Frame, value lua.LValue, depth int) {
	if f.Spend(2); len(i.reply.Buf) > maxReplyLength {
		fail(f, "the script's reply is longer than 1 GiB")
	}
	switch value := value.(type) {
	case lua.LString:
		i.reply.BulkString(string(value))
	case lua.LNumber:
		i.reply.Int(lua51.Truncate(float64(value)))
	case lua.LBool:
		if i.protocol == 3 {
			i.reply.Bool(bool(value))
		} else if value {
			i.reply.Int(1)
		} else {
			i.reply.Null()
		}
	case *lua.LTable:
		if depth == maxReplyDepth {
			i.reply.Error("ERR reached lua stack limit")
		} else if !i.writeTagged(f, value, depth+1) {
			i.writeArray(f, value, depth+1)
		}
	default:
		i.reply.Null()
	}
}

// writeArray writes the items up to the first nil.
func (i *Interpreter) writeArray(f lua51.Frame, table *lua.LTable, depth int) {
	count := 0
	for lua51.Item(table, count+1) != lua.LNil {
		count++
	}
	i.reply.Array(count)
	for index := range count {
		i.writeValue(f, lua51.Item(table, index+1), depth)
	}
}

// writeTagged writes a table that stands for a special kind of reply, and reports whether it was one.
func (i *Interpreter) writeTagged(f lua51.Frame, table *lua.LTable, depth int) bool {
	if text, ok := table.RawGetString("err").(lua.LString); ok {
		i.reply.Error(strings.TrimRight(lua51.UpToZeroByte(string(text)), "\r\n"))
	} else if text, ok := table.RawGetString("ok").(lua.LString); ok {
		i.reply.Simple(lua51.UpToZeroByte(string(text)))
	} else if double, ok := table.RawGetString("double").(lua.LNumber); ok {
		i.reply.Double(float64(double))
	} else if digits, ok := table.RawGetString("big_number").(lua.LString); ok {
		i.reply.BigNumber(lineBreaksToSpaces.Replace(string(digits)))
	} else if format, text, ok := verbatimParts(table.RawGetString("verbatim_string")); ok {
		i.reply.Verbatim(format, text)
	} else if fields, ok := table.RawGetString("map").(*lua.LTable); ok {
		i.reply.Map(countFields(fields))
		for key, value := range lua51.Fields(fields) {
			i.writeValue(f, key, depth)
			i.writeValue(f, value, depth)
		}
	} else if members, ok := table.RawGetString("set").(*lua.LTable); ok {
		i.reply.Set(countFields(members))
		for member := range lua51.Fields(members) {
			i.writeValue(f, member, depth)
		}
	} else {
		return false
	}
	return true
}

var lineBreaksToSpaces = strings.NewReplacer("\r", " ", "\n", " ")

func verbatimParts(value lua.LValue) (format, text string, ok bool) {
	table, ok := value.(*lua.LTable)
	if !ok {
		return "", "", false
	}
	givenFormat, hasFormat := table.RawGetString("format").(lua.LString)
	givenText, hasText := table.RawGetString("string").(lua.LString)
	return (lua51.UpToZeroByte(string(givenFormat)) + "   ")[:3], string(givenText), hasFormat && hasText
}

func countFields(table *lua.LTable) (count int) {
	for range lua51.Fields(table) {
		count++
	}
	return count
}
