package lua51

import lua "github.com/yuin/gopher-lua"

// A read-only table is an empty view whose metatable forwards reads to the
// contents and refuses writes. The functions that bypass metatables (rawget,
// next and the like) recognise a view by a key that no script can name.
var contentsKey = &lua.LUserData{Metatable: lua.LNil}

const readOnlyMessage = "Attempt to modify a readonly table"

// Freeze returns a read-only view of a table.
func Freeze(contents *lua.LTable) *lua.LTable {
	metatable := NewTable(0, 2)
	metatable.RawSetString("__index", contents)
	metatable.RawSetString("__newindex", NewFunction(refuseWrite))
	metatable.RawSetH(contentsKey, contents)
	view := NewTable(0, 0)
	view.Metatable = metatable
	return view
}

// FreezeStrictly is Freeze for globals: reading what is not there is an error too.
func FreezeStrictly(contents *lua.LTable) *lua.LTable {
	contents.Metatable = NewLibrary(map[string]Function{"__index": refuseMissingGlobal})
	return Freeze(contents)
}

// Redirect makes a view show what another shows.
func Redirect(view, other *lua.LTable) { view.Metatable = other.Metatable }

// Contents returns the table behind a view, or the table itself if it is not one.
func Contents(table *lua.LTable) *lua.LTable {
	if metatable, ok := table.Metatable.(*lua.LTable); ok {
		if contents, ok := metatable.RawGetH(contentsKey).(*lua.LTable); ok {
			return contents
		}
	}
	return table
}

func refuseWrite(f Frame) int {
	f.Fail(readOnlyMessage)
	return 0
}

func refuseMissingGlobal(f Frame) int {
	name, ok := ToText(f.Get(2))
	if !ok {
		f.Fail("Second argument to luaProtectedTableError must be a string or number")
	}
	f.Fail("Script attempted to access nonexistent global variable '%s'", UpToZeroByte(name))
	return 0
}
