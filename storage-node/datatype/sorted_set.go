package datatype

import (
	"bytes"
	"iter"
	"math"
	"unsafe"
)

// SortedSet is a set of members ordered by score, then by their bytes. Ranks count from 0.
//
// While it is flat, its pairs are in that order. A large one has a table from
// member to score, and a tree for the order.
type SortedSet struct {
	dictionary
	order *tree
}

// NewSortedSet returns an empty sorted set.
func NewSortedSet() *SortedSet { return &SortedSet{} }

// Kind returns KindSortedSet.
func (z *SortedSet) Kind() Kind { return KindSortedSet }

// Encoding is "listpack" or "skiplist".
func (z *SortedSet) Encoding() string {
	if z.order != nil {
		return "skiplist"
	}
	return "listpack"
}

// Size is the heap memory held, in bytes.
func (z *SortedSet) Size() int {
	size := heapSize(unsafe.Sizeof(*z)) + z.size()
	if z.order != nil {
		size += z.order.size()
	}
	return size
}

// Clone returns an independent copy.
func (z *SortedSet) Clone() Object {
	other := &SortedSet{dictionary: z.clone()}
	if z.order != nil {
		other.order = z.order.clone()
	}
	return other
}

// Score returns the score of a member.
func (z *SortedSet) Score(member []byte) (score float64, found bool) {
	encoded, found := z.get(member)
	return decodeScore(encoded), found
}

// Add gives a member a score, which must not be NaN, and reports whether the member is new.
func (z *SortedSet) Add(member []byte, score float64, limits *Limits) (added bool) {
	_, existed := z.Put(member, score, limits)
	return !existed
}

// Put is Add, but returns the score that the member had.
func (z *SortedSet) Put(member []byte, score float64, limits *Limits) (previous float64, existed bool) {
	if z.order == nil {
		offset, found := z.flat.find(member)
		if found {
			_, encoded, _ := z.flat.at(offset)
			if previous = decodeScore(encoded); previous == score {
				return previous, true
			}
			z.flat.remove(offset, 1)
		}
		if found || z.Len() < limits.ZSetMaxListpackEntries && len(member) <= limits.ZSetMaxListpackValue {
			offset, _ = z.seekFlat(func(other []byte, otherScore float64) bool {
				return precedes(score, member, otherScore, other)
			})
			z.insertFlat(offset, member, score)
			return previous, found
		}
		z.expand()
	}
	where := z.table.find(member)
	if !where.found {
		z.order.insert(score, z.table.insert(where, member, z.order.encode(score)))
		return 0, false
	}
	stored, old := z.table.at(where)
	if previous = decodeScore(old); previous != score {
		z.order.remove(previous, stored)
		z.order.insert(score, stored)
		z.table.replace(where, z.order.encode(score))
	}
	return previous, true
}

func (z *SortedSet) insertFlat(offset int, member []byte, score float64) {
	if score == 0 {
		score = 0 // A listpack in Redis does not keep the sign of zero.
	}
	// Whole numbers end in zero bytes, which need not be stored.
	encoded := encodeScore(score)
	z.flat.insert(offset, member, bytes.TrimRight(encoded[:], "\x00"))
}

// seekFlat returns the offset and rank of the first flat member that has reached some point.
func (z *SortedSet) seekFlat(reached func(member []byte, score float64) bool) (offset, rank int) {
	for end := z.flat.end(); offset < end; rank++ {
		member, encoded, next := z.flat.at(offset)
		if reached(member, decodeScore(encoded)) {
			break
		}
		offset = next
	}
	return offset, rank
}

// expand moves the flat members to a table and a tree.
func (z *SortedSet) expand() {
	large := SortedSet{dictionary{table: newTable()}, newTree()}
	for member, score := range z.All() {
		large.Put(member, score, nil)
	}
	*z = large
}

// Flatten makes a large set flat again, if limits allow that.
func (z *SortedSet) Flatten(limits *Limits) {
	if z.Len() > limits.ZSetMaxListpackEntries {
		return
	}
	var small SortedSet
	for member, score := range z.All() {
		if len(member) > limits.ZSetMaxListpackValue {
			return
		}
		small.insertFlat(small.flat.end(), member, score)
	}
	*z = small
}

