package datatype

import (
	"hash/maphash"
	"unsafe"
)

// A table maps keys to values by extendible hashing. The top bits of a key's
// hash index the directory, which names a bucket. A full bucket splits on its
// next bit and two sparse ones merge, so no write moves more than one bucket's
// pairs, and the table stays balanced even when a scan deletes in hash order.
// Within a bucket, pairs are sorted by 16 other bits of the hash, their tag.
//
// Buckets are numbered without gaps, which makes random picks uniform, and lie
// in pages. Clone copies only the list of pages; the directory, a page and a
// bucket are each copied when first written.
//
// Each table has its own seed. With a common one, keys copied from a scan of
// another table would all share their top bits.
type table struct {
	owner
	seed           maphash.Seed
	directory      []uint32
	directoryStamp stamp
	depth          uint8 // the directory has 1<<depth entries
	deepest        int   // buckets that use all of depth
	pages          []page
	buckets        int
	count          int
	bytes          int // held by pages, buckets and long strings
}

type page struct {
	stamp   stamp
	buckets []bucket
}

// bucket holds the keys whose hash starts with the depth bits of prefix.
type bucket struct {
	block
	stamp  stamp
	prefix uint32
	depth  uint8
}

const (
	pageCapacity = 64
	bucketSize   = int(unsafe.Sizeof(bucket{}))
	// mergeThreshold is well under a full bucket, so that a merge is not soon undone.
	mergeThreshold = blockCapacity / 2
)

func newTable() *table {
	t := &table{seed: maphash.MakeSeed(), directory: []uint32{0}, deepest: 1}
	t.appendBucket(bucket{})
	return t
}

func (t *table) clone() *table {
	other := &table{
		seed: t.seed, directory: t.directory, depth: t.depth, deepest: t.deepest,
		pages: duplicate(t.pages), buckets: t.buckets, count: t.count, bytes: t.bytes,
	}
	t.disown()
	other.disown()
	return other
}

func (t *table) size() int {
	return heapSize(unsafe.Sizeof(*t)) + 4*cap(t.directory) + cap(t.pages)*int(unsafe.Sizeof(page{})) + t.bytes
}

func (t *table) bucket(id uint32) *bucket {
	return &t.pages[id/pageCapacity].buckets[id%pageCapacity]
}

// place is where a key is, or where it would go.
type place struct {
	hash  uint64
	id    uint32
	index int
	found bool
}

func (t *table) find(key []byte) place {
	hash := maphash.Bytes(t.seed, key)
	id := t.directory[hash>>(64-t.depth)]
	b, tag := t.bucket(id), uint16(hash)
	index := b.seek(tag)
	for ; index < b.len() && b.slots[index].tag() == tag; index++ {
		if candidate, _ := b.read(b.slots[index].offset()); string(candidate) == string(key) {
			return place{hash, id, index, true}
		}
	}
	return place{hash, id, index, false}
}

// seek returns the index of the first tag that is not below tag. Tags are spread evenly, so it starts close.
func (b *block) seek(tag uint16) int {
	slots := b.slots
	index := int(tag) * len(slots) >> 16
	for index > 0 && slots[index-1].tag() >= tag {
		index--
	}
	for index < len(slots) && slots[index].tag() < tag {
		index++
	}
	return index
}

func (t *table) at(where place) (key, value []byte) { return t.bucket(where.id).at(where.index) }

// insert adds a key that find did not find, and returns it in retained form.
func (t *table) insert(where place, key, value []byte) []byte {
	for t.bucket(where.id).len() == blockCapacity {
		t.split(where.id)
		where = t.find(key)
	}
	key, value = retain(key), retain(value)
	b := t.writable(where.id)
	before := b.size()
	b.insert(where.index, uint16(where.hash), key, value)
	t.bytes += b.size() - before + longSize(key) + longSize(value)
	t.count++
	return key
}

func (t *table) replace(where place, value []byte) {
	value = retain(value)
	b := t.writable(where.id)
	_, old := b.at(where.index)
	before := b.size() + longSize(old)
	b.replace(where.index, value)
	t.bytes += b.size() + longSize(value) - before
}

func (t *table) remove(where place) {
	b := t.writable(where.id)
	key, value := b.at(where.index)
	before := b.size() + longSize(key) + longSize(value)
	b.remove(where.index)
	t.bytes += b.size() - before
	t.count--
	for t.merge(t.directory[where.hash>>(64-t.depth)]) {
		t.shrinkDirectory()
	}
}

func (t *table) each(yield func(key, value []byte) bool) {
	for id := range uint32(t.buckets) {
		b := t.bucket(id)
		for index := range b.len() {
			if !yield(b.at(index)) {
				return
			}
		}
	}
}

// writable returns a bucket whose pairs may be changed.
func (t *table) writable(id uint32) *bucket {
	b := t.bucket(id)
	if mine := t.stamp(); b.stamp != mine {
		b = &t.writablePage(id).buckets[id%pageCapacity]
		b.block, b.stamp = b.clone(), mine
	}
	return b
}

// writablePage returns the page of a bucket, whose buckets may be replaced.
func (t *table) writablePage(id uint32) *page {
	p := &t.pages[id/pageCapacity]
	if mine := t.stamp(); p.stamp != mine {
		p.buckets, p.stamp = duplicate(p.buckets), mine
	}
	return p
}
