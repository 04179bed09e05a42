package lua51

import (
	"sort"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// Item returns table[index], without metamethods.
func Item(table *lua.LTable, index int) lua.LValue {
	if index > 0 && index < arrayLimit {
		return table.RawGetInt(index)
	}
	return table.RawGetH(lua.LNumber(index))
}

// Length returns what the # operator gives: an index that has a value, or 0,
// whose successor has none.
func Length(table *lua.LTable) int {
	length := table.Len()
	// Len searches back over emptied slots, so give one up each time: popping with t[#t] = nil stays cheap.
	table.Remove(length + 1)
	if length == arrayLimit-1 {
		return findBorder(table, length)
	}
	// Lua keeps scattered indexes, such as identifiers, out of its count.
	if length > 16 && table.RawGetInt(length-1) == lua.LNil && table.RawGetInt(length/2) == lua.LNil {
		return findBorder(table, 0)
	}
	return length
}

// findBorder searches upwards from an index that has a value, or from 0.
func findBorder(table *lua.LTable, present int) int {
	absent := present + 1
	for absent < 1<<52 && Item(table, absent) != lua.LNil {
		present, absent = absent, absent*2
	}
	return present + sort.Search(absent-present-1, func(i int) bool { return Item(table, present+i+1) == lua.LNil })
}

// Next returns the key and value that follow key in a traversal, which begins and ends with nil.
func Next(table *lua.LTable, key lua.LValue) (nextKey, value lua.LValue) {
	if nextKey, value = table.Next(key); !isArrayIndex(key) || isArrayIndex(nextKey) {
		return nextKey, value
	}
	// If the array part has shrunk to below key, gopher-lua skips the first of the other keys.
	if length := table.Len(); length > 0 {
		return table.Next(lua.LNumber(length))
	}
	return table.Next(lua.LNil)
}

func isArrayIndex(key lua.LValue) bool {
	number, ok := key.(lua.LNumber)
	return ok && number >= 1 && number < arrayLimit && number == lua.LNumber(int(number))
}

// Fields yields every key and value of a table, for use in a range statement.
func Fields(table *lua.LTable) func(yield func(key, value lua.LValue) bool) {
	return func(yield func(key, value lua.LValue) bool) {
		contents := Contents(table)
		for key, value := Next(contents, lua.LNil); key != lua.LNil && yield(key, value); {
			key, value = Next(contents, key)
		}
	}
}

var tableFunctions = map[string]Function{
	"concat":   tableConcat,
	"foreach":  tableForEach,
	"foreachi": tableForEachItem,
	"getn":     func(f Frame) int { return f.ReturnInt(Length(f.table(1))) },
	"insert":   tableInsert,
	"maxn":     tableMaxIndex,
	"remove":   tableRemove,
	"setn":     func(f Frame) int { f.table(1); f.Fail("'setn' is obsolete"); return 0 },
	"sort":     tableSort,
}

func tableConcat(f Frame) int {
	separator, table := f.TextOr(2, ""), f.table(1)
	var joined strings.Builder
	for index, last := f.IntOr(3, 1), f.IntOr(4, Length(table)); index <= last; index++ {
		item := Item(table, index)
		text, ok := ToText(item)
		if !ok {
			f.Fail("invalid value (%s) at index %d in table for 'concat'", item.Type(), index)
		}
		f.Reserve(joined.Len() + len(text) + len(separator))
		if joined.WriteString(text); index < last {
			joined.WriteString(separator)
		}
	}
	return f.ReturnString(joined.String())
}

func tableForEach(f Frame) int {
	table, visit := f.table(1), f.function(2)
	for key, value := range Fields(table) {
		if result := f.apply(visit, key, value); result != lua.LNil {
			return f.Return(result)
		}
	}
	return 0
}

func tableForEachItem(f Frame) int {
	table, visit := f.table(1), f.function(2)
	for offset := range Length(table) {
		f.Spend(1)
		if result := f.apply(visit, lua.LNumber(offset+1), Item(table, offset+1)); result != lua.LNil {
			return f.Return(result)
		}
	}
	return 0
}

func tableInsert(f Frame) int {
	end := Length(f.table(1)) + 1
	position := end
	if f.GetTop() == 3 {
		position = f.Int(2)
	} else if f.GetTop() != 2 {
		f.Fail("wrong number of arguments to 'insert'")
	}
	table := f.writableTable(1)
	for index := end; index > position; index-- {
		f.Spend(1)
		table.RawSetInt(index, Item(table, index-1))
	}
	table.RawSetInt(position, f.Get(-1))
	return 0
}

func tableRemove(f Frame) int {
	table := f.table(1)
	length := Length(table)
	position := f.IntOr(2, length)
	if position < 1 || position > length {
		return 0
	}
	removed := Item(table, position)
	if length < arrayLimit-1 && length == table.Len() {
		table.Remove(position)
		return f.Return(removed)
	}
	for index := position; index < length; index++ {
		f.Spend(1)
		table.RawSetInt(index, Item(table, index+1))
	}
	table.RawSetInt(length, lua.LNil)
	return f.Return(removed)
}

func tableMaxIndex(f Frame) int {
	var greatest lua.LNumber
	for key := range Fields(f.table(1)) {
		if number, ok := key.(lua.LNumber); ok && number > greatest {
			greatest = number
		}
	}
	return f.Return(greatest)
}

// sorter sorts a table's items where they are.
type sorter struct {
	Frame
	table  *lua.LTable
	length int
	less   *lua.LFunction
}

func (s *sorter) Len() int { return s.length }

func (s *sorter) Less(i, j int) bool {
	s.Spend(1)
	left, right := Item(s.table, i+1), Item(s.table, j+1)
	if s.less == nil {
		return s.LessThan(left, right)
	}
	return lua.LVAsBool(s.apply(s.less, left, right))
}

func (s *sorter) Swap(i, j int) {
	left, right := Item(s.table, i+1), Item(s.table, j+1)
	s.table.RawSetInt(i+1, right)
	s.table.RawSetInt(j+1, left)
}

func tableSort(f Frame) int {
	items := &sorter{Frame: f, table: f.table(1), length: Length(f.table(1))}
	if f.Get(2) != lua.LNil {
		items.less = f.function(2)
	}
	sort.Sort(items)
	return 0
}
