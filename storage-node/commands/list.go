package commands

import (
	"math"

	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"lpush":   func(c *engine.Call) { push(c, datatype.Left) },
	"rpush":   func(c *engine.Call) { push(c, datatype.Right) },
	"lpushx":  func(c *engine.Call) { pushIfExists(c, datatype.Left) },
	"rpushx":  func(c *engine.Call) { pushIfExists(c, datatype.Right) },
	"llen":    replyLength[datatype.List],
	"lindex":  lindex,
	"lrange":  lrange,
	"lset":    lset,
	"linsert": linsert,
	"ltrim":   ltrim,
	"lrem":    lrem,
	"lpos":    lpos,
})

// listEnds are the words that go with each end of a list.
var listEnds = [...]struct {
	word                    []byte
	pushCommand, popCommand string
	pushEvent, popEvent     string
}{
	datatype.Left:  {[]byte("LEFT"), "LPUSH", "LPOP", "lpush", "lpop"},
	datatype.Right: {[]byte("RIGHT"), "RPUSH", "RPOP", "rpush", "rpop"},
}

// rightIf returns the right end, or else the left.
func rightIf(right bool) datatype.End {
	if right {
		return datatype.Right
	}
	return datatype.Left
}

func push(c *engine.Call, end datatype.End) {
	if list, ok := writeOrCreate[datatype.List](c, c.Args[1]); ok {
		pushAll(c, list, end)
	}
}

func pushIfExists(c *engine.Call, end datatype.End) {
	switch list, ok := engine.Write[*datatype.List](c, c.Args[1]); {
	case list != nil:
		pushAll(c, list, end)
	case ok:
		c.Int(0)
	}
}

func pushAll(c *engine.Call, list *datatype.List, end datatype.End) {
	for _, element := range c.Args[2:] {
		list.Push(end, element, &c.Settings.Limits)
	}
	c.Changed(c.Args[1], engine.EventList, listEnds[end].pushEvent)
	c.Int(int64(list.Len()))
}

// listIndex resolves an index, which counts from the end if negative.
func listIndex(list *datatype.List, index int64) (resolved int, inside bool) {
	if index < 0 {
		index += int64(list.Len())
	}
	return int(index), 0 <= index && index < int64(list.Len())
}

func lindex(c *engine.Call) {
	list, ok := engine.Read[*datatype.List](c, c.Args[1])
	if !ok {
		return
	}
	if list == nil {
		c.Null()
		return
	}
	given, ok := intArg(c, c.Args[2])
	if !ok {
		return
	}
	if index, inside := listIndex(list, given); inside {
		c.Bulk(list.At(index))
	} else {
		c.Null()
	}
}

func lrange(c *engine.Call) {
	first, last, ok := intPair(c, c.Args[2], c.Args[3])
	if !ok {
		return
	}
	if list, ok := readOrEmpty[datatype.List](c, c.Args[1]); ok {
		start, end := indexSpan(first, last, list.Len())
		replyElements(c, list, datatype.Left, start, end-start)
	}
}

// replyElements replies with count elements, as seen from one end after skipping some.
func replyElements(c *engine.Call, list *datatype.List, from datatype.End, skipped, count int) {
	c.Array(count)
	for element := range list.Walk(from, skipped) {
		if count--; count < 0 {
			return
		}
		c.Bulk(element)
	}
}

func lset(c *engine.Call) {
	list, ok := engine.Write[*datatype.List](c, c.Args[1])
	if !ok {
		return
	}
	if list == nil {
		c.Error(errNoSuchKey)
		return
	}
	given, ok := intArg(c, c.Args[2])
	if !ok {
		return
	}
	index, inside := listIndex(list, given)
	if !inside {
		c.Error("ERR index out of range")
		return
	}
	list.Set(index, c.Args[3], &c.Settings.Limits)
	c.Changed(c.Args[1], engine.EventList, "lset")
	c.OK()
}