// Remove takes out a member and reports whether it was there.
func (z *SortedSet) Remove(member []byte) bool {
	if z.order == nil {
		return z.remove(member)
	}
	where := z.table.find(member)
	if where.found {
		_, encoded := z.table.at(where)
		z.order.remove(decodeScore(encoded), member)
		z.table.remove(where)
	}
	return where.found
}

// RemoveRange takes out the ranks from start up to, but not including, end.
func (z *SortedSet) RemoveRange(start, end int) {
	switch {
	case start >= end:
	case z.order == nil:
		z.flat.remove(z.flat.skip(0, start), end-start)
	case end-start == z.Len():
		z.table, z.order = newTable(), newTree()
	default:
		for member := range z.Range(start, end, false) {
			z.remove(member)
		}
		z.order.removeRange(start, end)
	}
}

// Rank returns the rank of a member.
func (z *SortedSet) Rank(member []byte) (rank int, found bool) {
	if z.order == nil {
		_, rank = z.seekFlat(func(other []byte, _ float64) bool { return bytes.Equal(other, member) })
		return rank, rank < z.Len()
	}
	score, found := z.Score(member)
	if !found {
		return 0, false
	}
	return z.order.rank(score, member), true
}

// CountBelowScore returns how many members have a lower score, or with orEqual no higher one.
func (z *SortedSet) CountBelowScore(score float64, orEqual bool) int {
	if orEqual {
		if math.IsInf(score, 1) {
			return z.Len()
		}
		score = math.Nextafter(score, math.Inf(1))
	}
	if z.order != nil {
		return z.order.rank(score, nil)
	}
	_, rank := z.seekFlat(func(_ []byte, other float64) bool { return other >= score })
	return rank
}

// CountBelowMember returns how many members have lower bytes, or with orEqual no higher ones.
// It is meaningful when the order by bytes is the set's order, as when all scores are equal.
func (z *SortedSet) CountBelowMember(member []byte, orEqual bool) int {
	reached := func(other []byte) bool {
		order := bytes.Compare(other, member)
		return order > 0 || order == 0 && !orEqual
	}
	if z.order != nil {
		return z.order.search(reached)
	}
	_, rank := z.seekFlat(func(other []byte, _ float64) bool { return reached(other) })
	return rank
}

// All yields every member with its score, in order.
func (z *SortedSet) All() iter.Seq2[[]byte, float64] { return z.Range(0, z.Len(), false) }

// Range yields the ranks from start up to, but not including, end; with reverse, the last of them first.
func (z *SortedSet) Range(start, end int, reverse bool) iter.Seq2[[]byte, float64] {
	return func(yield func(member []byte, score float64) bool) { z.walk(start, end, reverse, yield) }
}

func (z *SortedSet) walk(start, end int, reverse bool, yield func(member []byte, score float64) bool) {
	switch {
	case start >= end:
	case z.order != nil:
		z.order.root.walk(start, end, reverse, yield)
	case reverse:
		var room [128]int
		offsets := z.flat.appendOffsets(room[:0], end)
		for rank := end - 1; rank >= start; rank-- {
			if member, encoded, _ := z.flat.at(offsets[rank]); !yield(member, decodeScore(encoded)) {
				return
			}
		}
	default:
		for offset := z.flat.skip(0, start); start < end; start++ {
			member, encoded, next := z.flat.at(offset)
			if !yield(member, decodeScore(encoded)) {
				return
			}
			offset = next
		}
	}
}

// Scan visits about count members and returns the next cursor, as Hash.Scan does.
func (z *SortedSet) Scan(cursor uint64, count int, visit func(member []byte, score float64)) uint64 {
	return z.scan(cursor, count, func(member, encoded []byte) { visit(member, decodeScore(encoded)) })
}

// Sample yields count random members with their scores. Without repeats it yields at most Len.
func (z *SortedSet) Sample(count int, repeats bool) iter.Seq2[[]byte, float64] {
	return func(yield func(member []byte, score float64) bool) {
		z.sample(count, repeats, func(member, encoded []byte) bool { return yield(member, decodeScore(encoded)) })
	}
}
