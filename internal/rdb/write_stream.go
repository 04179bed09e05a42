package rdb

import (
	"bytes"
	"encoding/binary"
	"iter"
)

// A node is closed at Redis's default limits.
const (
	nodeEntries = 100
	nodeBytes   = 4096
)

// Stream is a stream to be written.
type Stream struct {
	// Entries yields the entries in order. It is walked twice, because the number
	// of nodes comes first. An entry need only be valid until the next is asked for.
	Entries iter.Seq[StreamEntry]
	Meta    StreamMeta
	Groups  []StreamGroup
}

// StreamGroup is a consumer group to be written. The Group fields of its
// consumers and pending entries are not looked at.
type StreamGroup struct {
	Group
	Consumers []Consumer
	// Pending is in id order, and names only consumers that are listed.
	Pending []Pending
}

// Stream writes a stream.
func (e *Encoder) Stream(stream *Stream) {
	var summary streamSummary
	var fill nodeFill
	nodes := 0
	for entry := range stream.Entries {
		if fill.add(entry) {
			nodes++
		}
		if summary.length++; summary.length == 1 {
			summary.first = entry.ID
		}
	}
	e.Count(nodes)

	var node nodeBuilder
	fill = nodeFill{}
	for entry := range stream.Entries {
		if fill.add(entry) {
			if node.writeTo(e); e.err != nil {
				return
			}
			node.start(entry)
		}
		node.add(entry)
	}
	node.writeTo(e)

	e.length(summary.length)
	e.streamID(stream.Meta.LastID)
	e.streamID(summary.first)
	e.streamID(stream.Meta.MaxDeletedID)
	e.length(stream.Meta.EntriesAdded)
	e.Count(len(stream.Groups))
	for i := range stream.Groups {
		e.group(&stream.Groups[i])
	}
}

func (e *Encoder) group(group *StreamGroup) {
	e.String([]byte(group.Name))
	e.streamID(group.LastID)
	e.length(uint64(group.EntriesRead))
	e.Count(len(group.Pending))
	owned := make(map[string][]StreamID, len(group.Consumers))
	for _, pending := range group.Pending {
		owned[pending.Consumer] = append(owned[pending.Consumer], pending.ID)
		e.rawID(pending.ID)
		e.littleEndian(uint64(pending.DeliveredAt))
		e.length(pending.Deliveries)
	}
	e.Count(len(group.Consumers))
	for _, consumer := range group.Consumers {
		e.String([]byte(consumer.Name))
		e.littleEndian(uint64(consumer.SeenAt))
		e.Count(len(owned[consumer.Name]))
		for _, id := range owned[consumer.Name] {
			e.rawID(id)
		}
	}
}

func (e *Encoder) streamID(id StreamID) {
	e.length(id.Millis)
	e.length(id.Sequence)
}

func (e *Encoder) rawID(id StreamID) {
	var raw [rawIDSize]byte
	binary.BigEndian.PutUint64(raw[:], id.Millis)
	binary.BigEndian.PutUint64(raw[8:], id.Sequence)
	e.raw(raw[:])
}

// nodeFill decides where nodes end, alike for counting and for writing them.
type nodeFill struct {
	entries, bytes int
}

func (f *nodeFill) add(entry StreamEntry) (startsNode bool) {
	size := 0
	for _, text := range entry.Fields {
		size += len(text) + 2
	}
	if f.entries == nodeEntries || f.bytes+size > nodeBytes {
		*f = nodeFill{}
	}
	f.entries++
	f.bytes += size
	return f.entries == 1
}

// nodeBuilder builds one node, in the layout that read_stream.go describes.
type nodeBuilder struct {
	listpackBuilder
	base    StreamID
	shared  [][]byte
	entries int
}

func (n *nodeBuilder) start(first StreamEntry) {
	n.reset()
	n.base, n.shared, n.entries = first.ID, n.shared[:0], 0
	n.number(0) // live entries: at most nodeEntries, so writeTo can patch this one byte
	n.number(0) // deleted entries
	n.number(int64(len(first.Fields) / 2))
	for i := 0; i < len(first.Fields); i += 2 {
		n.shared = append(n.shared, bytes.Clone(first.Fields[i]))
		n.text(first.Fields[i])
	}
	n.number(0)
}

func (n *nodeBuilder) add(entry StreamEntry) {
	shares := len(entry.Fields) == 2*len(n.shared)
	for i := 0; shares && i < len(n.shared); i++ {
		shares = bytes.Equal(n.shared[i], entry.Fields[2*i])
	}
	before := n.items
	if shares {
		n.number(entrySharesFields)
	} else {
		n.number(0)
	}
	n.number(int64(entry.ID.Millis - n.base.Millis))
	n.number(int64(entry.ID.Sequence - n.base.Sequence))
	if !shares {
		n.number(int64(len(entry.Fields) / 2))
	}
	for i, text := range entry.Fields {
		if !shares || i%2 == 1 {
			n.text(text)
		}
	}
	n.number(int64(n.items - before))
	n.entries++
}

func (n *nodeBuilder) writeTo(e *Encoder) {
	if n.entries == 0 {
		return
	}
	n.data[listpackHeaderSize] = byte(n.entries)
	e.Count(rawIDSize)
	e.rawID(n.base)
	e.String(n.finish())
}
