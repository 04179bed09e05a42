package proxy

import "hash/maphash"

// guard keeps a client's requests from overtaking one that has several keys.
//
// Two requests for the same single key share their fate: if a node refuses the
// first, it refuses the second. But a node may refuse a request for the sake of
// one key, and then run a later request for another of its keys. So while a
// request with several keys is under way, its keys are noted here, and a later
// request that touches one waits, unless both only read.
//
// The sets are of hashes. A collision makes a request wait for nothing.
type guard struct {
	requests      int
	hasWrites     bool
	read, written [guardBits / 64]uint64
}

const guardBits = 8192

var guardSeed = maphash.MakeSeed()

func guardPlace(key []byte) (word, bit uint64) {
	hash := maphash.Bytes(guardSeed, key) % guardBits
	return hash / 64, 1 << (hash % 64)
}

func (g *guard) forbids(key []byte, write bool) bool {
	word, bit := guardPlace(key)
	return g.written[word]&bit != 0 || write && g.read[word]&bit != 0
}

func (g *guard) forbidsAny(keys [][]byte, write bool) bool {
	if !write && !g.hasWrites {
		return false
	}
	for _, key := range keys {
		if g.forbids(key, write) {
			return true
		}
	}
	return false
}

// guardKeys marks r as having several keys, and guards them until it is answered.
func (c *client) guardKeys(r *request, keys [][]byte) {
	if c.guard == nil {
		c.guard = c.worker.freeGuards.get()
	}
	g := c.guard
	r.severalKeys = true
	g.requests++
	set := &g.read
	if r.write {
		set, g.hasWrites = &g.written, true
	}
	for _, key := range keys {
		word, bit := guardPlace(key)
		set[word] |= bit
	}
}

func (c *client) unguard() {
	if c.guard.requests--; c.guard.requests == 0 {
		*c.guard = guard{}
		c.worker.freeGuards.put(c.guard, 256)
		c.guard = nil
	}
}
