package persist

import (
	"fmt"

	"shoal/internal/rdb"
	"shoal/storage-node/datatype"
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/store"
)

var rdbTypes = [...]rdb.Type{
	datatype.KindString:    rdb.TypeString,
	datatype.KindList:      rdb.TypeList,
	datatype.KindSet:       rdb.TypeSet,
	datatype.KindSortedSet: rdb.TypeSortedSet,
	datatype.KindHash:      rdb.TypeHash,
	datatype.KindStream:    rdb.TypeStream,
}

// WriteEntry writes a key with its expiry and value.
func WriteEntry(w *rdb.Writer, db int, entry *store.Entry) {
	w.Key(&rdb.Key{DB: db, Name: entry.Key(), Type: rdbTypes[entry.Kind()], ExpireAt: entry.Expiry()})
	encodeValue(&w.Encoder, entry)
}

// AppendDump appends a key's value as DUMP returns it.
func AppendDump(dst []byte, entry *store.Entry, compress bool) []byte {
	return rdb.AppendDump(dst, rdbTypes[entry.Kind()], compress, func(e *rdb.Encoder) { encodeValue(e, entry) })
}

// encodeValue gives up early once the destination has failed, so that
// cancelling a save does not have to wait for the end of a huge key.
func encodeValue(e *rdb.Encoder, entry *store.Entry) {
	switch object := entry.Object().(type) {
	case nil:
		e.String(entry.Value())
	case *datatype.List:
		e.Count(object.Len())
		object.All()(func(element []byte) bool { e.String(element); return e.Err() == nil })
	case *datatype.Set:
		e.Count(object.Len())
		object.All()(func(member []byte) bool { e.String(member); return e.Err() == nil })
	case *datatype.Hash:
		e.Count(object.Len())
		object.All()(func(field, value []byte) bool { e.String(field); e.String(value); return e.Err() == nil })
	case *datatype.SortedSet:
		e.Count(object.Len())
		object.All()(func(member []byte, score float64) bool { e.String(member); e.Score(score); return e.Err() == nil })
	case *stream.Stream:
		e.Stream(describeStream(object))
	}
}

func describeStream(s *stream.Stream) *rdb.Stream {
	meta := s.Metadata()
	var fields [][]byte
	described := &rdb.Stream{
		Meta: rdb.StreamMeta{LastID: savedID(meta.LastID), MaxDeletedID: savedID(meta.MaxDeletedID), EntriesAdded: meta.EntriesAdded},
		Entries: func(yield func(rdb.StreamEntry) bool) {
			for entry := range s.Range(stream.ID{}, stream.MaxID) {
				fields = fields[:0]
				for name, value := range entry.Fields() {
					fields = append(fields, name, value)
				}
				if !yield(rdb.StreamEntry{ID: savedID(entry.ID), Fields: fields}) {
					return
				}
			}
		},
	}
	for group := range s.Groups() {
		saved := rdb.StreamGroup{Group: rdb.Group{Name: group.Name(), LastID: savedID(group.LastID()), EntriesRead: group.EntriesRead()}}
		for consumer := range group.Consumers() {
			saved.Consumers = append(saved.Consumers, rdb.Consumer{Name: consumer.Name(), SeenAt: consumer.SeenTime()})
		}
		for id, delivery := range group.Pending(stream.ID{}) {
			saved.Pending = append(saved.Pending, rdb.Pending{
				Consumer: delivery.Consumer, ID: savedID(id), DeliveredAt: delivery.Time, Deliveries: uint64(delivery.Count),
			})
		}
		described.Groups = append(described.Groups, saved)
	}
	return described
}

func savedID(id stream.ID) rdb.StreamID {
	return rdb.StreamID{Millis: id.Milliseconds, Sequence: id.Sequence}
}

func loadedID(id rdb.StreamID) stream.ID {
	return stream.ID{Milliseconds: id.Millis, Sequence: id.Sequence}
}

