package persist

import (
	"shoal/internal/rdb"
	"shoal/storage-node/datatype"
	"shoal/storage-node/store"
)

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
