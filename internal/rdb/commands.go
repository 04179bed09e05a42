package rdb

import (
	"math"
	"slices"
	"strconv"
)

// Commander turns pieces into plain commands of Redis 7.0. Run in order, in the
// key's database and starting from an absent key, the commands of all of a key's
// pieces rebuild it. The expiry is set last, so a key cannot expire half built.
//
// Commands cannot carry a key's access statistics, the time that a consumer was
// last seen, or a pending entry whose stream entry was deleted.
//
// The zero value is ready. It keeps its buffers from call to call.
type Commander struct {
	arguments [][]byte
	text      []byte
	emit      func([][]byte)
}

// Commands calls emit with each command of a piece. The arguments are valid only
// during that call.
func (c *Commander) Commands(piece *Piece, emit func(arguments [][]byte)) {
	c.emit = emit
	expires := piece.Last && piece.ExpireAt != 0
	switch piece.Type {
	case TypeString:
		if !piece.First {
			c.word("APPEND").bytes(piece.Name, piece.Elements[0]).send()
			break
		}
		c.word("SET").bytes(piece.Name, piece.Elements[0])
		if expires {
			c.word("PXAT").integer(piece.ExpireAt)
			expires = false
		}
		c.send()
	case TypeList:
		c.word("RPUSH").bytes(piece.Name).bytes(piece.Elements...).send()
	case TypeSet:
		c.word("SADD").bytes(piece.Name).bytes(piece.Elements...).send()
	case TypeHash:
		c.word("HSET").bytes(piece.Name).bytes(piece.Elements...).send()
	case TypeSortedSet:
		c.word("ZADD").bytes(piece.Name)
		for i, member := range piece.Elements {
			c.keep(strconv.AppendFloat(c.text, piece.Scores[i], 'g', -1, 64)).bytes(member)
		}
		c.send()
	case TypeStream:
		c.stream(piece)
	}
	if expires {
		c.word("PEXPIREAT").bytes(piece.Name).integer(piece.ExpireAt).send()
	}
}

func (c *Commander) stream(piece *Piece) {
	for _, entry := range piece.Entries {
		c.word("XADD").bytes(piece.Name).id(entry.ID).bytes(entry.Fields...).send()
	}
	if meta := piece.Meta; meta != nil {
		if piece.First && len(piece.Entries) == 0 {
			// No command just creates an empty stream.
			c.word("XADD").bytes(piece.Name).word("MAXLEN", "0", "0-1", "", "").send()
		}
		// XSETID can lower the last ID below a deleted one, but refuses to say both at once.
		highest := slices.MaxFunc([]StreamID{meta.LastID, meta.MaxDeletedID}, StreamID.Compare)
		c.word("XSETID").bytes(piece.Name).id(highest).
			word("ENTRIESADDED").count(min(meta.EntriesAdded, math.MaxInt64)).word("MAXDELETEDID").id(meta.MaxDeletedID).send()
		if highest != meta.LastID {
			c.word("XSETID").bytes(piece.Name).id(meta.LastID).send()
		}
	}
	for _, group := range piece.Groups {
		c.word("XGROUP", "CREATE").bytes(piece.Name).word(group.Name).id(group.LastID).
			word("ENTRIESREAD").integer(group.EntriesRead).send()
	}
	for _, consumer := range piece.Consumers {
		c.word("XGROUP", "CREATECONSUMER").bytes(piece.Name).word(consumer.Group, consumer.Name).send()
	}
	for _, pending := range piece.Pending {
		c.word("XCLAIM").bytes(piece.Name).word(pending.Group, pending.Consumer, "0").id(pending.ID).
			word("TIME").integer(pending.DeliveredAt).word("RETRYCOUNT").count(pending.Deliveries).
			word("FORCE", "JUSTID").send()
	}
}

func (c *Commander) bytes(arguments ...[]byte) *Commander {
	c.arguments = append(c.arguments, arguments...)
	return c
}

// keep adds, as an argument, what was just appended to c.text.
func (c *Commander) keep(grown []byte) *Commander {
	start := len(c.text)
	c.text = grown
	return c.bytes(grown[start:])
}

func (c *Commander) word(words ...string) *Commander {
	for _, word := range words {
		c.keep(append(c.text, word...))
	}
	return c
}

func (c *Commander) integer(number int64) *Commander {
	return c.keep(strconv.AppendInt(c.text, number, 10))
}

func (c *Commander) count(count uint64) *Commander {
	return c.integer(int64(min(count, math.MaxInt64)))
}

func (c *Commander) id(id StreamID) *Commander {
	return c.keep(strconv.AppendUint(append(strconv.AppendUint(c.text, id.Millis, 10), '-'), id.Sequence, 10))
}

func (c *Commander) send() {
	c.emit(c.arguments)
	c.arguments, c.text = c.arguments[:0], c.text[:0]
}
