package commands

import (
	"fmt"
	"math"

	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
)

var _ = define(handlers{"xack": xack, "xpending": xpending, "xclaim": xclaim, "xautoclaim": xautoclaim})

func xack(c *engine.Call) {
	s, ok := engine.Read[*stream.Stream](c, c.Args[1])
	if !ok {
		return
	}
	if s == nil || s.Group(c.Args[2]) == nil {
		c.Int(0)
		return
	}
	ids, ok := streamIDArgs(c, c.Args[3:], make([]stream.ID, 0, 8))
	if !ok {
		return
	}
	group := editGroup(c, c.Args[1], c.Args[2])
	before := group.PendingCount()
	for _, id := range ids {
		group.Acknowledge(id)
	}
	if group.PendingCount() < before {
		c.Altered(c.Args[1])
	}
	c.Int(int64(before - group.PendingCount()))
}

func xpending(c *engine.Call) {
	var ok bool
	rest, minIdle := c.Args[3:], int64(0)
	if len(rest) == 0 {
		pendingSummary(c)
		return
	}
	if len(rest) >= 3 && len(rest) <= 6 && is(rest[0], "idle") {
		if minIdle, ok = intArg(c, rest[1]); !ok {
			return
		}
		rest = rest[2:]
	}
	if len(rest) < 3 || len(c.Args) > 9 {
		c.Error(errSyntax)
		return
	}
	count, ok := intArg(c, rest[2])
	if !ok {
		return
	}
	start, end, ok := streamIntervalArgs(c, rest[0], rest[1])
	if !ok {
		return
	}
	group, ok := readGroup(c)
	if !ok {
		return
	}
	mark, replied := c.Begin(), 0
	reply := func(id stream.ID, delivery stream.Delivery) bool {
		if end.Less(id) || int64(replied) >= count {
			return false
		}
		if idle := max(0, c.Now-delivery.Time); idle >= minIdle {
			replyDelivery(c, id, delivery, idle)
			replied++
		}
		return true
	}
	if len(rest) == 3 {
		group.Pending(start)(reply)
	} else if consumer := group.Consumer(rest[3]); consumer != nil {
		consumer.Pending(start)(func(id stream.ID) bool {
			delivery, _ := group.Delivery(id)
			return reply(id, delivery)
		})
	}
	c.EndArray(mark, replied)
}

// replyDelivery describes a pending entry, with a time that is either its age or its date.
func replyDelivery(c *engine.Call, id stream.ID, delivery stream.Delivery, time int64) {
	c.Array(4)
	replyStreamID(c, id)
	c.BulkString(delivery.Consumer)
	c.Int(time)
	c.Int(delivery.Count)
}

func pendingSummary(c *engine.Call) {
	group, ok := readGroup(c)
	if !ok {
		return
	}
	c.Array(4)
	if c.Int(int64(group.PendingCount())); group.PendingCount() == 0 {
		c.Null()
		c.Null()
		c.NullArray()
		return
	}
	first, last := group.PendingBounds()
	replyStreamID(c, first)
	replyStreamID(c, last)
	mark, replied := c.Begin(), 0
	for consumer := range group.Consumers() {
		if consumer.PendingCount() > 0 {
			c.Array(2)
			c.BulkString(consumer.Name())
			c.BulkInt(int64(consumer.PendingCount()))
			replied++
		}
	}
	c.EndArray(mark, replied)
}

// A claim is an XCLAIM or XAUTOCLAIM.
type claim struct {
	minIdle      int64
	deliveryTime int64
	// retryCount replaces the delivery count unless it is negative.
	retryCount    int64
	force, justID bool
	lastID        stream.ID
}

// take gives an entry to the claiming consumer if it has been idle for long enough.
func (cl *claim) take(group *groupChange, id stream.ID) bool {
	c := group.call
	delivery, pending := group.Delivery(id)
	if pending && max(0, c.Now-delivery.Time) < cl.minIdle || !pending && !cl.force {
		return false
	}
	if !pending {
		delivery.Count = 1
	}
	if cl.retryCount >= 0 {
		delivery.Count = cl.retryCount
	} else if !cl.justID {
		delivery.Count++
	}
	group.assign(group.consumer(c.Args[3]), cl.deliveryTime, delivery.Count, id)
	return true
}

func (cl *claim) reply(c *engine.Call, entry stream.Entry) {
	if cl.justID {
		replyStreamID(c, entry.ID)
	} else {
		replyStreamEntry(c, entry)
	}
}

