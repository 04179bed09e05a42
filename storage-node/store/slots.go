package store

import (
	"iter"

	"shoal/internal/slot"
)

// Usage counts the keys of a database or a slot.
type Usage struct {
	Keys     int
	Volatile int // keys with an expiry
	Bytes    int
}

// Usage returns the figures of a database, without its hidden slots.
func (k *Keyspace) Usage(db int) Usage {
	var u Usage
	for i := range k.stripes {
		if p := k.stripes[i].databases[db]; p != nil {
			u = Usage{u.Keys + p.count, u.Volatile + p.volatile, u.Bytes + p.bytes}
		}
	}
	for hidden := range k.hidden.All() {
		h := k.SlotUsage(db, hidden)
		u = Usage{u.Keys - h.Keys, u.Volatile - h.Volatile, u.Bytes - h.Bytes}
	}
	return u
}

// SlotUsage returns the figures of one slot in one database.
func (k *Keyspace) SlotUsage(db, slot int) Usage {
	if t := k.table(db, slot); t != nil {
		return Usage{t.count, t.volatile, t.bytes}
	}
	return Usage{}
}

// SlotEntries yields the keys of one slot. The caller must not write meanwhile.
func (k *Keyspace) SlotEntries(db, slot int) iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		if t := k.table(db, slot); t != nil {
			t.entries(yield)
		}
	}
}

// DropSlot removes a slot's keys from every database in constant time, and
// returns how many there were. The collector frees them in the background.
func (k *Keyspace) DropSlot(slot int) (keys int) {
	for db := range k.Databases() {
		if t := k.table(db, slot); t != nil && t.count > 0 {
			keys += t.count
			e := k.edit(db, slot)
			e.index = index{}
			e.finish(NoExpiry)
		}
	}
	return keys
}

// Flush empties a database, hidden slots included, in constant time.
func (k *Keyspace) Flush(db int) {
	for i := range k.stripes {
		if s := &k.stripes[i]; s.databases[db] != nil {
			k.account(s, -s.databases[db].bytes)
			s.databases[db] = nil
		}
	}
}

// Swap exchanges two databases.
func (k *Keyspace) Swap(a, b int) {
	for i := range k.stripes {
		databases := k.stripes[i].databases
		databases[a], databases[b] = databases[b], databases[a]
	}
}

// Replace discards every key and takes over those of other, which must have as
// many databases and must not be used again.
func (k *Keyspace) Replace(other *Keyspace) {
	for i := range k.stripes {
		copy(k.stripes[i].databases, other.stripes[i].databases)
		k.stripes[i].unreported = other.stripes[i].unreported
	}
	k.bytes.Store(other.bytes.Load())
}

// SetHidden names the slots that are being imported. Their keys can be read and
// written by name, and snapshots hold them, but they are left out of Usage,
// Scan, Sample and Sweep.
func (k *Keyspace) SetHidden(slots slot.Set) { k.hidden = slots }

// Hidden returns what SetHidden was last given. Any one stripe's lock suffices.
func (k *Keyspace) Hidden() *slot.Set { return &k.hidden }