func linsert(c *engine.Call) {
	key, after, pivot := c.Args[1], is(c.Args[2], "after"), c.Args[3]
	if !after && !is(c.Args[2], "before") {
		c.Error(errSyntax)
		return
	}
	list, ok := engine.Write[*datatype.List](c, key)
	if !ok {
		return
	}
	if list == nil {
		c.Int(0)
		return
	}
	index := 0
	for element := range list.All() {
		if string(element) == string(pivot) {
			break
		}
		index++
	}
	if index == list.Len() {
		c.Int(-1)
		return
	}
	if after {
		index++
	}
	list.Insert(index, c.Args[4], &c.Settings.Limits)
	c.Changed(key, engine.EventList, "linsert")
	c.Int(int64(list.Len()))
}

func ltrim(c *engine.Call) {
	first, last, ok := intPair(c, c.Args[2], c.Args[3])
	if !ok {
		return
	}
	list, ok := engine.Write[*datatype.List](c, c.Args[1])
	if !ok {
		return
	}
	if list != nil {
		start, end := indexSpan(first, last, list.Len())
		list.Discard(datatype.Right, list.Len()-end)
		list.Discard(datatype.Left, start)
		c.Changed(c.Args[1], engine.EventList, "ltrim")
	}
	c.OK()
}

func lrem(c *engine.Call) {
	count, ok := intArg(c, c.Args[2])
	if !ok {
		return
	}
	list, ok := engine.Write[*datatype.List](c, c.Args[1])
	if !ok {
		return
	}
	removed, limit := 0, max(count, -count)
	if limit <= 0 { // none was given, or it is too negative to be negated
		limit = math.MaxInt64
	}
	if list != nil {
		removed = list.Remove(c.Args[3], rightIf(count < 0), int(limit), &c.Settings.Limits)
	}
	replyChanges(c, removed, engine.EventList, "lrem")
}

// positionOptions are those of LPOS. A count or maxLength of 0 is no limit.
type positionOptions struct {
	rank             int64
	count, maxLength int
	counted          bool // COUNT was given, and the reply is an array
}

func parsePositionOptions(c *engine.Call, args [][]byte) (o positionOptions, ok bool) {
	for o, ok = (positionOptions{rank: 1, count: 1}), true; ok && len(args) > 0; args = args[2:] {
		switch {
		case len(args) > 1 && is(args[0], "rank"):
			if o.rank, ok = negatableArg(c, args[1]); ok && o.rank == 0 {
				c.Error("ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... " +
					"or use negative to start from the end of the list")
				return o, false
			}
		case len(args) > 1 && is(args[0], "count"):
			o.count, ok = countArg(c, args[1], 0, "ERR COUNT can't be negative")
			o.counted = true
		case len(args) > 1 && is(args[0], "maxlen"):
			o.maxLength, ok = countArg(c, args[1], 0, "ERR MAXLEN can't be negative")
		default:
			c.Error(errSyntax)
			return o, false
		}
	}
	return o, ok
}

func lpos(c *engine.Call) {
	options, ok := parsePositionOptions(c, c.Args[3:])
	if !ok {
		return
	}
	list, ok := readOrEmpty[datatype.List](c, c.Args[1])
	if !ok {
		return
	}
	var positions []int
	from, unwanted, walked := rightIf(options.rank < 0), max(options.rank, -options.rank)-1, 0
	for element := range list.Walk(from, 0) {
		if string(element) == string(c.Args[2]) {
			if unwanted--; unwanted < 0 {
				positions = append(positions, walked)
			}
		}
		if walked++; walked == options.maxLength || options.count > 0 && len(positions) == options.count {
			break
		}
	}
	if options.counted {
		c.Array(len(positions))
	} else if len(positions) == 0 {
		c.Null()
	}
	for _, position := range positions {
		if from == datatype.Right {
			position = list.Len() - 1 - position
		}
		c.Int(int64(position))
	}
}
