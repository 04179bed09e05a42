package rdb

import (
	"encoding/binary"
	"slices"
)

// A stream is stored as nodes, each a base id and a listpack:
//
//	live count, deleted count, number of shared field names, the names, 0
//	for each entry: flags, id less the base id (two numbers),
//	                values only (entrySharesFields), or a count and then fields and values,
//	                the number of items that the entry took
//
// The counters follow, and then the groups. A group lists its pending entries
// before the consumers that own them, so that list is the one part of a key that
// is held in memory whole.
const (
	entryDeleted      = 1
	entrySharesFields = 2
	rawIDSize         = 16
)

// streamSummary is what the entries read so far add up to.
type streamSummary struct {
	length      uint64
	first, last StreamID
}

func (d *decoder) stream(encoding byte) {
	d.piece.Type = TypeStream
	var summary streamSummary
	for nodes := d.length(); nodes > 0 && d.ok(); nodes-- {
		d.streamNode(&summary)
	}
	length := d.length()
	meta := StreamMeta{LastID: d.streamID(), EntriesAdded: length}
	if encoding != encodingStream1 {
		d.streamID() // of the first entry
		meta.MaxDeletedID, meta.EntriesAdded = d.streamID(), d.length()
	}
	if length != summary.length || meta.LastID.Compare(summary.last) < 0 {
		d.corrupt("a stream's length or last id contradicts its entries")
	}
	d.makeRoom()
	d.piece.Meta = &meta
	for groups := d.length(); groups > 0 && d.ok(); groups-- {
		group := Group{Name: d.name(), LastID: d.streamID()}
		if encoding == encodingStream1 {
			group.EntriesRead = summary.entriesUpTo(group.LastID, meta.LastID)
		} else {
			group.EntriesRead = int64(d.length())
		}
		d.makeRoom()
		d.piece.Groups = append(d.piece.Groups, group)
		d.consumers(group.Name, encoding)
	}
}

// entriesUpTo stands in for a group's read counter, which the first stream
// encoding lacks. It is known only at the ends of the stream.
func (s *streamSummary) entriesUpTo(id, lastID StreamID) int64 {
	switch {
	case s.length == 0 || id.Compare(s.first) < 0:
		return 0
	case id == lastID:
		return int64(s.length)
	case id == s.first:
		return 1
	}
	return -1
}

func (d *decoder) streamNode(summary *streamSummary) {
	d.packed = d.appendString(d.packed[:0])
	if len(d.packed) != rawIDSize {
		d.corrupt("a stream node's id has %d bytes", len(d.packed))
		return
	}
	base := StreamID{binary.BigEndian.Uint64(d.packed), binary.BigEndian.Uint64(d.packed[8:])}
	items := d.openPacked(listpack)
	items.next() // live entries
	items.next() // deleted entries
	var shared []item
	for count := items.nextNumber(); count > 0 && d.ok(); count-- {
		shared = append(shared, items.next())
	}
	items.next()
	for items.more() {
		flags := items.nextNumber()
		id := StreamID{base.Millis + uint64(items.nextNumber()), base.Sequence + uint64(items.nextNumber())}
		live := flags&entryDeleted == 0
		if live {
			d.makeRoom()
		}
		start := len(d.fields)
		keep := func(next item) {
			if live {
				d.fields = append(d.fields, d.keep(next.appendTo(d.arena)))
			}
		}
		if flags&entrySharesFields != 0 {
			for i := 0; i < len(shared) && d.ok(); i++ {
				keep(shared[i])
				keep(items.next())
			}
		} else {
			for count := items.nextNumber(); count > 0 && d.ok(); count-- {
				keep(items.next())
				keep(items.next())
			}
		}
		items.next()
		if live {
			d.addEntry(summary, StreamEntry{ID: id, Fields: slices.Clip(d.fields[start:])})
		}
	}
}

func (d *decoder) addEntry(summary *streamSummary, entry StreamEntry) {
	if entry.ID.Compare(summary.last) <= 0 || len(entry.Fields) == 0 {
		d.corrupt("stream entry %s is out of order or empty", entry.ID)
	}
	if summary.length == 0 {
		summary.first = entry.ID
	}
	summary.length++
	summary.last = entry.ID
	d.piece.Entries = append(d.piece.Entries, entry)
}

// delivery is a pending entry whose consumer is yet to be read.
type delivery struct {
	id    StreamID
	at    int64
	count uint64
	owned bool
}

func (d *decoder) consumers(group string, encoding byte) {
	var deliveries []delivery
	for count := d.length(); count > 0 && d.ok(); count-- {
		deliveries = append(deliveries, delivery{id: d.rawID(), at: int64(d.littleEndian(8)), count: d.length()})
	}
	slices.SortFunc(deliveries, func(a, b delivery) int { return a.id.Compare(b.id) })
	unowned := len(deliveries)
	for consumers := d.length(); consumers > 0 && d.ok(); consumers-- {
		consumer := Consumer{Group: group, Name: d.name(), SeenAt: int64(d.littleEndian(8))}
		if encoding == encodingStream3 {
			d.littleEndian(8) // the last successful read, which Redis 7.0 does not keep
		}
		d.makeRoom()
		d.piece.Consumers = append(d.piece.Consumers, consumer)
		for count := d.length(); count > 0 && d.ok(); count-- {
			id := d.rawID()
			i, found := slices.BinarySearchFunc(deliveries, id, func(a delivery, id StreamID) int { return a.id.Compare(id) })
			if !found || deliveries[i].owned {
				d.corrupt("consumer %.200q claims entry %s, which is not its to claim", consumer.Name, id)
				return
			}
			deliveries[i].owned = true
			unowned--
			d.makeRoom()
			d.piece.Pending = append(d.piece.Pending, Pending{group, consumer.Name, id, deliveries[i].at, deliveries[i].count})
		}
	}
	if unowned > 0 {
		d.corrupt("group %.200q has pending entries that no consumer owns", group)
	}
}

func (d *decoder) streamID() StreamID { return StreamID{d.length(), d.length()} }

func (d *decoder) rawID() StreamID { return StreamID{d.bigEndian(8), d.bigEndian(8)} }

func (d *decoder) name() string {
	d.packed = d.appendString(d.packed[:0])
	return string(d.packed)
}
