package command

var _ = declare("bitmap", CategoryBitmap, []Spec{
	{Name: "bitcount", Arity: -2, Flags: ReadOnly, Since: "2.6.0", KeySpecs: keys(at(1, RO|Access)),
		Syntax: "key [start end [BYTE|BIT]]", Summary: "Counts the bits that are 1."},
	{Name: "bitfield", Arity: -2, Flags: Write | DenyOOM, Since: "3.2.0",
		KeySpecs: keys(at(1, RW|Access|Update|Variable)), keyFlags: bitfieldKeyFlags,
		Syntax:  "key [GET encoding offset|[OVERFLOW <WRAP|SAT|FAIL>] <SET encoding offset value|INCRBY encoding offset increment>]...",
		Summary: "Reads, writes and increments integers of any width inside a string."},
	{Name: "bitfield_ro", Arity: -2, Flags: ReadOnly | Fast, Since: "6.0.0", KeySpecs: keys(at(1, RO|Access)),
		Syntax: "key [GET encoding offset]...", Summary: "Is BITFIELD with only GET, so that replicas accept it."},
	{Name: "bitop", Arity: -4, Flags: Write | DenyOOM, Since: "2.6.0", KeySpecs: keys(at(2, OW|Update), span(3, -1, 1, RO|Access)),
		Syntax: "operation destkey key...", Summary: "Stores the AND, OR, XOR or NOT of strings."},
	{Name: "bitpos", Arity: -3, Flags: ReadOnly, Since: "2.8.7", KeySpecs: keys(at(1, RO|Access)),
		Syntax: "key bit [start [end [BYTE|BIT]]]", Summary: "Finds the first bit that is 0, or 1."},
	{Name: "getbit", Arity: 3, Flags: ReadOnly | Fast, Since: "2.2.0", KeySpecs: keys(at(1, RO|Access)),
		Syntax: "key offset", Summary: "Returns one bit."},
	{Name: "setbit", Arity: 4, Flags: Write | DenyOOM, Since: "2.2.0", KeySpecs: keys(at(1, RW|Access|Update)),
		Syntax: "key offset value", Summary: "Changes one bit and returns what it was."},
})
