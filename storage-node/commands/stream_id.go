package commands

import (
	"bytes"
	"math"

	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
)

const errInvalidStreamID = "ERR Invalid stream ID specified as stream command argument"

// parseIDPart reads half of an ID as C's strtoull would, but refuses a plain negative number.
func parseIDPart(text []byte) (part uint64, ok bool) {
	digits := text
	for len(digits) > 0 && (digits[0] == ' ' || digits[0]-'\t' < 5) {
		digits = digits[1:]
	}
	if len(digits) > 0 && digits[0] == '+' {
		digits = digits[1:]
	}
	for _, digit := range digits {
		if digit -= '0'; digit > 9 || part > (math.MaxUint64-uint64(digit))/10 {
			return 0, false
		}
		part = part*10 + uint64(digit)
	}
	return part, len(digits) > 0
}

// parseStreamID reads an ID whose sequence number may be left out.
func parseStreamID(arg []byte, missingSequence uint64) (id stream.ID, ok bool) {
	const longestID = 127
	milliseconds, sequence, hasSequence := bytes.Cut(arg, []byte("-"))
	if id.Milliseconds, ok = parseIDPart(milliseconds); !ok || len(arg) > longestID {
		return id, false
	}
	if id.Sequence = missingSequence; hasSequence {
		id.Sequence, ok = parseIDPart(sequence)
	}
	return id, ok
}

// streamIDArg reads the ID of an entry.
func streamIDArg(c *engine.Call, arg []byte) (id stream.ID, ok bool) {
	if id, ok = parseStreamID(arg, 0); !ok {
		c.Error(errInvalidStreamID)
	}
	return id, ok
}

// streamIDArgs reads a list of IDs into a buffer.
func streamIDArgs(c *engine.Call, args [][]byte, ids []stream.ID) ([]stream.ID, bool) {
	for _, arg := range args {
		id, ok := streamIDArg(c, arg)
		if !ok {
			return nil, false
		}
		ids = append(ids, id)
	}
	return ids, true
}

// streamBoundArg also takes - and + for the least and the greatest ID.
func streamBoundArg(c *engine.Call, arg []byte, missingSequence uint64) (id stream.ID, ok bool) {
	switch string(arg) {
	case "-":
		return stream.ID{}, true
	case "+":
		return stream.MaxID, true
	}
	if id, ok = parseStreamID(arg, missingSequence); !ok {
		c.Error(errInvalidStreamID)
	}
	return id, ok
}

// intervalEndArg reads one end of an interval, which a leading ( excludes.
func intervalEndArg(c *engine.Call, arg []byte, isStart bool) (id stream.ID, ok bool) {
	missingSequence, inwards, message := uint64(math.MaxUint64), stream.ID.Previous, "ERR invalid end ID for the interval"
	if isStart {
		missingSequence, inwards, message = 0, stream.ID.Next, "ERR invalid start ID for the interval"
	}
	if len(arg) < 2 || arg[0] != '(' {
		return streamBoundArg(c, arg, missingSequence)
	}
	if id, ok = parseStreamID(arg[1:], missingSequence); !ok {
		c.Error(errInvalidStreamID)
	} else if id, ok = inwards(id); !ok {
		c.Error(message)
	}
	return id, ok
}

func streamIntervalArgs(c *engine.Call, startArg, endArg []byte) (start, end stream.ID, ok bool) {
	if start, ok = intervalEndArg(c, startArg, true); ok {
		end, ok = intervalEndArg(c, endArg, false)
	}
	return start, end, ok
}

func replyStreamID(c *engine.Call, id stream.ID) {
	c.Bulk(id.AppendTo(make([]byte, 0, stream.MaxIDLength)))
}

func streamIDText(id stream.ID) []byte { return id.AppendTo(make([]byte, 0, 24)) }

func replyStreamEntry(c *engine.Call, entry stream.Entry) {
	c.Array(2)
	replyStreamID(c, entry.ID)
	c.Array(2 * entry.FieldCount)
	for name, value := range entry.Fields() {
		c.Bulk(name)
		c.Bulk(value)
	}
}

// replyStreamRange replies with the entries from start to end: count of them at most, unless that is 0.
func replyStreamRange(c *engine.Call, s *stream.Stream, start, end stream.ID, count int64, reverse bool) {
	mark, replied := c.Begin(), 0
	reply := func(entry stream.Entry) bool {
		replyStreamEntry(c, entry)
		replied++
		return int64(replied) != count
	}
	if reverse {
		s.ReverseRange(start, end)(reply)
	} else {
		s.Range(start, end)(reply)
	}
	c.EndArray(mark, replied)
}
