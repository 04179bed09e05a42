package rdb

import (
	"cmp"
	"strconv"
)

// A piece is handed over once it holds this much. An element of a collection is
// never split, so one large element makes one large piece.
const (
	pieceBytes = 64 << 10
	pieceItems = 1024
)

// Piece is a key with a part of its value. A key's pieces come one after the
// other, and most keys have only one. A piece and all that it refers to are
// valid only during the call that receives it.
//
// Reading does not look for a member, field, group or consumer that a damaged
// value holds twice, since that would take memory for the whole key.
type Piece struct {
	Key
	First, Last bool

	// Elements holds, for a string, one run of its bytes; for a list, set or
	// sorted set, its elements; for a hash, fields and values in turn.
	Elements [][]byte
	// Scores holds the score of each element of a sorted set.
	Scores []float64

	// The rest describes a stream, and is to be applied in this order.
	Entries   []StreamEntry
	Meta      *StreamMeta // in one piece only, after the last entry
	Groups    []Group
	Consumers []Consumer
	Pending   []Pending
}

// StreamID identifies an entry of a stream.
type StreamID struct {
	Millis, Sequence uint64
}

// Compare orders two ids as a stream does.
func (id StreamID) Compare(other StreamID) int {
	return cmp.Or(cmp.Compare(id.Millis, other.Millis), cmp.Compare(id.Sequence, other.Sequence))
}

// String returns the id as commands take it.
func (id StreamID) String() string {
	return strconv.FormatUint(id.Millis, 10) + "-" + strconv.FormatUint(id.Sequence, 10)
}

// StreamEntry is one entry of a stream.
type StreamEntry struct {
	ID StreamID
	// Fields holds fields and values in turn.
	Fields [][]byte
}

// StreamMeta is what a stream remembers beyond its entries.
type StreamMeta struct {
	LastID       StreamID
	MaxDeletedID StreamID
	EntriesAdded uint64
}

// Group is a consumer group.
type Group struct {
	Name   string
	LastID StreamID
	// EntriesRead is -1 when unknown.
	EntriesRead int64
}

// Consumer is a member of a group.
type Consumer struct {
	Group, Name string
	// SeenAt is in Unix milliseconds.
	SeenAt int64
}

// Pending is an entry that was delivered to a consumer and not acknowledged.
// The entry itself may have been deleted since.
type Pending struct {
	Group, Consumer string
	ID              StreamID
	// DeliveredAt is in Unix milliseconds.
	DeliveredAt int64
	Deliveries  uint64
}