func (cl *claim) parseOptions(c *engine.Call, rest [][]byte) (ok bool) {
	for ok = true; ok && len(rest) > 0; rest = rest[1:] {
		switch option := rest[0]; {
		case is(option, "force"):
			cl.force = true
			continue
		case is(option, "justid"):
			cl.justID = true
			continue
		case is(option, "idle") && len(rest) > 1:
			cl.deliveryTime, ok = intArgOr(c, rest[1], "ERR Invalid IDLE option argument for XCLAIM")
			cl.deliveryTime = c.Now - cl.deliveryTime
		case is(option, "time") && len(rest) > 1:
			cl.deliveryTime, ok = intArgOr(c, rest[1], "ERR Invalid TIME option argument for XCLAIM")
		case is(option, "retrycount") && len(rest) > 1:
			cl.retryCount, ok = intArgOr(c, rest[1], "ERR Invalid RETRYCOUNT option argument for XCLAIM")
		case is(option, "lastid") && len(rest) > 1:
			cl.lastID, ok = streamIDArg(c, rest[1])
		default:
			c.Error(fmt.Sprintf("ERR Unrecognized XCLAIM option '%s'", option))
			return false
		}
		rest = rest[1:]
	}
	// A master's time holds even if its clock is ahead of ours.
	if cl.deliveryTime < 0 || cl.deliveryTime > c.Now && !c.Client.Replays() {
		cl.deliveryTime = c.Now
	}
	return ok
}

func xclaim(c *engine.Call) {
	cl := claim{deliveryTime: c.Now, retryCount: -1}
	_, ok := readGroup(c)
	if ok {
		cl.minIdle, ok = intArgOr(c, c.Args[4], "ERR Invalid min-idle-time argument for XCLAIM")
	}
	ids := make([]stream.ID, 0, 8)
	for _, arg := range c.Args[5:] {
		id, isID := parseStreamID(arg, 0)
		if !isID {
			break
		}
		ids = append(ids, id)
	}
	if !ok || !cl.parseOptions(c, c.Args[5+len(ids):]) {
		return
	}
	group := editGroup(c, c.Args[1], c.Args[2])
	if group.LastID().Less(cl.lastID) {
		group.SetPosition(cl.lastID, group.EntriesRead())
		group.propagatePosition()
	}
	mark, claimed := c.Begin(), 0
	for _, id := range ids {
		if entry, found := group.stream.Get(id); !found {
			group.forget(id)
		} else if cl.take(&group, id) {
			cl.reply(c, entry)
			claimed++
		}
	}
	c.EndArray(mark, claimed)
	group.finish()
}

func xautoclaim(c *engine.Call) {
	// attemptsPerClaim bounds the pending entries that one call looks at.
	const attemptsPerClaim = 10
	cl, count, ok := claim{deliveryTime: c.Now, retryCount: -1}, int64(100), false
	if cl.minIdle, ok = intArgOr(c, c.Args[4], "ERR Invalid min-idle-time argument for XAUTOCLAIM"); !ok {
		return
	}
	cursor, ok := intervalEndArg(c, c.Args[5], true)
	for rest := c.Args[6:]; ok && len(rest) > 0; rest = rest[1:] {
		switch {
		case is(rest[0], "count") && len(rest) > 1:
			rest = rest[1:]
			count, ok = rangeArg(c, rest[0], 1, math.MaxInt64/16, "ERR COUNT must be > 0")
		case is(rest[0], "justid"):
			cl.justID = true
		default:
			c.Error(errSyntax)
			return
		}
	}
	if !ok {
		return
	}
	if _, ok = readGroup(c); !ok {
		return
	}
	group := editGroup(c, c.Args[1], c.Args[2])
	var claimed []stream.Entry
	var deleted []stream.ID
	cursor, more := firstPending(group.Group, cursor)
	for attempts := count * attemptsPerClaim; more && attempts > 0 && int64(len(claimed)+len(deleted)) < count; attempts-- {
		if entry, found := group.stream.Get(cursor); !found {
			group.forget(cursor)
			deleted = append(deleted, cursor)
		} else if cl.take(&group, cursor) {
			claimed = append(claimed, entry)
		}
		if cursor, more = cursor.Next(); more {
			cursor, more = firstPending(group.Group, cursor)
		}
	}
	group.finish()
	c.Array(3)
	replyStreamID(c, cursor)
	c.Array(len(claimed))
	for _, entry := range claimed {
		cl.reply(c, entry)
	}
	c.Array(len(deleted))
	for _, id := range deleted {
		replyStreamID(c, id)
	}
}

// firstPending returns the least pending ID that is not below from, or 0-0.
func firstPending(group *stream.Group, from stream.ID) (id stream.ID, found bool) {
	for id := range group.Pending(from) {
		return id, true
	}
	return id, false
}
