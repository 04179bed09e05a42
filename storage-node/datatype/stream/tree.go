package stream

import (
	"slices"
	"sync/atomic"
)

// Everything in a stream hangs from copy-on-write B+trees. Each node carries
// the generation of the stream that made it, and a stream writes in place only
// to nodes of its own generation; any other node it copies first, along with
// the path to it. Clone gives both streams new generations, which freezes all
// that they share without visiting any of it.

// generation identifies the one stream that may write to a node.
type generation uint64

var lastGeneration atomic.Uint64

func newGeneration() generation { return generation(lastGeneration.Add(1)) }

// fanout is the most keys that a node holds.
const fanout = 32

type ordered[K any] interface{ Compare(K) int }

// tree is an ordered map. The zero value is empty, and a copy of the struct is
// a snapshot for as long as later writes name another generation.
type tree[K ordered[K], V any] struct {
	root   *treeNode[K, V]
	length int
}

// treeNode is never empty. A leaf has a value for each key. An inner node has
// a child for each key, which is a lower bound of that child's keys.
type treeNode[K ordered[K], V any] struct {
	generation generation
	keys       []K
	values     []V
	children   []*treeNode[K, V]
}

func (n *treeNode[K, V]) isLeaf() bool { return n.children == nil }

// search returns the position of the first key that is not below key.
func (n *treeNode[K, V]) search(key K) (position int, found bool) {
	low, high := 0, len(n.keys)
	for low < high {
		middle := (low + high) / 2
		switch order := n.keys[middle].Compare(key); {
		case order < 0:
			low = middle + 1
		case order > 0:
			high = middle
		default:
			return middle, true
		}
	}
	return low, false
}

// childFor returns the position of the child under which key belongs.
func (n *treeNode[K, V]) childFor(key K) int {
	position, found := n.search(key)
	if found || position == 0 {
		return position
	}
	return position - 1
}

// own makes the node that link points to writable by owner, and returns it.
func own[K ordered[K], V any](link **treeNode[K, V], owner generation) *treeNode[K, V] {
	if n := *link; n.generation != owner {
		*link = &treeNode[K, V]{owner, slices.Clone(n.keys), slices.Clone(n.values), slices.Clone(n.children)}
	}
	return *link
}

func (t *tree[K, V]) get(key K) (value V, found bool) {
	n := t.root
	if n == nil {
		return value, false
	}
	for !n.isLeaf() {
		n = n.children[n.childFor(key)]
	}
	if position, found := n.search(key); found {
		return n.values[position], true
	}
	return value, false
}

// edit returns the writable place of key's value, or nil. The place is valid
// until the tree is next written.
func (t *tree[K, V]) edit(owner generation, key K) *V {
	if t.root == nil {
		return nil
	}
	n := own(&t.root, owner)
	for !n.isLeaf() {
		n = own(&n.children[n.childFor(key)], owner)
	}
	if position, found := n.search(key); found {
		return &n.values[position]
	}
	return nil
}

// first returns the least key, and false if the tree is empty.
func (t *tree[K, V]) first() (key K, value V, found bool) {
	n := t.root
	if n == nil {
		return key, value, false
	}
	for !n.isLeaf() {
		n = n.children[0]
	}
	return n.keys[0], n.values[0], true
}

// last returns the greatest key, and false if the tree is empty.
func (t *tree[K, V]) last() (key K, value V, found bool) {
	n := t.root
	if n == nil {
		return key, value, false
	}
	for !n.isLeaf() {
		n = n.children[len(n.keys)-1]
	}
	return n.keys[len(n.keys)-1], n.values[len(n.keys)-1], true
}

// insert adds a key that the tree does not hold.
func (t *tree[K, V]) insert(owner generation, key K, value V) {
	t.length++
	if t.root == nil {
		t.root = &treeNode[K, V]{generation: owner, keys: []K{key}, values: []V{value}}
		return
	}
	left := own(&t.root, owner)
	if right := left.insert(key, value, true); right != nil {
		t.root = &treeNode[K, V]{
			generation: owner,
			keys:       []K{left.keys[0], right.keys[0]},
			children:   []*treeNode[K, V]{left, right},
		}
	}
}

