package stream

import (
	"cmp"
	"math"
	"strconv"
)

// ID names an entry: a time in milliseconds and a sequence number within it.
type ID struct {
	Milliseconds uint64
	Sequence     uint64
}

// MaxID is the greatest ID.
var MaxID = ID{math.MaxUint64, math.MaxUint64}

// Compare returns -1, 0 or 1 as id sorts before, with or after other.
func (id ID) Compare(other ID) int {
	if id.Milliseconds != other.Milliseconds {
		return cmp.Compare(id.Milliseconds, other.Milliseconds)
	}
	return cmp.Compare(id.Sequence, other.Sequence)
}

// Less reports whether id sorts before other.
func (id ID) Less(other ID) bool {
	return id.Milliseconds < other.Milliseconds ||
		id.Milliseconds == other.Milliseconds && id.Sequence < other.Sequence
}

// IsZero reports whether id is 0-0, which no entry can have.
func (id ID) IsZero() bool { return id == ID{} }

// Next returns the ID that follows id, or false if id is MaxID.
func (id ID) Next() (ID, bool) {
	if id.Sequence < math.MaxUint64 {
		return ID{id.Milliseconds, id.Sequence + 1}, true
	}
	return ID{id.Milliseconds + 1, 0}, id != MaxID
}

// Previous returns the ID that precedes id, or false if id is 0-0.
func (id ID) Previous() (ID, bool) {
	if id.Sequence > 0 {
		return ID{id.Milliseconds, id.Sequence - 1}, true
	}
	return ID{id.Milliseconds - 1, math.MaxUint64}, !id.IsZero()
}

// MaxIDLength is the length of the longest text that AppendTo produces.
const MaxIDLength = 41

// AppendTo appends the ID's text, such as 1700000000000-3.
func (id ID) AppendTo(text []byte) []byte {
	text = strconv.AppendUint(text, id.Milliseconds, 10)
	return strconv.AppendUint(append(text, '-'), id.Sequence, 10)
}

// String returns the ID's text.
func (id ID) String() string { return string(id.AppendTo(nil)) }
