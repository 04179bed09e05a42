package commands

import (
	"shoal/internal/command"
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
)

var _ = define(handlers{"xinfo|stream": xinfoStream, "xinfo|groups": xinfoGroups, "xinfo|consumers": xinfoConsumers})

func replyNamedID(c *engine.Call, name string, id stream.ID) {
	c.BulkString(name)
	replyStreamID(c, id)
}

// replyNamedIntIfKnown replies with a null for a number that is not known.
func replyNamedIntIfKnown(c *engine.Call, name string, value int64, known bool) {
	if c.BulkString(name); known {
		c.Int(value)
	} else {
		c.Null()
	}
}

func xinfoStream(c *engine.Call) {
	s, ok := existingStream(c, c.Lookup(c.Args[2]))
	if !ok {
		return
	}
	const defaultCount = 10
	switch options := c.Args[3:]; {
	case len(options) == 0:
		replyStreamOutline(c, s)
	case len(options) == 1 && is(options[0], "full"):
		replyStreamInFull(c, s, defaultCount)
	case len(options) == 3 && is(options[0], "full") && is(options[1], "count"):
		if count, ok := intArg(c, options[2]); ok && count < 0 {
			replyStreamInFull(c, s, defaultCount)
		} else if ok {
			replyStreamInFull(c, s, count)
		}
	default:
		c.Error(command.SyntaxError(c.Args))
	}
}

// replyStreamCounters begins a map with the fields of both forms, and room for more.
func replyStreamCounters(c *engine.Call, s *stream.Stream, more int) {
	metadata := s.Metadata()
	c.Map(7 + more)
	replyNamedInt(c, "length", s.Len())
	replyNamedInt(c, "radix-tree-keys", s.ChunkCount())
	replyNamedInt(c, "radix-tree-nodes", s.ChunkCount()+1)
	replyNamedID(c, "last-generated-id", metadata.LastID)
	replyNamedID(c, "max-deleted-entry-id", metadata.MaxDeletedID)
	replyNamedInt(c, "entries-added", metadata.EntriesAdded)
	replyNamedID(c, "recorded-first-entry-id", s.FirstID())
}

func replyStreamOutline(c *engine.Call, s *stream.Stream) {
	replyStreamCounters(c, s, 3)
	replyNamedInt(c, "groups", s.GroupCount())
	replyEnd := func(entry stream.Entry, found bool) {
		if found {
			replyStreamEntry(c, entry)
		} else {
			c.Null()
		}
	}
	c.BulkString("first-entry")
	replyEnd(s.Get(s.FirstID()))
	c.BulkString("last-entry")
	replyEnd(s.Last())
}

// replyStreamInFull lists count items of each list, or all if count is 0.
func replyStreamInFull(c *engine.Call, s *stream.Stream, count int64) {
	// beginPending begins a list of pending entries and returns its length.
	beginPending := func(length int) int {
		replyNamedInt(c, "pel-count", length)
		if c.BulkString("pending"); count > 0 {
			length = int(min(count, int64(length)))
		}
		c.Array(length)
		return length
	}
	replyStreamCounters(c, s, 2)
	c.BulkString("entries")
	replyStreamRange(c, s, stream.ID{}, stream.MaxID, count, false)
	c.BulkString("groups")
	c.Array(s.GroupCount())
	for group := range s.Groups() {
		c.Map(7)
		replyNamedText(c, "name", group.Name())
		replyGroupPosition(c, s, group)
		left := beginPending(group.PendingCount())
		for id, delivery := range group.Pending(stream.ID{}) {
			replyDelivery(c, id, delivery, delivery.Time)
			if left--; left == 0 {
				break
			}
		}
		c.BulkString("consumers")
		c.Array(group.ConsumerCount())
		for consumer := range group.Consumers() {
			c.Map(4)
			replyNamedText(c, "name", consumer.Name())
			replyNamedInt(c, "seen-time", consumer.SeenTime())
			replyConsumerPending(c, group, consumer, beginPending(consumer.PendingCount()))
		}
	}
}

func replyConsumerPending(c *engine.Call, group *stream.Group, consumer *stream.Consumer, count int) {
	for id := range consumer.Pending(stream.ID{}) {
		delivery, _ := group.Delivery(id)
		c.Array(3)
		replyStreamID(c, id)
		c.Int(delivery.Time)
		c.Int(delivery.Count)
		if count--; count == 0 {
			break
		}
	}
}

func replyGroupPosition(c *engine.Call, s *stream.Stream, group *stream.Group) {
	replyNamedID(c, "last-delivered-id", group.LastID())
	replyNamedIntIfKnown(c, "entries-read", group.EntriesRead(), group.EntriesRead() != stream.UnknownEntriesRead)
	lag, known := s.Lag(group)
	replyNamedIntIfKnown(c, "lag", lag, known)
}

func xinfoGroups(c *engine.Call) {
	s, ok := existingStream(c, c.Lookup(c.Args[2]))
	if !ok {
		return
	}
	c.Array(s.GroupCount())
	for group := range s.Groups() {
		c.Map(6)
		replyNamedText(c, "name", group.Name())
		replyNamedInt(c, "consumers", group.ConsumerCount())
		replyNamedInt(c, "pending", group.PendingCount())
		replyGroupPosition(c, s, group)
	}
}

func xinfoConsumers(c *engine.Call) {
	s, ok := existingStream(c, c.Lookup(c.Args[2]))
	if !ok {
		return
	}
	group := s.Group(c.Args[3])
	if group == nil {
		replyNoSuchGroupForKey(c)
		return
	}
	c.Array(group.ConsumerCount())
	for consumer := range group.Consumers() {
		c.Map(3)
		replyNamedText(c, "name", consumer.Name())
		replyNamedInt(c, "pending", consumer.PendingCount())
		replyNamedInt(c, "idle", max(0, c.Now-consumer.SeenTime()))
	}
}
