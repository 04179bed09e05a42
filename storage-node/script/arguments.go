package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// stringTable copies strings into a new Lua array.
func stringTable(items [][]byte) *lua.LTable { return setStrings(lua51.NewTable(len(items), 0), items) }

// setStrings copies strings into a Lua array, with one allocation for all their bytes.
func setStrings(table *lua.LTable, items [][]byte) *lua.LTable {
	length := 0
	for _, item := range items {
		length += len(item)
	}
	var text strings.Builder
	text.Grow(length)
	for index, item := range items {
		text.Write(item)
		table.RawSetInt(index+1, lua.LString(text.String()[text.Len()-len(item):]))
	}
	return table
}

// reusedItems is the most strings that a reusedTable holds without allocating.
const reusedItems = 8

// A reusedTable serves as the KEYS or ARGV of one script after another.
type reusedTable struct {
	table lua.LTable
	blank lua.LTable // an empty table, whose room for items the other shares
}

func (r *reusedTable) fill(items [][]byte) *lua.LTable {
	if len(items) > reusedItems {
		return stringTable(items)
	}
	if r.blank.Metatable == nil {
		r.blank = *lua51.NewTable(reusedItems, 0)
	}
	r.table = r.blank
	return setStrings(&r.table, items)
}

// empty lets go of whatever the script has left in the table.
func (r *reusedTable) empty() {
	if r.table = r.blank; r.blank.Metatable != nil {
		for index := range reusedItems {
			r.table.RawSetInt(index+1, lua.LNil)
		}
	}
}
