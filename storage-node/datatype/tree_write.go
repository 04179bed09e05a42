package datatype

import "slices"

// insert adds a retained member that the tree does not have.
func (t *tree) insert(score float64, member []byte) {
	if t.root.width() == nodeCapacity {
		count := t.root.len() + t.root.countBefore(len(t.root.branches))
		t.root = &node{branches: []branch{{count: count, node: t.root}}, stamp: t.stamp()}
		t.bytes += t.root.size()
	}
	n := t.writable(&t.root)
	for !n.isLeaf() {
		index := n.branchFor(score, member)
		if n.branches[index].node.width() == nodeCapacity {
			t.split(n, index)
			index = n.branchFor(score, member)
		}
		n.branches[index].count++
		n = t.writable(&n.branches[index].node)
	}
	before := n.block.size()
	n.insert(n.indexFor(score, member), 0, member, t.encode(score))
	t.bytes += n.block.size() - before
}

// split replaces the node under a branch of parent with its two halves.
func (t *tree) split(parent *node, index int) {
	old := parent.branches[index].node
	half := old.width() / 2
	left, right := &node{stamp: t.stamp()}, &node{stamp: t.stamp()}
	left.extend(old, 0, half)
	right.extend(old, half, old.width())

	var added branch
	if old.isLeaf() {
		added = boundBetween(old, half)
		added.count = right.len()
	} else {
		added = right.branches[0]
		added.count = right.countBefore(len(right.branches))
		right.branches[0].member = nil
	}
	added.node = right

	before := parent.size() + old.size()
	parent.branches[index].node = left
	parent.branches[index].count -= added.count
	parent.branches = slices.Insert(reserve(parent.branches, 1), index+1, added)
	t.bytes += parent.size() + left.size() + right.size() - before
}

// boundBetween returns the shortest bound that parts the member at index from the one before it.
func boundBetween(leaf *node, index int) branch {
	previous, previousScore := leaf.entry(index - 1)
	member, score := leaf.entry(index)
	if previousScore != score {
		return branch{score: score}
	}
	shared := 0
	for shared < len(previous) && previous[shared] == member[shared] {
		shared++
	}
	return branch{score: score, member: slices.Clone(member[:shared+1])}
}

// extend appends the members or branches that source has from start up to end.
func (n *node) extend(source *node, start, end int) {
	if !source.isLeaf() {
		n.branches = append(reserve(n.branches, end-start), source.branches[start:end]...)
		return
	}
	bytes := 0
	for index := start; index < end; index++ {
		member, score := source.at(index)
		bytes += inlineSize(member) + inlineSize(score)
	}
	n.slots, n.data = reserve(n.slots, end-start), reserve(n.data, bytes)
	for index := start; index < end; index++ {
		n.take(n.len(), &source.block, index)
	}
}

// remove takes out a member that the tree has.
func (t *tree) remove(score float64, member []byte) {
	t.removeMember(t.writable(&t.root), score, member)
	t.lowerRoot()
}

func (t *tree) removeMember(n *node, score float64, member []byte) {
	if n.isLeaf() {
		t.removeFromLeaf(n, n.indexFor(score, member))
		return
	}
	index := n.branchFor(score, member)
	t.removeMember(t.writable(&n.branches[index].node), score, member)
	t.settle(n, index, 1)
}

// removeRange takes out the ranks from start up to end, with one descent for each leaf.
func (t *tree) removeRange(start, end int) {
	for start < end {
		end -= t.removeRun(t.writable(&t.root), start, end-start)
		t.lowerRoot()
	}
}

// removeRun takes up to limit members out of the leaf that holds rank, and returns how many.
func (t *tree) removeRun(n *node, rank, limit int) (removed int) {
	if n.isLeaf() {
		removed = min(limit, n.len()-rank)
		for index := rank + removed - 1; index >= rank; index-- {
			t.removeFromLeaf(n, index)
		}
		return removed
	}
	index, within := n.branchAt(rank)
	removed = t.removeRun(t.writable(&n.branches[index].node), within, limit)
	t.settle(n, index, removed)
	return removed
}

func (t *tree) removeFromLeaf(leaf *node, index int) {
	before := leaf.block.size()
	leaf.remove(index)
	t.bytes += leaf.block.size() - before
}

// settle accounts for members removed under a branch, and drops or joins its node if that is left sparse.
func (t *tree) settle(parent *node, index, removed int) {
	b := &parent.branches[index]
	b.count -= removed
	width := b.node.width()
	if width > nodeCapacity/4 {
		return
	}
	fits := func(neighbour int) bool {
		return neighbour >= 0 && neighbour < len(parent.branches) &&
			width+parent.branches[neighbour].node.width() <= nodeCapacity*3/4
	}
	switch {
	case b.count == 0:
		t.dropBranch(parent, index)
	case fits(index - 1):
		t.join(parent, index-1)
	case fits(index + 1):
		t.join(parent, index)
	}
}

// join moves everything under the branch after index to the node at index.
func (t *tree) join(parent *node, index int) {
	left, right := t.writable(&parent.branches[index].node), parent.branches[index+1]
	before, seam := left.size(), left.width()
	left.extend(right.node, 0, right.node.width())
	if !left.isLeaf() {
		left.branches[seam].score, left.branches[seam].member = right.score, right.member
	}
	t.bytes += left.size() - before
	parent.branches[index].count += right.count
	t.dropBranch(parent, index+1)
}

func (t *tree) dropBranch(parent *node, index int) {
	before := parent.size() + parent.branches[index].node.size()
	parent.branches = slices.Delete(parent.branches, index, index+1)
	t.bytes += parent.size() - before
}

// lowerRoot drops roots that have only one branch, so that the last leaf is the root before it empties.
func (t *tree) lowerRoot() {
	for len(t.root.branches) == 1 {
		t.bytes -= t.root.size()
		t.root = t.root.branches[0].node
	}
}
