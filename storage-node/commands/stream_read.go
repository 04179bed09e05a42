package commands

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"shoal/storage-node/datatype"
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
)

var _ = define(handlers{
	"xread":      func(c *engine.Call) { xread(c, false) },
	"xreadgroup": func(c *engine.Call) { xread(c, true) },
})

// blockedReadCount is the most entries that wake a reader who gave no COUNT.
const blockedReadCount = 1000

// A streamRead is an XREAD or XREADGROUP.
type streamRead struct {
	grouped         bool
	group, consumer []byte
	noAcknowledge   bool
	// count is 0 for no limit.
	count         int64
	blocks, woken bool
	timeout       time.Duration
	keys, ids     [][]byte
}

// A streamSource is one of the streams of a read.
type streamSource struct {
	// stream is nil if the key holds none.
	stream *stream.Stream
	// after is the ID to read on from. For a group, MaxID stands for >.
	after stream.ID
}

func xread(c *engine.Call, grouped bool) {
	read := streamRead{grouped: grouped}
	if !read.parse(c) {
		return
	}
	if ready := c.ReadyKey(); ready != nil {
		read.narrowTo(ready)
	}
	sources := make([]streamSource, 0, 4)
	for i, key := range read.keys {
		source, ok := read.open(c, key, read.ids[i])
		if !ok {
			return
		}
		sources = append(sources, source)
	}
	mark, served := c.Begin(), 0
	for i, source := range sources {
		if read.serve(c, read.keys[i], source) {
			served++
		}
	}
	switch {
	case served > 0 && c.RESP3():
		c.EndMap(mark, served)
	case served > 0:
		c.EndArray(mark, served)
	case read.blocks && c.CanWait():
		read.block(c, sources)
	default:
		c.NullArray()
	}
}

func (r *streamRead) parse(c *engine.Call) bool {
	for rest := c.Args[1:]; len(rest) > 0 && r.keys == nil; {
		taken := r.take(c, rest)
		if taken == 0 {
			return false
		}
		rest = rest[taken:]
	}
	r.count = max(r.count, 0)
	switch {
	case r.keys == nil:
		c.Error(errSyntax)
	case r.grouped && r.group == nil:
		c.Error("ERR Missing GROUP option for XREADGROUP")
	default:
		return true
	}
	return false
}

// narrowTo leaves a blocked read with only the stream that woke it.
func (r *streamRead) narrowTo(ready []byte) {
	i := slices.IndexFunc(r.keys, func(key []byte) bool { return bytes.Equal(key, ready) })
	if r.keys, r.ids, r.woken = r.keys[i:i+1], r.ids[i:i+1], true; r.count == 0 {
		r.count = blockedReadCount
	}
}

// take reads the option at the start of args and returns how many arguments it had, or 0 after an error.
func (r *streamRead) take(c *engine.Call, args [][]byte) int {
	const onlyGrouped = "ERR The %s option is only supported by XREADGROUP. You called XREAD instead."
	var ok bool
	switch option, values := args[0], args[1:]; {
	case is(option, "block") && len(values) > 0 && c.InScript():
		c.Error(fmt.Sprintf("ERR %s command is not allowed with BLOCK option from scripts", c.Args[0]))
	case is(option, "block") && len(values) > 0:
		var milliseconds int64
		if milliseconds, ok = intArgOr(c, values[0], "ERR timeout is not an integer or out of range"); ok {
			r.timeout, ok = timeoutOf(c, milliseconds)
		}
		r.blocks = true
	case is(option, "count") && len(values) > 0:
		r.count, ok = intArg(c, values[0])
	case is(option, "streams") && len(values)%2 != 0:
		c.Error("ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.")
	case is(option, "streams") && len(values) > 0:
		r.keys, r.ids = values[:len(values)/2], values[len(values)/2:]
		return len(args)
	case is(option, "group") && len(values) > 1 && !r.grouped:
		c.Error(fmt.Sprintf(onlyGrouped, "GROUP"))
	case is(option, "group") && len(values) > 1:
		r.group, r.consumer = values[0], values[1]
		return 3
	case is(option, "noack") && !r.grouped:
		c.Error(fmt.Sprintf(onlyGrouped, "NOACK"))
	case is(option, "noack"):
		r.noAcknowledge = true
		return 1
	default:
		c.Error(errSyntax)
	}
	if !ok {
		return 0
	}
	return 2
}

