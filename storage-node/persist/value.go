package persist

import (
	"bytes"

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

// Value is a key with its expiry and value, apart from any keyspace.
type Value struct {
	rdb.Key
	text   []byte          // of a string
	object datatype.Object // of anything else
}

// ValueOf returns a view of an entry, which is valid for as long as the entry is.
func ValueOf(db int, entry *store.Entry) Value {
	key := rdb.Key{DB: db, Name: entry.Key(), Type: rdbTypes[entry.Kind()], ExpireAt: entry.Expiry()}
	return Value{key, entry.Value(), entry.Object()}
}

// Detach returns a copy that stays as it is when the key is written. The caller
// holds the key's stripe. Large collections share their memory, so this is cheap.
func (v Value) Detach() Value {
	v.Name, v.text = bytes.Clone(v.Name), bytes.Clone(v.text)
	if v.object != nil {
		v.object = v.object.Clone()
	}
	return v
}

// ParseDump builds the value in a payload of DUMP, for the given key. It needs no lock.
func ParseDump(key rdb.Key, payload []byte, limits *datatype.Limits) (Value, error) {
	built := builder{limits: limits}
	if err := rdb.ReadDump(payload, built.add); err != nil {
		return Value{}, err
	}
	if key.Type = rdb.TypeString; built.object != nil {
		key.Type = rdbTypes[built.object.Kind()]
	}
	return Value{key, built.text, built.object}, nil
}

// Put gives a value that is no key's view to a keyspace, in place of any other under its name.
func (v *Value) Put(keyspace *store.Keyspace) *store.Entry {
	built := builder{text: v.text, object: v.object}
	return built.put(keyspace, v.DB, store.KeyOf(v.Name), v.ExpireAt)
}

// Object returns the collection, or nil for a string.
func (v *Value) Object() datatype.Object { return v.object }

// WithObject returns the value with another collection of the same kind.
func (v *Value) WithObject(object datatype.Object) Value { return Value{Key: v.Key, object: object} }

// Size returns about how much memory the value takes.
func (v *Value) Size() int {
	if v.object != nil {
		return v.object.Size()
	}
	return len(v.text)
}

// AppendDump appends the value as DUMP returns it.
func (v *Value) AppendDump(dst []byte, compress bool) []byte {
	return rdb.AppendDump(dst, v.Type, compress, v.encode)
}

// encode gives up early once the destination has failed, so that cancelling a
// save does not have to wait for the end of a huge key.
func (v *Value) encode(e *rdb.Encoder) {
	switch object := v.object.(type) {
	case nil:
		e.String(v.text)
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