// insert returns the node's new right sibling if it had to split.
func (n *treeNode[K, V]) insert(key K, value V, rightmost bool) (right *treeNode[K, V]) {
	var position int
	var child *treeNode[K, V]
	if n.isLeaf() {
		position, _ = n.search(key)
	} else {
		position = n.childFor(key)
		if position == 0 && key.Compare(n.keys[0]) < 0 {
			n.keys[0] = key
		}
		child = own(&n.children[position], n.generation).insert(key, value, rightmost && position == len(n.keys)-1)
		if child == nil {
			return nil
		}
		key = child.keys[0]
		position++
	}
	target := n
	if len(n.keys) == fanout {
		// IDs mostly arrive in order, and halving then would leave every node half empty.
		keep := fanout / 2
		if rightmost && position == fanout {
			keep = fanout
		}
		if right = n.split(keep); position >= keep {
			target, position = right, position-keep
		}
	}
	target.keys = slices.Insert(target.keys, position, key)
	if child == nil {
		target.values = slices.Insert(target.values, position, value)
	} else {
		target.children = slices.Insert(target.children, position, child)
	}
	return right
}

// split moves all but the first keep keys to a new node.
func (n *treeNode[K, V]) split(keep int) *treeNode[K, V] {
	right := &treeNode[K, V]{generation: n.generation, keys: cutTail(&n.keys, keep)}
	if n.isLeaf() {
		right.values = cutTail(&n.values, keep)
	} else {
		right.children = cutTail(&n.children, keep)
	}
	return right
}

func cutTail[T any](items *[]T, keep int) []T {
	tail := append(make([]T, 0, fanout), (*items)[keep:]...)
	*items = slices.Delete(*items, keep, len(*items))
	return tail
}

// remove deletes key and returns the value that it had.
func (t *tree[K, V]) remove(owner generation, key K) (value V, found bool) {
	if t.root == nil {
		return value, false
	}
	if value, found = own(&t.root, owner).remove(key); !found {
		return value, false
	}
	if t.length--; t.length == 0 {
		t.root = nil
		return value, true
	}
	for len(t.root.children) == 1 {
		t.root = t.root.children[0]
	}
	return value, true
}

func (n *treeNode[K, V]) remove(key K) (value V, found bool) {
	if n.isLeaf() {
		position, found := n.search(key)
		if found {
			value = n.values[position]
			n.keys = slices.Delete(n.keys, position, position+1)
			n.values = slices.Delete(n.values, position, position+1)
		}
		return value, found
	}
	position := n.childFor(key)
	child := own(&n.children[position], n.generation)
	value, found = child.remove(key)
	if len(child.keys) == 0 {
		n.dropChild(position)
	} else if len(child.keys) < fanout/4 && !n.mergeChildren(position) {
		n.mergeChildren(position - 1)
	}
	return value, found
}

func (n *treeNode[K, V]) dropChild(position int) {
	n.keys = slices.Delete(n.keys, position, position+1)
	n.children = slices.Delete(n.children, position, position+1)
}

// mergeChildren joins the child at position with the next, if both exist and fit in one.
func (n *treeNode[K, V]) mergeChildren(position int) bool {
	if position < 0 || position+1 >= len(n.children) {
		return false
	}
	right := n.children[position+1]
	if len(n.children[position].keys)+len(right.keys) > fanout*3/4 {
		return false
	}
	left := own(&n.children[position], n.generation)
	seam := len(left.keys)
	left.keys = append(left.keys, right.keys...)
	if left.isLeaf() {
		left.values = append(left.values, right.values...)
	} else {
		left.keys[seam] = n.keys[position+1]
		left.children = append(left.children, right.children...)
	}
	n.dropChild(position + 1)
	return true
}

// ascend visits the keys that are not below from, in order, until visit returns false.
func (t *tree[K, V]) ascend(from K, visit func(K, V) bool) {
	if t.root != nil {
		t.root.ascend(from, visit)
	}
}

func (n *treeNode[K, V]) ascend(from K, visit func(K, V) bool) bool {
	if n.isLeaf() {
		for position, _ := n.search(from); position < len(n.keys); position++ {
			if !visit(n.keys[position], n.values[position]) {
				return false
			}
		}
		return true
	}
	for _, child := range n.children[n.childFor(from):] {
		if !child.ascend(from, visit) {
			return false
		}
	}
	return true
}

// descend visits the keys that are not above from, greatest first, until visit returns false.
func (t *tree[K, V]) descend(from K, visit func(K, V) bool) {
	if t.root != nil {
		t.root.descend(from, visit)
	}
}

func (n *treeNode[K, V]) descend(from K, visit func(K, V) bool) bool {
	position, found := n.search(from)
	if !found {
		position--
	}
	for ; position >= 0; position-- {
		if n.isLeaf() {
			if !visit(n.keys[position], n.values[position]) {
				return false
			}
		} else if !n.children[position].descend(from, visit) {
			return false
		}
	}
	return true
}
