package commands

import (
	"cmp"
	"iter"
	"slices"

	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"sunion":      replyCombined(setUnion),
	"sinter":      replyCombined(setIntersection),
	"sdiff":       replyCombined(setDifference),
	"sunionstore": storeCombined(setUnion),
	"sinterstore": storeCombined(setIntersection),
	"sdiffstore":  storeCombined(setDifference),
	"sintercard":  sintercard,
})

// setOperation makes a new set out of others, whose order it may change.
type setOperation func(sets []*datatype.Set, limits *datatype.Limits) *datatype.Set

func replyCombined(combine setOperation) engine.Handler {
	return func(c *engine.Call) {
		if sets, ok := readSets(c, c.Args[1:]); ok {
			replyMembers(c, combine(sets, &c.Settings.Limits))
		}
	}
}

func storeCombined(combine setOperation) engine.Handler {
	return func(c *engine.Call) {
		if sets, ok := readSets(c, c.Args[2:]); ok {
			storeResult(c, c.Args[1], combine(sets, &c.Settings.Limits), engine.EventSet, c.Spec.Name)
		}
	}
}

func readSets(c *engine.Call, keys [][]byte) (sets []*datatype.Set, ok bool) {
	sets = make([]*datatype.Set, len(keys))
	for index, key := range keys {
		if sets[index], ok = readOrEmpty[datatype.Set](c, key); !ok {
			return nil, false
		}
	}
	return sets, true
}

func setUnion(sets []*datatype.Set, limits *datatype.Limits) *datatype.Set {
	union := datatype.NewSet()
	for _, set := range sets {
		for member := range set.All() {
			union.Add(member, limits)
		}
	}
	return union
}

func setIntersection(sets []*datatype.Set, limits *datatype.Limits) *datatype.Set {
	intersection := datatype.NewSet()
	for member := range commonMembers(sets) {
		intersection.Add(member, limits)
	}
	return intersection
}

// commonMembers walks the smallest set, and asks the others from the smallest up.
func commonMembers(sets []*datatype.Set) iter.Seq[[]byte] {
	slices.SortStableFunc(sets, func(a, b *datatype.Set) int { return cmp.Compare(a.Len(), b.Len()) })
	return func(yield func([]byte) bool) {
		for member := range sets[0].All() {
			lacks := func(set *datatype.Set) bool { return !set.Contains(member) }
			if !slices.ContainsFunc(sets[1:], lacks) && !yield(member) {
				return
			}
		}
	}
}

func setDifference(sets []*datatype.Set, limits *datatype.Limits) *datatype.Set {
	first, probes, elements := sets[0], 0, 0
	for _, set := range sets {
		if set.Len() > 0 {
			probes, elements = probes+first.Len(), elements+set.Len()
		}
	}
	if subtractionIsCheaper(probes, elements) {
		difference := setUnion(sets[:1], limits)
		for _, set := range sets[1:] {
			for member := range set.All() {
				difference.Remove(member)
			}
		}
		return difference
	}
	difference := datatype.NewSet()
	for member := range first.All() {
		if !slices.ContainsFunc(sets[1:], func(set *datatype.Set) bool { return set.Contains(member) }) {
			difference.Add(member, limits)
		}
	}
	return difference
}

// subtractionIsCheaper chooses how to take a difference: by asking every set
// about each member of the first, which takes up to probes steps and tends to
// stop early, or by copying the first and removing the elements of the others.
func subtractionIsCheaper(probes, elements int) bool { return probes/2 > elements }

const errNegativeLimit = "ERR LIMIT can't be negative"

func sintercard(c *engine.Call) {
	keyCount, ok := countArg(c, c.Args[1], 1, "ERR numkeys should be greater than 0")
	if !ok {
		return
	}
	if keyCount > len(c.Args)-2 {
		c.Error("ERR Number of keys can't be greater than number of args")
		return
	}
	limit := 0
	for options := c.Args[2+keyCount:]; len(options) > 0; options = options[2:] {
		if len(options) < 2 || !is(options[0], "limit") {
			c.Error(errSyntax)
			return
		}
		if limit, ok = countArg(c, options[1], 0, errNegativeLimit); !ok {
			return
		}
	}
	sets, ok := readSets(c, c.Args[2:2+keyCount])
	if !ok {
		return
	}
	count := 0
	for range commonMembers(sets) {
		if count++; count == limit {
			break
		}
	}
	c.Int(int64(count))
}
