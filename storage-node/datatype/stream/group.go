package stream

import (
	"iter"
	"strings"
	"unsafe"
)

// UnknownEntriesRead is the read counter of a group that cannot tell its place in the stream.
const UnknownEntriesRead = -1

type name string

func (n name) Compare(other name) int { return strings.Compare(string(n), string(other)) }

// borrowName views text as a name for a look-up that keeps no reference to it.
func borrowName(text []byte) name { return name(unsafe.String(unsafe.SliceData(text), len(text))) }

// Group is a read-only view of a consumer group, valid until the stream is next written.
type Group struct {
	generation  generation
	name        name
	lastID      ID
	entriesRead int64
	pending     tree[ID, Delivery]
	consumers   tree[name, *Consumer]
	// size is the group's share of the stream's size.
	size int
}

// Delivery describes an entry that was delivered and not yet acknowledged.
type Delivery struct {
	Consumer string
	// Time is that of the last delivery, in Unix milliseconds.
	Time  int64
	Count int64
}

// Consumer is a read-only view of a member of a group, valid until the stream is next written.
type Consumer struct {
	generation generation
	name       name
	seenTime   int64
	pending    tree[ID, struct{}]
}

// What each part costs, with an allowance for the trees that hold it.
const (
	groupOverhead    = int(unsafe.Sizeof(Group{})) + 32
	consumerOverhead = int(unsafe.Sizeof(Consumer{})) + 32
	deliveryOverhead = int(unsafe.Sizeof(Delivery{})+2*unsafe.Sizeof(ID{})) + 8
)

// GroupCount is the number of consumer groups.
func (s *Stream) GroupCount() int { return s.groups.length }

// Groups yields the groups in the order of their names.
func (s *Stream) Groups() iter.Seq[*Group] {
	return func(yield func(*Group) bool) {
		s.groups.ascend("", func(_ name, group *Group) bool { return yield(group) })
	}
}

// Group returns the group of this name, or nil.
func (s *Stream) Group(groupName []byte) *Group {
	group, _ := s.groups.get(borrowName(groupName))
	return group
}

// Name returns the group's name.
func (g *Group) Name() string { return string(g.name) }

// LastID is the ID after which the group's next read begins.
func (g *Group) LastID() ID { return g.lastID }

// EntriesRead counts the entries ever added up to LastID, or is UnknownEntriesRead.
func (g *Group) EntriesRead() int64 { return g.entriesRead }

// PendingCount is the number of unacknowledged entries.
func (g *Group) PendingCount() int { return g.pending.length }

// Pending yields the unacknowledged entries from an ID on, in order. The loop must not edit the group.
func (g *Group) Pending(from ID) iter.Seq2[ID, Delivery] {
	return func(yield func(ID, Delivery) bool) { g.pending.ascend(from, yield) }
}

// PendingBounds returns the least and greatest unacknowledged IDs.
func (g *Group) PendingBounds() (first, last ID) {
	first, _, _ = g.pending.first()
	last, _, _ = g.pending.last()
	return first, last
}

// Delivery returns the record of an unacknowledged entry.
func (g *Group) Delivery(id ID) (Delivery, bool) { return g.pending.get(id) }

// ConsumerCount is the number of consumers.
func (g *Group) ConsumerCount() int { return g.consumers.length }

// Consumers yields the consumers in the order of their names.
func (g *Group) Consumers() iter.Seq[*Consumer] {
	return func(yield func(*Consumer) bool) {
		g.consumers.ascend("", func(_ name, consumer *Consumer) bool { return yield(consumer) })
	}
}

// Consumer returns the consumer of this name, or nil.
func (g *Group) Consumer(consumerName []byte) *Consumer {
	consumer, _ := g.consumers.get(borrowName(consumerName))
	return consumer
}

// Name returns the consumer's name.
func (c *Consumer) Name() string { return string(c.name) }

// SeenTime is when the consumer last read or claimed, in Unix milliseconds.
func (c *Consumer) SeenTime() int64 { return c.seenTime }

// PendingCount is the number of entries that the consumer has not acknowledged.
func (c *Consumer) PendingCount() int { return c.pending.length }

// Pending yields the consumer's unacknowledged IDs from one on, in order. The loop must not edit the group.
func (c *Consumer) Pending(from ID) iter.Seq[ID] {
	return func(yield func(ID) bool) {
		c.pending.ascend(from, func(id ID, _ struct{}) bool { return yield(id) })
	}
}

// Lag returns how many entries the group has yet to read, or false if
// deletions have made that impossible to tell without counting.
func (s *Stream) Lag(g *Group) (lag int64, known bool) {
	if s.metadata.EntriesAdded == 0 {
		return 0, true
	}
	read := g.entriesRead
	if read == UnknownEntriesRead || s.hasGapFrom(g.lastID) {
		read = s.EntriesUpTo(g.lastID)
	}
	return int64(s.metadata.EntriesAdded) - read, read != UnknownEntriesRead
}

// hasGapFrom reports whether an entry at or after id may have been deleted from among those that remain.
func (s *Stream) hasGapFrom(id ID) bool {
	deleted := s.metadata.MaxDeletedID
	return s.length > 0 && !deleted.IsZero() && !deleted.Less(s.firstID) && !deleted.Less(id)
}

// EntriesUpTo returns how many entries were ever added up to and including id.
// The counters tell that only at the stream's ends; elsewhere the result is UnknownEntriesRead.
func (s *Stream) EntriesUpTo(id ID) int64 {
	added, last := int64(s.metadata.EntriesAdded), s.metadata.LastID
	switch {
	case added == 0 || id == last || s.length == 0 && id.Less(last):
		return added
	case last.Less(id) || s.firstID.Less(id) || s.hasGapFrom(ID{}):
		return UnknownEntriesRead
	case id == s.firstID:
		return added - int64(s.length) + 1
	}
	return added - int64(s.length)
}
