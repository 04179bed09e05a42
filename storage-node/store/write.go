package store

import "shoal/storage-node/datatype"

// shared reports whether a snapshot may hold the entry of a key that is present.
func (k *Keyspace) shared(db int, key Key) bool { return k.table(db, key.Slot).sharesEntry(key) }

// Writable takes the entry that Get returned, and returns one whose Object may
// be changed in place if it is boxed: the same, or a copy if a snapshot holds it.
// After the change, call Resized.
func (k *Keyspace) Writable(db int, key Key, entry *Entry) *Entry {
	if entry.Boxed() && k.shared(db, key) {
		return k.put(db, key, entry.clone(k.bin(key), entry.Expiry()))
	}
	return entry
}

// Resized accounts for a change to the Object of a boxed, writable entry. If that
// has shrunk to well within what can be packed, a packed copy replaces the entry.
func (k *Keyspace) Resized(db int, key Key, entry *Entry) {
	box := entry.box()
	if packing, ok := datatype.Measure(box.object, datatype.MaxPacked/2); ok {
		k.setPacked(db, key, nil, &packing, box.expiry)
	} else if size := box.object.Size(); size != box.size {
		e := k.edit(db, key.Slot)
		e.bytes += size - box.size
		box.size = size
		e.finish(NoExpiry)
	}
}

// reusable reports whether a packed entry may be given a new value and this expiry in place.
func (k *Keyspace) reusable(db int, key Key, entry *Entry, expiry int64) bool {
	return (expiry == NoExpiry || entry.flags&flagExpiry != 0) && !k.shared(db, key)
}

// SetString stores a copy of value. old is what Get returns for the key; where
// the value fits there, nothing is allocated.
func (k *Keyspace) SetString(db int, key Key, old *Entry, value []byte, expiry int64) *Entry {
	if old != nil && old.flags&(flagBoxed|flagRaw|formMask) == 0 && k.reusable(db, key, old, expiry) && old.resizeString(len(value)) {
		copy(old.packedValue(), value)
		return k.SetExpiry(db, key, old, expiry)
	}
	entry := newPacked(k.bin(key), key.Name, len(value), expiry, 0)
	copy(entry.packedValue(), value)
	return k.put(db, key, entry)
}

// GrowString returns a writable raw string of at least length bytes, padded
// with zeros. old is what Get returns for the key: a string, or nil.
func (k *Keyspace) GrowString(db int, key Key, old *Entry, length int) *Entry {
	var value []byte
	expiry := NoExpiry
	if old != nil {
		value, expiry = old.Value(), old.Expiry()
		length = max(length, len(value))
		// A raw string never shrinks, so its spare bytes are still zero.
		if old.Raw() && !k.shared(db, key) && old.resizeString(length) {
			return old
		}
	}
	entry := newPacked(k.bin(key), key.Name, length, expiry, flagRaw)
	copy(entry.packedValue(), value)
	return k.put(db, key, entry)
}

// SetPacked stores a copy of a collection, as SetString does of a string. It
// does nothing and reports false if the collection cannot be packed.
func (k *Keyspace) SetPacked(db int, key Key, old *Entry, object datatype.Object, expiry int64) (_ *Entry, ok bool) {
	packing, ok := datatype.Measure(object, datatype.MaxPacked)
	if !ok {
		return nil, false
	}
	return k.setPacked(db, key, old, &packing, expiry), true
}

func (k *Keyspace) setPacked(db int, key Key, old *Entry, packing *datatype.Packing, expiry int64) *Entry {
	if old != nil && old.form() != 0 && k.reusable(db, key, old, expiry) && old.resizeCollection(packing.Form, packing.Length) {
		packing.Write(old.packedValue())
		return k.SetExpiry(db, key, old, expiry)
	}
	entry := newPacked(k.bin(key), key.Name, packing.Length, expiry, uint8(packing.Form))
	packing.Write(entry.packedValue())
	return k.put(db, key, entry)
}

// SetObject stores a stream or collection, which the keyspace then owns. A small
// collection is packed, so later changes to the object do not reach the key.
func (k *Keyspace) SetObject(db int, key Key, object datatype.Object, expiry int64) *Entry {
	if entry, ok := k.SetPacked(db, key, nil, object, expiry); ok {
		return entry
	}
	return k.put(db, key, newBoxed(string(key.Name), object, expiry))
}

// SetExpiry changes the expiry of the entry that Get returned, and returns the
// key's entry afterwards.
func (k *Keyspace) SetExpiry(db int, key Key, entry *Entry, expiry int64) *Entry {
	if entry.Expiry() == expiry {
		return entry
	}
	if !k.reusable(db, key, entry, expiry) {
		return k.put(db, key, entry.clone(k.bin(key), expiry))
	}
	e := k.edit(db, key.Slot)
	*entry.expiryField() = expiry
	s := e.writableSegment(key.hash)
	i, _ := s.find(key)
	e.setExpiry(s, i, expiry)
	e.finish(expiry)
	return entry
}
