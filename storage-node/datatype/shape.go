package datatype

import (
	"bytes"
	"hash/maphash"
	"sync"
	"sync/atomic"
)

// Most small hashes are records: thousands have the same fields in the same
// order. Such a list of fields is a shape. It is stored once for the process, and
// a packed hash that has it keeps only the shape's number and its own values.
//
// A list becomes a shape once it has been seen often, so fields that are data,
// such as ids, make none. A packed hash has no pointer, and a snapshot reads it
// with no lock, so nothing can tell that a shape is unused. Shapes therefore stay,
// and their number is bounded. Beyond that bound, new kinds of hash stay flat.
const (
	maxShapes = 8192
	// The fields of a shape, with their lengths, take between these many bytes.
	smallestShape, largestShape = 12, 512
	// sightingsNeeded is how often a list must be seen to become a shape.
	sightingsNeeded = 16
)

// A shape is immutable.
type shape struct {
	fields []byte // each led by its length
	count  int
	number uint16 // its place in the registry
}

// A shapeRegistry is read without a lock.
type shapeRegistry struct {
	// places is a hash table with linear probing, which is never more than half full.
	places [2 * maxShapes]atomic.Pointer[shape]
	// sightings have a list's fingerprint and, in the lowest byte, how often it has been
	// seen. Lists that collide, and goroutines that race, only make a shape come later.
	sightings [1024]atomic.Uint32
	count     atomic.Int32
	adding    sync.Mutex
}

var (
	shapes    shapeRegistry
	shapeSeed = maphash.MakeSeed()
)

// shapeOf returns the shape of some pairs, or nil. It counts as a sighting.
func (r *shapeRegistry) shapeOf(flat pairs) *shape {
	var room [largestShape]byte
	fields := room[:0]
	for offset, end := 0, flat.end(); offset < end; {
		_, next := readString(flat, offset)
		if len(fields)+next-offset > largestShape {
			return nil
		}
		fields = append(fields, flat[offset:next]...)
		_, offset = readString(flat, next)
	}
	if len(fields) < smallestShape {
		return nil
	}
	hash := maphash.Bytes(shapeSeed, fields)
	if _, known := r.find(hash, fields); known != nil || r.count.Load() == maxShapes || !r.seenOften(hash) {
		return known
	}
	return r.add(hash, &shape{fields: bytes.Clone(fields), count: flat.len()})
}

// find returns the shape with these fields, or else the place where it belongs.
func (r *shapeRegistry) find(hash uint64, fields []byte) (place int, found *shape) {
	for ; ; hash++ {
		place = int(hash % uint64(len(r.places)))
		if found = r.places[place].Load(); found == nil || bytes.Equal(found.fields, fields) {
			return place, found
		}
	}
}

func (r *shapeRegistry) seenOften(hash uint64) bool {
	sighting, fingerprint := &r.sightings[hash%uint64(len(r.sightings))], uint32(hash>>32)&^0xff
	seen := uint32(1)
	if last := sighting.Load(); last&^0xff == fingerprint {
		seen = min(last&0xff+1, sightingsNeeded)
	}
	sighting.Store(fingerprint | seen)
	return seen == sightingsNeeded
}

func (r *shapeRegistry) add(hash uint64, s *shape) *shape {
	r.adding.Lock()
	defer r.adding.Unlock()
	place, known := r.find(hash, s.fields)
	if known != nil || r.count.Load() == maxShapes {
		return known
	}
	s.number = uint16(place)
	r.places[place].Store(s)
	r.count.Add(1)
	return s
}
