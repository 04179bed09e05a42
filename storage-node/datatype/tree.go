package datatype

import (
	"bytes"
	"encoding/binary"
	"math"
	"sort"
	"unsafe"
)

// A tree keeps the members of a large sorted set in order. It is a B+tree whose
// branches count the members below them, so a rank costs one descent. Leaves
// are blocks of members and scores. They are not linked to each other, so a
// write after Clone copies one path from the root and nothing else.
//
// A full node splits in two. A sparse one joins a neighbour if both fit in one.
type tree struct {
	owner
	root  *node
	bytes int // held by nodes; long members are counted by the table, which shares them
	// scratch holds a score on its way into a block. One on the stack would
	// escape, as the compiler cannot tell it from a long string, which blocks keep.
	scratch [scoreSize]byte
}

// node is a leaf if it has no branches.
type node struct {
	block
	branches []branch
	stamp    stamp
}

// branch leads to members that sort at or after its score and member, and
// before those of the next. The bound of a node's first branch is not used.
type branch struct {
	score  float64
	member []byte
	count  int
	node   *node
}

const (
	nodeCapacity = 64
	scoreSize    = 8
)

func encodeScore(score float64) (encoded [scoreSize]byte) {
	binary.BigEndian.PutUint64(encoded[:], math.Float64bits(score))
	return encoded
}

// decodeScore reads an encoded score, whose trailing zero bytes may be missing.
func decodeScore(encoded []byte) float64 {
	if len(encoded) == scoreSize {
		return math.Float64frombits(binary.BigEndian.Uint64(encoded))
	}
	var bits uint64
	for index, digit := range encoded {
		bits |= uint64(digit) << (56 - 8*index&63)
	}
	return math.Float64frombits(bits)
}

// precedes is the order of a sorted set: by score, then by member.
func precedes(score float64, member []byte, otherScore float64, otherMember []byte) bool {
	return score < otherScore || score == otherScore && bytes.Compare(member, otherMember) < 0
}

func newTree() *tree {
	t := &tree{root: &node{}}
	t.bytes = t.root.size()
	return t
}

func (t *tree) clone() *tree {
	other := &tree{root: t.root, bytes: t.bytes}
	t.disown()
	other.disown()
	return other
}

func (t *tree) encode(score float64) []byte {
	t.scratch = encodeScore(score)
	return t.scratch[:]
}

func (t *tree) size() int { return heapSize(unsafe.Sizeof(*t)) + t.bytes }

func (n *node) isLeaf() bool { return n.branches == nil }

// width is the number of members or branches.
func (n *node) width() int { return n.len() + len(n.branches) }

func (n *node) size() int {
	size := heapSize(unsafe.Sizeof(*n)) + n.block.size() + cap(n.branches)*int(unsafe.Sizeof(branch{}))
	for index := range n.branches {
		size += cap(n.branches[index].member)
	}
	return size
}

func (n *node) entry(index int) (member []byte, score float64) {
	member, encoded := n.at(index)
	return member, math.Float64frombits(binary.BigEndian.Uint64(encoded))
}

// countBefore is the number of members under the branches before index.
func (n *node) countBefore(index int) (count int) {
	for before := range n.branches[:index] {
		count += n.branches[before].count
	}
	return count
}

// branchFor returns the index of the branch under which a member belongs.
func (n *node) branchFor(score float64, member []byte) int {
	low, high := 1, len(n.branches)
	for low < high {
		middle := (low + high) / 2
		if b := &n.branches[middle]; precedes(score, member, b.score, b.member) {
			high = middle
		} else {
			low = middle + 1
		}
	}
	return low - 1
}

// branchAt returns the index of the branch that holds a rank, and the rank within it.
func (n *node) branchAt(rank int) (index, within int) {
	for rank >= n.branches[index].count {
		rank -= n.branches[index].count
		index++
	}
	return index, rank
}

// indexFor returns the index at which a member is in a leaf, or would go.
func (n *node) indexFor(score float64, member []byte) int {
	low, high := 0, n.len()
	for low < high {
		middle := (low + high) / 2
		if other, otherScore := n.entry(middle); precedes(otherScore, other, score, member) {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// rank is the number of members that sort before this score and member.
func (t *tree) rank(score float64, member []byte) (rank int) {
	n := t.root
	for !n.isLeaf() {
		index := n.branchFor(score, member)
		rank += n.countBefore(index)
		n = n.branches[index].node
	}
	return rank + n.indexFor(score, member)
}

// search returns the first rank whose member has reached some point in the order.
// It judges a branch by its first member, because a bound need not be a member.
func (t *tree) search(reached func(member []byte) bool) (rank int) {
	n := t.root
	for !n.isLeaf() {
		index := sort.Search(len(n.branches)-1, func(index int) bool {
			first := n.branches[index+1].node
			for !first.isLeaf() {
				first = first.branches[0].node
			}
			member, _ := first.entry(0)
			return reached(member)
		})
		rank += n.countBefore(index)
		n = n.branches[index].node
	}
	return rank + sort.Search(n.len(), func(index int) bool {
		member, _ := n.entry(index)
		return reached(member)
	})
}

// walk yields the members with ranks from start up to end, and reports whether yield wants more.
func (n *node) walk(start, end int, reverse bool, yield func(member []byte, score float64) bool) bool {
	if n.isLeaf() {
		for step := range end - start {
			index := start + step
			if reverse {
				index = end - 1 - step
			}
			if !yield(n.entry(index)) {
				return false
			}
		}
		return true
	}
	for start < end {
		rank := start
		if reverse {
			rank = end - 1
		}
		index, within := n.branchAt(rank)
		b, base := &n.branches[index], rank-within
		if !b.node.walk(max(start-base, 0), min(end-base, b.count), reverse, yield) {
			return false
		}
		if reverse {
			end = base
		} else {
			start = base + b.count
		}
	}
	return true
}

// writable makes the node that link points to one that may be changed.
func (t *tree) writable(link **node) *node {
	if n, mine := *link, t.stamp(); n.stamp != mine {
		*link = &node{n.clone(), duplicate(n.branches), mine}
	}
	return *link
}
