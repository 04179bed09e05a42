// Package datatype holds the values that a key can have, as pure data
// structures: no clock, no I/O and no knowledge of the keyspace. All that they
// share is the lists of fields that many hashes have in common (see shape.go).
//
// A small collection is one flat byte slice, which can be packed into its key's
// entry. A large one is made of bounded, copy-on-write chunks: a hash table, a
// counted tree or a ring.
//
// Hashes, sets, lists and sorted sets copy the bytes they are given, which must
// not be part of the same collection. The bytes they return are their own: do
// not change them, and do not use them after the next write. The members that
// a Set yields last only until it yields again. A collection must not be written
// while it is being walked. The zero value of each is empty.
package datatype

// Kind is the type of a value, as TYPE reports it.
type Kind uint8

// The kinds of value.
const (
	KindString Kind = iota
	KindList
	KindSet
	KindSortedSet
	KindHash
	KindStream
)

// String returns the name that TYPE gives the kind.
func (k Kind) String() string {
	return [...]string{"string", "list", "set", "zset", "hash", "stream"}[k]
}

// Object is a collection or a stream.
//
// Go cannot fork, so snapshots rest on Clone: a snapshot keeps the original and
// reads it with no lock, while the keyspace goes on with the clone. Methods that
// only read therefore never change the object, not even to cache or to rehash.
type Object interface {
	Kind() Kind
	// Len is the number of elements.
	Len() int
	// Encoding is what OBJECT ENCODING reports.
	Encoding() string
	// Size is the heap memory held, in bytes. It takes constant time.
	Size() int
	// Clone returns an independent copy. A large collection shares its chunks
	// with the copy until either side writes to them, so the cost is far below
	// one step per element. Clone may run while other goroutines read the
	// receiver, and afterwards both sides may be written with no common lock.
	Clone() Object
}

// Limits are the sizes up to which a collection stays flat. They mirror the
// directives of the same names.
type Limits struct {
	HashMaxListpackEntries int
	HashMaxListpackValue   int
	SetMaxIntsetEntries    int
	ZSetMaxListpackEntries int
	ZSetMaxListpackValue   int
	ListMaxListpackSize    int
	StreamNodeMaxEntries   int
	StreamNodeMaxBytes     int
	HLLSparseMaxBytes      int
}

// DefaultLimits returns Redis 7.0's defaults.
func DefaultLimits() Limits {
	return Limits{
		HashMaxListpackEntries: 512,
		HashMaxListpackValue:   64,
		SetMaxIntsetEntries:    512,
		ZSetMaxListpackEntries: 128,
		ZSetMaxListpackValue:   64,
		ListMaxListpackSize:    -2,
		StreamNodeMaxEntries:   100,
		StreamNodeMaxBytes:     4096,
		HLLSparseMaxBytes:      3000,
	}
}
