package twemproxy

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
)

// The distributions.
const (
	ketama = "ketama"
	modula = "modula"
	// Random gives a key no particular server.
	Random = "random"
)

// digestsPerServer is how many MD5 digests, of four points each, a server of
// average weight gets under ketama.
const digestsPerServer = 40

// Ring places keys on the live servers of a pool. It never changes.
//
// Every distribution turns a key into a number, and the key goes to the first
// point at or after it. Under ketama the points are scattered over all 32-bit
// numbers. Otherwise they lie side by side, and the number is taken modulo their span.
type Ring struct {
	hash    hash // nil for Random
	widen   widening
	tag     string
	span    uint64 // 0 for ketama
	points  []uint64
	servers []int // of each point
}

// Ring returns the placement with the ejected servers left out. Their indexes in
// p.Servers are the map's keys, and at least one server must remain.
func (p *Pool) Ring(ejected map[int]bool) *Ring {
	ring := &Ring{hash: hashes[p.Hash], widen: unsigned, tag: p.HashTag}
	if p.SignedBytes {
		ring.widen = signed
	}
	var live []int
	for index := range p.Servers {
		if !ejected[index] {
			live = append(live, index)
		}
	}
	if p.Distribution == ketama {
		ring.scatter(p.Servers, live)
		return ring
	}
	for _, index := range live {
		width := p.Servers[index].Weight
		if p.Distribution == Random {
			ring.hash, width = nil, 1
		}
		ring.span += uint64(width)
		ring.points, ring.servers = append(ring.points, ring.span-1), append(ring.servers, index)
	}
	return ring
}

func (r *Ring) scatter(servers []Server, live []int) {
	type point struct {
		place  uint32
		server int
	}
	var points []point
	total := 0
	for _, index := range live {
		total += servers[index].Weight
	}
	for _, index := range live {
		// Single precision matters: its rounding costs some servers a digest.
		share := float32(servers[index].Weight) / float32(total)
		for number := range int(float32(float32(share*digestsPerServer) * float32(len(live)))) {
			digest := md5.Sum(fmt.Appendf(nil, "%s-%d", servers[index].Name, number))
			for quarter := range slices.Chunk(digest[:], 4) {
				points = append(points, point{binary.LittleEndian.Uint32(quarter), index})
			}
		}
	}
	slices.SortStableFunc(points, func(a, b point) int { return cmp.Compare(a.place, b.place) })
	for _, point := range points {
		r.points, r.servers = append(r.points, uint64(point.place)), append(r.servers, point.server)
	}
}

// ServerOf returns the index in the pool's Servers of the server for key. It allocates nothing.
func (r *Ring) ServerOf(key []byte) int {
	var number uint64
	if r.hash == nil {
		number = rand.Uint64()
	} else if len(key) > 0 {
		number = uint64(r.hash(r.hashedPart(key), r.widen))
	}
	if r.span != 0 {
		number %= r.span
	}
	at, _ := slices.BinarySearch(r.points, number)
	if at == len(r.points) {
		at = 0
	}
	return r.servers[at]
}

func (r *Ring) hashedPart(key []byte) []byte {
	if r.tag == "" {
		return key
	}
	if open := bytes.IndexByte(key, r.tag[0]); open >= 0 {
		if length := bytes.IndexByte(key[open+1:], r.tag[1]); length > 0 {
			return key[open+1:][:length]
		}
	}
	return key
}
