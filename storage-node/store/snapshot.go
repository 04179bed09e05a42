package store

import (
	"iter"

	"shoal/internal/slot"
)

// Snapshot is the keyspace, or some of its slots, at one instant. It stands in
// for Redis's fork: its owner reads it with no lock and at any pace, while
// writers copy what they would change. Any number may be open at once.
//
// One goroutine at a time may use a snapshot, and must Close it.
type Snapshot struct {
	databases [][]frozenTable
	usage     []Usage
}

type frozenTable struct {
	index
	slot   int
	source *table // nil once released
}

// Snapshot freezes the given slots, or all of them if slots is nil. Its cost
// follows the number of slots, not of keys.
func (k *Keyspace) Snapshot(slots *slot.Set) *Snapshot {
	s := &Snapshot{databases: make([][]frozenTable, k.Databases()), usage: make([]Usage, k.Databases())}
	for db := range s.databases {
		capacity := 0
		for i := range k.stripes {
			if p := k.stripes[i].databases[db]; p != nil {
				capacity += min(p.count, slotsPerStripe)
			}
		}
		if capacity == 0 {
			continue
		}
		if slots != nil {
			capacity = min(capacity, slots.Len())
		}
		s.databases[db] = make([]frozenTable, 0, capacity)
		for number := range slot.Count {
			if t := k.table(db, number); t != nil && t.count > 0 && (slots == nil || slots.Has(number)) {
				s.freeze(db, number, t)
			}
		}
	}
	return s
}

func (s *Snapshot) freeze(db, slot int, t *table) {
	t.generation++
	t.readers.Add(1)
	s.databases[db] = append(s.databases[db], frozenTable{t.index, slot, t})
	u := s.usage[db]
	s.usage[db] = Usage{u.Keys + t.count, u.Volatile + t.volatile, u.Bytes + t.bytes}
}

// Databases returns the number of databases.
func (s *Snapshot) Databases() int { return len(s.databases) }

// Usage returns the figures of a database as they were.
func (s *Snapshot) Usage(db int) Usage { return s.usage[db] }

// Drain yields the slot and entry of each key of a database, in slot order and
// expired keys included. It lets go of each slot as it leaves it, so that writers
// stop copying and memory comes back early. So a database can be drained once,
// and an entry must not be used after the loop has moved to the next.
func (s *Snapshot) Drain(db int) iter.Seq2[int, *Entry] {
	return func(yield func(int, *Entry) bool) {
		for i := range s.databases[db] {
			t := &s.databases[db][i]
			for entry := range t.entries {
				if !yield(t.slot, entry) {
					return
				}
			}
			t.release()
		}
	}
}

// Close lets go of whatever was not drained. It may be called twice.
func (s *Snapshot) Close() {
	for _, tables := range s.databases {
		for i := range tables {
			tables[i].release()
		}
	}
}

func (t *frozenTable) release() {
	if t.source != nil {
		t.source.readers.Add(-1)
		*t = frozenTable{}
	}
}
