package store

// WarmBatch is the most keys that Warm takes.
const WarmBatch = 16

// Warm loads into the processor's cache what looking up these keys will read.
//
// A lookup is a chain of three loads (table, cell, entry) that each miss the
// cache in a keyspace of any size. Here each link is loaded for all the keys in
// one short loop, so that the processor waits for them together. The result is
// only there to keep the compiler from dropping the loads.
func (k *Keyspace) Warm(db int, keys []Key) (sum uint32) {
	var (
		segments [WarmBatch]*segment
		hashes   [WarmBatch]uint32
		entries  [WarmBatch]*Entry
		count    int
	)
	for i := range keys {
		if t := k.table(db, keys[i].Slot); t != nil {
			segments[count], hashes[count] = t.segmentFor(keys[i].hash), keys[i].hash
			count++
		}
	}
	for i, s := range segments[:count] {
		if s.pairs != nil {
			sum += s.hash(s.home(hashes[i]))
		}
	}
	for i, s := range segments[:count] {
		entries[i] = s.guess(hashes[i])
	}
	for _, e := range entries[:count] {
		if e != nil {
			sum += uint32(e.flags)
		}
	}
	for _, e := range entries[:count] {
		if e != nil && !e.Boxed() {
			if value := e.packedValue(); len(value) > 0 {
				sum += uint32(value[min(len(value), cacheLine)-1])
			}
		}
	}
	return sum
}

const cacheLine = 64

// guess returns the first entry that has this hash, or nil, without loading it.
func (s *segment) guess(hash uint32) *Entry {
	if s.pairs == nil {
		return nil
	}
	for i := s.home(hash); ; i = s.next(i) {
		if e := s.entry(i); e == nil || s.hash(i)&^inherited == hash {
			return e
		}
	}
}
