// Package store is the keyspace: a hash table for each database and slot, with
// expiry times, memory accounting and point-in-time snapshots.
//
// It has no clock and decides no policy. An expired key stays until a caller
// deletes it. Slots are grouped in stripes, and a caller must hold the lock of
// each stripe that it touches (see Locks); methods that name no key or stripe
// need them all. A keyspace that only one goroutine knows needs no locks.
package store

import (
	"hash/maphash"
	"sync/atomic"

	"shoal/internal/slot"
)

// Key is a key's name together with where it lives.
type Key struct {
	Name []byte
	Slot int
	hash uint32
}

var seed = maphash.MakeSeed()

// KeyOf locates a key. The result aliases name.
func KeyOf(name []byte) Key { return KeyIn(slot.Of(name), name) }

// KeyIn is KeyOf for a caller that already knows the slot.
func KeyIn(slot int, name []byte) Key {
	return Key{Name: name, Slot: slot, hash: uint32(maphash.Bytes(seed, name)) &^ inherited}
}

// Keyspace holds the keys of every database.
type Keyspace struct {
	stripes [Stripes]stripe
	hidden  slot.Set
	_       [64]byte // keeps the counter, which every loop writes, apart
	bytes   atomic.Int64
}

type stripe struct {
	databases  []*partition // made on first write
	unreported int          // bytes not yet added to Keyspace.bytes
	sweep      int          // where the search for expired keys goes on
	bin        bin
	_          [8]byte // fills the last cache line
}

const slotsPerStripe = slot.Count / Stripes

// A partition is the share of one database that falls in one stripe.
type partition struct {
	count    int
	volatile int
	bytes    int
	earliest int64 // no key here expires before this
	// tables have an allocation of their own, which aligns them with cache lines.
	tables *[slotsPerStripe]table
	_      [24]byte // fills a cache line
}

// reportBytes is how far a stripe's memory may drift before the total is
// updated, which keeps the loops from contending for one counter.
const reportBytes = 1 << 10

// New returns an empty keyspace.
func New(databases int) *Keyspace {
	k := &Keyspace{}
	for i := range k.stripes {
		k.stripes[i].databases = make([]*partition, databases)
	}
	return k
}

// Databases returns the number of databases. It needs no lock.
func (k *Keyspace) Databases() int { return len(k.stripes[0].databases) }

// Bytes returns the memory that keys, values and tables take, to within 64 KiB.
// It needs no lock.
func (k *Keyspace) Bytes() int64 { return max(k.bytes.Load(), 0) }

// table returns the table of a slot, or nil if its partition was never written.
func (k *Keyspace) table(db, slot int) *table {
	if p := k.stripes[StripeOf(slot)].databases[db]; p != nil {
		return &p.tables[slot/Stripes]
	}
	return nil
}

// An edit is a change to one table in progress. It carries the table's figures
// from before, so that finishing it can pass the differences up.
type edit struct {
	*table
	keyspace                                 *Keyspace
	stripe                                   *stripe
	partition                                *partition
	countBefore, volatileBefore, bytesBefore int
}

func (k *Keyspace) edit(db, slot int) edit {
	s := &k.stripes[StripeOf(slot)]
	if s.databases[db] == nil {
		s.databases[db] = &partition{tables: new([slotsPerStripe]table)}
	}
	p := s.databases[db]
	t := &p.tables[slot/Stripes]
	return edit{t, k, s, p, t.count, t.volatile, t.bytes}
}

// finish ends an edit that stored the given expiry, or NoExpiry.
func (e *edit) finish(expiry int64) {
	p := e.partition
	p.count += e.count - e.countBefore
	p.volatile += e.volatile - e.volatileBefore
	p.bytes += e.bytes - e.bytesBefore
	if expiry != NoExpiry && expiry < p.earliest {
		p.earliest = expiry
	}
	e.keyspace.account(e.stripe, e.bytes-e.bytesBefore)
}

func (k *Keyspace) account(s *stripe, bytes int) {
	if s.unreported += bytes; s.unreported > reportBytes || s.unreported < -reportBytes {
		k.bytes.Add(int64(s.unreported))
		s.unreported = 0
	}
}

func (k *Keyspace) bin(key Key) *bin { return &k.stripes[StripeOf(key.Slot)].bin }

func (k *Keyspace) put(db int, key Key, entry *Entry) *Entry {
	e := k.edit(db, key.Slot)
	e.put(key, entry, &e.stripe.bin)
	e.finish(entry.Expiry())
	return entry
}

// Get returns a key's entry for reading, or nil.
func (k *Keyspace) Get(db int, key Key) *Entry {
	if t := k.table(db, key.Slot); t != nil {
		return t.get(key)
	}
	return nil
}

// Delete removes a key and reports whether it was there.
func (k *Keyspace) Delete(db int, key Key) bool {
	if k.table(db, key.Slot) == nil {
		return false
	}
	e := k.edit(db, key.Slot)
	removed := e.delete(key, &e.stripe.bin)
	e.finish(NoExpiry)
	return removed
}