// Builder puts a value together from its pieces. It touches no keyspace until
// Store, so it needs no lock.
type Builder struct {
	Limits *datatype.Limits

	text   []byte
	object datatype.Object
}

// maxKeptText is the largest buffer that a Builder keeps from key to key.
const maxKeptText = 1 << 20

// Add takes the next piece. A first piece starts a new value.
func (b *Builder) Add(piece *rdb.Piece) error {
	if piece.First {
		b.start(piece.Type)
	}
	added, expected := 0, len(piece.Elements)
	switch object := b.object.(type) {
	case nil:
		b.text = append(b.text, piece.Elements[0]...)
		return nil
	case *stream.Stream:
		return b.addToStream(object, piece)
	case *datatype.List:
		for _, element := range piece.Elements {
			object.Push(datatype.Right, element, b.Limits)
		}
		return nil
	case *datatype.Hash:
		added, expected = object.SetAll(piece.Elements, b.Limits), expected/2
	case *datatype.Set:
		for _, member := range piece.Elements {
			if object.Add(member, b.Limits) {
				added++
			}
		}
	case *datatype.SortedSet:
		for i, member := range piece.Elements {
			if object.Add(member, piece.Scores[i], b.Limits) {
				added++
			}
		}
	}
	if added != expected {
		return fmt.Errorf("%w: the %s has the same member twice", rdb.ErrCorrupt, piece.Type)
	}
	return nil
}

func (b *Builder) start(valueType rdb.Type) {
	if b.text = b.text[:0]; cap(b.text) > maxKeptText {
		b.text = nil
	}
	switch valueType {
	case rdb.TypeString:
		b.object = nil
	case rdb.TypeList:
		b.object = datatype.NewList()
	case rdb.TypeSet:
		b.object = datatype.NewSet()
	case rdb.TypeSortedSet:
		b.object = datatype.NewSortedSet()
	case rdb.TypeHash:
		b.object = datatype.NewHash()
	case rdb.TypeStream:
		b.object = stream.New()
	}
}

// addToStream relies on the reader, which has checked the order of the ids and
// puts a group before its consumers and a consumer before its pending entries.
func (b *Builder) addToStream(s *stream.Stream, piece *rdb.Piece) error {
	for _, entry := range piece.Entries {
		s.Append(loadedID(entry.ID), entry.Fields, b.Limits)
	}
	if meta := piece.Meta; meta != nil {
		s.SetMetadata(stream.Metadata{
			LastID: loadedID(meta.LastID), MaxDeletedID: loadedID(meta.MaxDeletedID), EntriesAdded: meta.EntriesAdded,
		})
	}
	for _, group := range piece.Groups {
		if _, created := s.CreateGroup([]byte(group.Name), loadedID(group.LastID), group.EntriesRead); !created {
			return fmt.Errorf("%w: the stream has group %.200q twice", rdb.ErrCorrupt, group.Name)
		}
	}
	for _, consumer := range piece.Consumers {
		group, _ := s.EditGroup([]byte(consumer.Group))
		if _, created := group.TouchConsumer([]byte(consumer.Name), consumer.SeenAt); !created {
			return fmt.Errorf("%w: group %.200q has consumer %.200q twice", rdb.ErrCorrupt, consumer.Group, consumer.Name)
		}
	}
	for _, pending := range piece.Pending {
		group, _ := s.EditGroup([]byte(pending.Group))
		name := []byte(pending.Consumer)
		consumer, _ := group.TouchConsumer(name, group.Consumer(name).SeenTime())
		group.Assign(loadedID(pending.ID), consumer, pending.DeliveredAt, int64(pending.Deliveries))
	}
	return nil
}

// Store puts the finished value under a key, replacing any that is there.
func (b *Builder) Store(keyspace *store.Keyspace, db int, key store.Key, expiry int64) *store.Entry {
	if b.object == nil {
		return keyspace.SetString(db, key, nil, b.text, expiry)
	}
	return keyspace.SetObject(db, key, b.object, expiry)
}
