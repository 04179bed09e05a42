package datatype

import "hash/maphash"

// A scan walks the keys in the order of their position, the top 32 bits of the
// hash. Splits and merges do not change that order, so a key that is there all
// along is returned exactly once.
//
// Positions mean nothing under another seed, as after a migration, a failover
// or a restart. So the cursor also carries a fingerprint of the seed, and a scan
// that meets another starts again: it may repeat keys, but it misses none. It
// does so maxRestarts times at most, so that it ends even if the key is replaced
// between any two calls.
//
//	cursor = fingerprint (17 bits) | restarts (3 bits) | position (32 bits)
const (
	positionBits    = 32
	restartBits     = 3
	fingerprintBits = 17
	maxRestarts     = 1<<restartBits - 1
)

// scan visits about count pairs, and returns the cursor to go on from, or 0 at the end.
func (t *table) scan(cursor uint64, count int, visit func(key, value []byte)) uint64 {
	fingerprint := maphash.String(t.seed, "cursor") >> (64 - fingerprintBits)
	position, restarts := cursor&(1<<positionBits-1), cursor>>positionBits&maxRestarts
	if cursor != 0 && cursor>>(positionBits+restartBits) != fingerprint && restarts < maxRestarts {
		position = 0
		restarts++
	}
	for count = max(count, 1); count > 0; {
		b := t.bucket(t.directory[position>>(positionBits-t.depth)])
		span := uint64(1) << (positionBits - b.depth)
		end := (uint64(b.prefix) + 1) * span
		if count < b.len() {
			// Aim a little past count: falling short costs another pass over the bucket.
			end = min(end, position+1+span*uint64(count+2)/uint64(b.len()))
		}
		for index := range b.len() {
			key, value := b.at(index)
			if own := maphash.Bytes(t.seed, key) >> (64 - positionBits); position <= own && own < end {
				visit(key, value)
				count--
			}
		}
		if position = end; position == 1<<positionBits {
			return 0
		}
	}
	return (fingerprint<<restartBits|restarts)<<positionBits | position
}
