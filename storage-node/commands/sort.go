package commands

import (
	"bytes"
	"cmp"
	"slices"

	"shoal/internal/command"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = defineWith(engine.Command{NeedsWholeNode: sortReadsOtherKeys}, handlers{
	"sort":    sortCollection,
	"sort_ro": sortCollection,
})

// sortReadsOtherKeys reports whether BY or GET may name keys that the command table cannot foresee.
func sortReadsOtherKeys(args [][]byte) bool {
	for index := 3; index < len(args); index++ {
		if (is(args[index-1], "by") || is(args[index-1], "get")) && bytes.ContainsRune(args[index], '*') {
			return true
		}
	}
	return false
}

// sortQuery holds the options of SORT.
type sortQuery struct {
	by                []byte // nil to sort by the elements themselves
	gets              [][]byte
	unsorted          bool
	alpha, descending bool
	offset, limit     int64 // a negative limit is none
	stores            bool
	target            []byte
}

func (q *sortQuery) parse(c *engine.Call, args [][]byte) (ok bool) {
	for q.limit, ok = -1, true; ok && len(args) > 0; args = args[1:] {
		switch option := args[0]; {
		case is(option, "asc"), is(option, "desc"):
			q.descending = is(option, "desc")
		case is(option, "alpha"):
			q.alpha = true
		case is(option, "limit") && len(args) > 2:
			q.offset, q.limit, ok = intPair(c, args[1], args[2])
			args = args[2:]
		case is(option, "store") && len(args) > 1 && c.Spec.Is(command.Write):
			q.stores, q.target, args = true, args[1], args[1:]
		case is(option, "by") && len(args) > 1:
			if args = args[1:]; bytes.ContainsRune(args[0], '*') {
				q.by, ok = args[0], mayReadByPattern(c, "BY")
			} else {
				q.unsorted = true
			}
		case is(option, "get") && len(args) > 1:
			q.gets, ok, args = append(q.gets, args[1]), mayReadByPattern(c, "GET"), args[1:]
		default:
			c.Error(errSyntax)
			return false
		}
	}
	return ok
}

func mayReadByPattern(c *engine.Call, option string) bool {
	switch {
	case c.Settings.ClusterEnabled:
		c.Error("ERR " + option + " option of SORT denied in Cluster mode.")
	case !c.Client.User.MayReadEveryKey(c.Spec, c.Args):
		c.Error("ERR " + option + " option of SORT denied due to insufficient ACL permissions.")
	default:
		return true
	}
	return false
}

// sortItem is an element with what it is sorted by.
type sortItem struct {
	element []byte
	number  float64
	text    []byte // nil if the key that BY names is missing
	arrival int    // keeps equal items in their order, at less cost than a stable sort
}

func sortCollection(c *engine.Call) {
	var q sortQuery
	if !q.parse(c, c.Args[2:]) {
		return
	}
	var source datatype.Object = datatype.NewList()
	if entry := c.Lookup(c.Args[1]); entry != nil {
		source = entry.Object()
	}
	var items []sortItem
	switch source := source.(type) {
	case *datatype.List:
		items = q.listItems(source)
	case *datatype.SortedSet:
		items = q.sortedSetItems(source)
	case *datatype.Set:
		if q.unsorted && (q.stores || c.InScript()) {
			// A set has no order of its own, and here the result must not vary.
			q.unsorted, q.alpha, q.by = false, true, nil
		}
		items = q.setItems(source)
	default:
		c.Error(engine.WrongType)
		return
	}
	if !q.unsorted {
		if !q.weigh(c, items) {
			return
		}
		slices.SortFunc(items, q.compare)
		start, end := q.window(len(items))
		items = items[start:end]
	}
	if q.stores {
		q.store(c, items)
	} else {
		q.reply(c, items)
	}
}

// window applies LIMIT to so many items.
func (q *sortQuery) window(length int) (start, end int) {
	start = int(min(max(q.offset, 0), int64(length)))
	if q.limit < 0 {
		return start, length
	}
	return start, start + int(min(q.limit, int64(length-start)))
}

// wanted returns the part of a collection to read: all of it, unless it is taken in its own order.
func (q *sortQuery) wanted(length int) (start, end int) {
	if q.unsorted {
		return q.window(length)
	}
	return 0, length
}

func (q *sortQuery) listItems(list *datatype.List) []sortItem {
	start, end := q.wanted(list.Len())
	items := make([]sortItem, 0, end-start)
	for element := range list.Walk(rightIf(q.unsorted && q.descending), start) {
		if len(items) == cap(items) {
			break
		}
		items = append(items, sortItem{element: element})
	}
	return items
}

func (q *sortQuery) sortedSetItems(set *datatype.SortedSet) []sortItem {
	start, end := q.wanted(set.Len())
	items, reverse := make([]sortItem, 0, end-start), q.unsorted && q.descending
	if reverse {
		start, end = set.Len()-end, set.Len()-start
	}
	for member := range set.Range(start, end, reverse) {
		items = append(items, sortItem{element: member})
	}
	return items
}

func (q *sortQuery) setItems(set *datatype.Set) []sortItem {
	items := make([]sortItem, 0, set.Len())
	for member := range set.All() {
		items = append(items, sortItem{element: bytes.Clone(member)})
	}
	start, end := q.wanted(len(items))
	return items[start:end]
}

// weigh gives each item what it is sorted by.
func (q *sortQuery) weigh(c *engine.Call, items []sortItem) bool {
	numeric := true
	for index := range items {
		item := &items[index]
		item.arrival = index
		weight, found := item.element, true
		if q.by != nil {
			weight, found = lookUpPattern(c, q.by, item.element)
		}
		if found && q.alpha {
			item.text = weight
			if weight == nil {
				item.text = []byte{}
			}
		} else if found {
			var inRange bool
			item.number, inRange, _ = parseLooseFloat(weight)
			numeric = numeric && inRange
		}
	}
	if !numeric {
		c.Error("ERR One or more scores can't be converted into double")
	}
	return numeric
}

func (q *sortQuery) compare(a, b sortItem) int {
	order := q.compareWeights(&a, &b)
	if q.descending {
		order = -order
	}
	return cmp.Or(order, a.arrival-b.arrival)
}

func (q *sortQuery) compareWeights(a, b *sortItem) int {
	switch {
	case !q.alpha && a.number != b.number:
		return cmp.Compare(a.number, b.number)
	case !q.alpha:
		return bytes.Compare(a.element, b.element)
	case a.text == nil && b.text != nil:
		return -1
	case a.text != nil && b.text == nil:
		return 1
	}
	return bytes.Compare(a.text, b.text)
}

// lookUpPattern returns the string, or with "->" the hash field, that a pattern
// names once element has taken the place of its first star. "#" is the element.
func lookUpPattern(c *engine.Call, pattern, element []byte) (value []byte, found bool) {
	if string(pattern) == "#" {
		return element, true
	}
	prefix, suffix, found := bytes.Cut(pattern, []byte("*"))
	if !found {
		return nil, false
	}
	keySuffix, field, _ := bytes.Cut(suffix, []byte("->"))
	if len(field) == 0 {
		keySuffix = suffix
	}
	switch entry := c.Lookup(slices.Concat(prefix, element, keySuffix)); {
	case entry == nil:
	case len(field) == 0 && entry.Kind() == datatype.KindString:
		return entry.Value(), true
	case len(field) > 0 && entry.Kind() == datatype.KindHash:
		return entry.Object().(*datatype.Hash).Get(field)
	}
	return nil, false
}

// emit passes on what the result holds for each item: the element, or what every GET finds for it.
func (q *sortQuery) emit(c *engine.Call, items []sortItem, add func(value []byte, found bool)) {
	for _, item := range items {
		if len(q.gets) == 0 {
			add(item.element, true)
		}
		for _, pattern := range q.gets {
			add(lookUpPattern(c, pattern, item.element))
		}
	}
}

func (q *sortQuery) reply(c *engine.Call, items []sortItem) {
	c.Array(len(items) * max(len(q.gets), 1))
	q.emit(c, items, func(value []byte, found bool) {
		if found {
			c.Bulk(value)
		} else {
			c.Null()
		}
	})
}

// store keeps the result. Its effect is the content, because equal weights leave the order to each server.
func (q *sortQuery) store(c *engine.Call, items []sortItem) {
	result := datatype.NewList()
	q.emit(c, items, func(value []byte, _ bool) { result.Push(datatype.Right, value, &c.Settings.Limits) })
	storeContent(c, q.target, result, engine.EventList, "sortstore")
}
