package datatype

import "hash/maphash"

// split shares the pairs of a bucket between two, by the next bit of their hashes.
func (t *table) split(id uint32) {
	old := *t.bucket(id)
	if old.depth == t.depth {
		t.resizeDirectory(t.depth + 1)
	}
	var halves [2]bucket
	for bit := range halves {
		halves[bit] = bucket{
			block: newBlock(old.len()*5/8, len(old.data)*5/8),
			stamp: t.stamp(), prefix: old.prefix<<1 | uint32(bit), depth: old.depth + 1,
		}
	}
	for index := range old.len() {
		key, _ := old.at(index)
		half := &halves[maphash.Bytes(t.seed, key)>>(63-old.depth)&1]
		half.take(half.len(), &old.block, index)
	}
	if old.depth+1 == t.depth {
		t.deepest += 2
	}
	t.setBucket(id, halves[0])
	t.point(t.appendBucket(halves[1]))
}

// merge joins a bucket with the other half of its split, if they hold little enough.
func (t *table) merge(id uint32) bool {
	b := t.bucket(id)
	if b.depth == 0 || b.len() > mergeThreshold/2 {
		return false
	}
	siblingID := t.directory[(b.prefix^1)<<(t.depth-b.depth)]
	sibling := t.bucket(siblingID)
	if sibling.depth != b.depth || b.len()+sibling.len() > mergeThreshold {
		return false
	}
	joined := bucket{
		block: newBlock(b.len()+sibling.len(), len(b.data)+len(sibling.data)),
		stamp: t.stamp(), prefix: b.prefix >> 1, depth: b.depth - 1,
	}
	for _, half := range [...]*bucket{b, sibling} {
		for index, current := range half.slots {
			joined.take(joined.seek(current.tag()), &half.block, index)
		}
	}
	if b.depth == t.depth {
		t.deepest -= 2
	}
	kept := min(id, siblingID)
	t.setBucket(kept, joined)
	t.point(kept)
	t.dropBucket(max(id, siblingID))
	return true
}

func (t *table) setBucket(id uint32, replacement bucket) {
	b := &t.writablePage(id).buckets[id%pageCapacity]
	t.bytes += replacement.size() - b.size()
	*b = replacement
}

func (t *table) appendBucket(b bucket) (id uint32) {
	id = uint32(t.buckets)
	t.buckets++
	if id%pageCapacity == 0 {
		t.pages = append(reserve(t.pages, 1), page{stamp: t.stamp()})
	}
	p := t.writablePage(id)
	before := cap(p.buckets)
	if len(p.buckets) == before {
		p.buckets = append(make([]bucket, 0, max(1, 2*before)), p.buckets...)
	}
	p.buckets = append(p.buckets, b)
	t.bytes += (cap(p.buckets)-before)*bucketSize + b.size()
	return id
}

// dropBucket frees a bucket, and gives its number to the last one.
func (t *table) dropBucket(id uint32) {
	t.buckets--
	last := uint32(t.buckets)
	if id != last {
		t.setBucket(id, *t.bucket(last))
		t.point(id)
	}
	t.setBucket(last, bucket{})
	p := t.writablePage(last)
	p.buckets = p.buckets[:len(p.buckets)-1]
	if len(p.buckets) == 0 {
		t.bytes -= cap(p.buckets) * bucketSize
		*p = page{}
		t.pages = trim(t.pages[:len(t.pages)-1])
	}
}

// point makes the directory lead to a bucket for all of its prefix.
func (t *table) point(id uint32) {
	if mine := t.stamp(); t.directoryStamp != mine {
		t.directory, t.directoryStamp = duplicate(t.directory), mine
	}
	b := t.bucket(id)
	spare := t.depth - b.depth
	entries := t.directory[b.prefix<<spare:][:1<<spare]
	for index := range entries {
		entries[index] = id
	}
}

func (t *table) shrinkDirectory() {
	if t.deepest > 0 {
		return
	}
	t.resizeDirectory(t.depth - 1)
	for index := 0; index+1 < len(t.directory); index += 2 {
		if t.directory[index] != t.directory[index+1] {
			t.deepest += 2
		}
	}
	t.deepest = max(t.deepest, 1)
}

// resizeDirectory doubles or halves the directory, which has about one entry for 64 keys.
func (t *table) resizeDirectory(depth uint8) {
	directory := make([]uint32, 1<<depth)
	for index := range directory {
		directory[index] = t.directory[index<<t.depth>>depth]
	}
	t.directory, t.directoryStamp, t.depth, t.deepest = directory, t.stamp(), depth, 0
}
