package persist

import (
	"fmt"

	"shoal/internal/rdb"
	"shoal/storage-node/datatype"
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

// builder puts a value together from its pieces. It touches no keyspace until
// put, so it needs no lock.
type builder struct {
	limits *datatype.Limits

	text   []byte
	object datatype.Object
}

// maxKeptText is the largest buffer that a builder keeps from key to key.
const maxKeptText = 1 << 20

// add takes the next piece. A first piece starts a new value.
func (b *builder) add(piece *rdb.Piece) error {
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
			object.Push(datatype.Right, element, b.limits)
		}
		return nil
	case *datatype.Hash:
		added, expected = object.SetAll(piece.Elements, b.limits), expected/2
	case *datatype.Set:
		for _, member := range piece.Elements {
			if object.Add(member, b.limits) {
				added++
			}
		}
	case *datatype.SortedSet:
		for i, member := range piece.Elements {
			if object.Add(member, piece.Scores[i], b.limits) {
				added++
			}
		}
	}
	if added != expected {
		return fmt.Errorf("%w: the %s has the same member twice", rdb.ErrCorrupt, piece.Type)
	}
	return nil
}

func (b *builder) start(valueType rdb.Type) {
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
func (b *builder) addToStream(s *stream.Stream, piece *rdb.Piece) error {
	for _, entry := range piece.Entries {
		s.Append(loadedID(entry.ID), entry.Fields, b.limits)
	}
	if meta := piece.Meta; meta != nil {
		s.SetMetadata(stream.Metadata{
			LastID: loadedID(meta.LastID), MaxDeletedID: loadedID(meta.MaxDeletedID), EntriesAdded: meta.EntriesAdded,
		})
	}
	for _, group := range piece.Groups {
		if _, created := s.CreateGroup([]byte(group.Name), loadedID(group.LastID), max(group.EntriesRead, stream.UnknownEntriesRead)); !created {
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

// put puts the finished value under a key, replacing any that is there.
func (b *builder) put(keyspace *store.Keyspace, db int, key store.Key, expiry int64) *store.Entry {
	if b.object == nil {
		return keyspace.SetString(db, key, nil, b.text, expiry)
	}
	return keyspace.SetObject(db, key, b.object, expiry)
}

// set is put for a command, which then reports the change.
func (b *builder) set(c *engine.Call, name []byte, expiry int64) *store.Entry {
	if b.object == nil {
		return c.SetString(name, c.Find(name), b.text, expiry)
	}
	return c.SetObject(name, b.object, expiry)
}
