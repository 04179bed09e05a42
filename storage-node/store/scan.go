package store

import (
	"hash/maphash"

	"shoal/internal/slot"
)

// A Cursor is a place in the walk over a database, slot by slot and within a
// slot in hash order. It is below 2^53 and means the same on every node:
//
//	slot (14 bits) | hash position (20 bits) | fingerprint of the hash seed (19 bits)
//
// Each process seeds its hash afresh. A cursor from another process has a
// foreign fingerprint and restarts its slot, which repeats keys but misses none.
type Cursor uint64

const (
	fingerprintBits = 19
	slotShift       = fingerprintBits + maximumDepth
	positions       = 1 << maximumDepth
)

var fingerprint = Cursor(maphash.String(seed, "cursor") >> (64 - fingerprintBits))

// Slot returns the slot at which the cursor stands, which is past the last for
// a number that Scan never returned.
func (c Cursor) Slot() int { return int(c >> slotShift) }

func (c Cursor) position() int {
	if c&(1<<fingerprintBits-1) != fingerprint {
		return 0
	}
	return int(c>>fingerprintBits) % positions
}

func cursorAt(slot, position int) Cursor {
	if position == 0 {
		return Cursor(slot) << slotShift
	}
	return Cursor(slot)<<slotShift | Cursor(position)<<fingerprintBits | fingerprint
}

// Scan visits about count keys from the cursor on, and returns where to go on,
// or 0 at the end. It stops early at a slot for which serves, if not nil, is
// false. A key that is present for a whole walk is visited. visit must not write.
func (k *Keyspace) Scan(db int, cursor Cursor, count int, serves func(slot int) bool, visit func(*Entry)) Cursor {
	position := cursor.position()
	for number := cursor.Slot(); number < slot.Count; number, position = number+1, 0 {
		if serves != nil && !serves(number) {
			return cursorAt(number, position)
		}
		t := k.table(db, number)
		if t == nil || t.count == 0 || k.hidden.Has(number) {
			continue
		}
		for position < positions {
			if count <= 0 {
				return cursorAt(number, position)
			}
			var visited int
			position, visited = t.scan(position, count, visit)
			count -= visited
		}
	}
	return 0
}

// scan visits the keys in a stretch of hashes that should hold about count of
// them, and that ends with the segment at the latest.
func (x *index) scan(from, count int, visit func(*Entry)) (to, visited int) {
	const shift = 32 - maximumDepth
	s := x.segmentFor(uint32(from) << shift)
	width := positions >> s.depth
	to = from&^(width-1) + width
	if count < int(s.count) {
		to = min(to, from+max(width*count/int(s.count), 1))
	}
	for c := range s.cells {
		if position := int(c.hash >> shift); from <= position && position < to {
			visit(c.entry)
			visited++
		}
	}
	return to, visited
}