// open looks up one stream and reads its ID.
func (r *streamRead) open(c *engine.Call, key, id []byte) (source streamSource, ok bool) {
	if source.stream, ok = r.lookUp(c, key); !ok {
		return source, false
	}
	switch {
	case is(id, "$") && r.grouped:
		c.Error("ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the history of this consumer " +
			"by specifying a proper ID, or use the > ID to get new messages. The $ ID would just return an empty result set.")
		return source, false
	case is(id, ">") && !r.grouped:
		c.Error("ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.")
		return source, false
	case is(id, ">"):
		source.after = stream.MaxID
	case !is(id, "$"):
		source.after, ok = streamIDArg(c, id)
	case source.stream != nil:
		source.after = source.stream.Metadata().LastID
	}
	return source, ok
}

func (r *streamRead) lookUp(c *engine.Call, key []byte) (s *stream.Stream, ok bool) {
	if !r.woken {
		if s, ok = engine.Read[*stream.Stream](c, key); ok && r.grouped && (s == nil || s.Group(r.group) == nil) {
			c.Error(noSuchGroup(key, r.group) + " in XREADGROUP with GROUP option")
			return nil, false
		}
		return s, ok
	}
	switch s = streamIn(c.Peek(key)); {
	case r.grouped && s == nil:
		c.Error("UNBLOCKED the stream key no longer exists")
	case r.grouped && s.Group(r.group) == nil:
		c.Error("NOGROUP the consumer group this client was blocked on no longer exists")
	default:
		return s, true
	}
	return nil, false
}

func hasEntryAfter(s *stream.Stream, id stream.ID) bool {
	if s == nil || !id.Less(s.Metadata().LastID) {
		return false
	}
	start, _ := id.Next()
	for range s.Range(start, stream.MaxID) {
		return true
	}
	return false
}

// serve replies with what one stream has for the reader, and reports whether it had anything.
func (r *streamRead) serve(c *engine.Call, key []byte, source streamSource) bool {
	history := r.grouped && source.after != stream.MaxID
	if r.grouped {
		// If the key was named twice, the first read may have replaced the stream by its copy.
		source.stream = c.Find(key).Object().(*stream.Stream)
	}
	if r.grouped && !history {
		source.after = source.stream.Group(r.group).LastID()
	}
	if !history && !hasEntryAfter(source.stream, source.after) {
		return false
	}
	if !c.RESP3() {
		c.Array(2)
	}
	c.Bulk(key)
	start, _ := source.after.Next()
	if !r.grouped {
		replyStreamRange(c, source.stream, start, stream.MaxID, r.count, false)
		return true
	}
	group := editGroup(c, key, r.group)
	if consumer := group.consumer(r.consumer); history {
		r.redeliver(&group, consumer, start)
	} else {
		r.deliver(&group, consumer, start)
	}
	group.finish()
	return true
}

// deliver gives a consumer the entries that its group has not read yet.
func (r *streamRead) deliver(group *groupChange, consumer *stream.Consumer, start stream.ID) {
	c := group.call
	mark, ids := c.Begin(), make([]stream.ID, 0, 16)
	for entry := range group.stream.Range(start, stream.MaxID) {
		replyStreamEntry(c, entry)
		group.Advance(entry.ID)
		if ids = append(ids, entry.ID); int64(len(ids)) == r.count {
			break
		}
	}
	if c.EndArray(mark, len(ids)); !r.noAcknowledge {
		group.assign(consumer, c.Now, 1, ids...)
	}
	group.propagatePosition()
}

// redeliver gives a consumer the entries that it has not acknowledged.
func (r *streamRead) redeliver(group *groupChange, consumer *stream.Consumer, start stream.ID) {
	var ids []stream.ID
	for id := range consumer.Pending(start) {
		if ids = append(ids, id); int64(len(ids)) == r.count {
			break
		}
	}
	c := group.call
	c.Array(len(ids))
	for _, id := range ids {
		entry, found := group.stream.Get(id)
		if !found {
			c.Array(2)
			replyStreamID(c, id)
			c.NullArray()
			continue
		}
		replyStreamEntry(c, entry)
		delivery, _ := group.Delivery(id)
		group.assign(consumer, c.Now, delivery.Count+1, id)
	}
}

func (r *streamRead) block(c *engine.Call, sources []streamSource) {
	blocking := engine.Blocking{Keys: r.keys, Kind: datatype.KindStream, AnyChange: r.grouped, Timeout: r.timeout}
	if !r.grouped && !r.woken {
		// $ means the last ID now, not at each later attempt.
		blocking.Args = slices.Clone(c.Args[:len(c.Args)-len(sources)])
		for _, source := range sources {
			blocking.Args = append(blocking.Args, streamIDText(source.after))
		}
	}
	c.Block(blocking)
}
