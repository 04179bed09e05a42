package commands

import (
	"bytes"
	"math"

	"shoal/internal/resp"
	"shoal/storage-node/datatype/stream"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"xadd":      xadd,
	"xtrim":     xtrim,
	"xdel":      xdel,
	"xsetid":    xsetid,
	"xlen":      xlen,
	"xrange":    func(c *engine.Call) { xrange(c, c.Args[2], c.Args[3], false) },
	"xrevrange": func(c *engine.Call) { xrange(c, c.Args[3], c.Args[2], true) },
})

// trimOptions are those that XADD and XTRIM share.
type trimOptions struct {
	stream.Trim
	given, hasLimit bool
}

// take reads the option at the start of args and returns how many arguments it had: 0 if it is none of these.
func (t *trimOptions) take(c *engine.Call, args [][]byte) (taken int, ok bool) {
	if len(args) < 2 {
		return 0, true
	}
	if is(args[0], "limit") {
		t.hasLimit = true
		t.Limit, ok = unsignedArg(c, args[1], "ERR The LIMIT argument must be >= 0.")
		return 2, ok
	}
	if !is(args[0], "maxlen") && !is(args[0], "minid") {
		return 0, true
	}
	if t.given {
		c.Error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")
		return 0, false
	}
	t.given, t.ByID, taken = true, is(args[0], "minid"), 2
	if len(args) > 2 && (is(args[1], "~") || is(args[1], "=")) {
		t.Approximate, taken = is(args[1], "~"), 3
	}
	if t.ByID {
		t.MinID, ok = streamIDArg(c, args[taken-1])
	} else {
		t.MaxLength, ok = unsignedArg(c, args[taken-1], "ERR The MAXLEN argument must be >= 0.")
	}
	return taken, ok
}

// unsignedArg reads an integer, with an error of its own for a negative one.
func unsignedArg(c *engine.Call, arg []byte, ifNegative string) (value int64, ok bool) {
	if value, ok = intArg(c, arg); ok && value < 0 {
		c.Error(ifNegative)
		return 0, false
	}
	return value, ok
}

// complete checks the options against each other and supplies the default limit.
func (t *trimOptions) complete(c *engine.Call, required bool) bool {
	switch {
	case t.Limit != 0 && !t.given:
		c.Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")
	case required && !t.given:
		c.Error("ERR syntax error, XTRIM must be called with a trimming strategy")
	case c.Client.Replays():
		// Redis turns ~ into = for its replicas but leaves LIMIT in.
		t.Limit = 0
		return true
	case t.hasLimit && !t.Approximate:
		c.Error("ERR syntax error, LIMIT cannot be used without the special ~ option")
	default:
		if perChunk := int64(c.Settings.Limits.StreamNodeMaxEntries); !t.hasLimit && perChunk > 0 {
			t.Limit = 100 * min(perChunk, 10_000)
		} else if !t.hasLimit {
			t.Limit = 10_000
		}
		return true
	}
	return false
}

// A newID is XADD's ID argument: *, 5-* or 5-3.
type newID struct {
	stream.ID
	automatic, automaticSequence bool
}

func newIDArg(c *engine.Call, arg []byte) (id newID, ok bool) {
	if is(arg, "*") {
		return newID{automatic: true}, true
	}
	if milliseconds, found := bytes.CutSuffix(arg, []byte("-*")); found {
		if id.Milliseconds, id.automaticSequence = parseIDPart(milliseconds); id.automaticSequence {
			return id, true
		}
	}
	id.ID, ok = streamIDArg(c, arg)
	return id, ok
}

// after returns the ID to use in a stream whose last is given. It may be too small.
func (id newID) after(last stream.ID, now int64) stream.ID {
	switch {
	case id.automatic && uint64(now) > last.Milliseconds:
		return stream.ID{Milliseconds: uint64(now)}
	case id.automatic:
		next, _ := last.Next()
		return next
	case id.automaticSequence && id.Milliseconds == last.Milliseconds:
		return stream.ID{Milliseconds: last.Milliseconds, Sequence: last.Sequence + 1}
	}
	return id.ID
}

type streamAddOptions struct {
	trim     trimOptions
	noCreate bool
	id       newID
	fields   [][]byte
}

func (o *streamAddOptions) parse(c *engine.Call) bool {
	for rest := c.Args[2:]; len(rest) > 0; {
		taken, ok := o.trim.take(c, rest)
		if !ok {
			return false
		}
		if taken == 0 && is(rest[0], "nomkstream") {
			o.noCreate, taken = true, 1
		}
		if taken == 0 {
			if o.id, ok = newIDArg(c, rest[0]); !ok {
				return false
			}
			o.fields = rest[1:]
			break
		}
		rest = rest[taken:]
	}
	switch {
	case !o.trim.complete(c, false):
	case len(o.fields) == 0 || len(o.fields)%2 != 0:
		c.Error(c.Spec.ArityError())
	case o.id == newID{}:
		c.Error("ERR The ID specified in XADD must be greater than 0-0")
	default:
		return true
	}
	return false
}

func xadd(c *engine.Call) {
	var options streamAddOptions
	if !options.parse(c) {
		return
	}
	key := c.Args[1]
	s, ok := engine.Write[*stream.Stream](c, key)
	if !ok {
		return
	}
	if s == nil && options.noCreate {
		c.Null()
		return
	}
	if s == nil {
		s = stream.New()
		c.SetObject(key, s, store.NoExpiry)
	}
	last := s.Metadata().LastID
	if last == stream.MaxID {
		c.Error("ERR The stream has exhausted the last possible ID, unable to add more items")
		return
	}
	id := options.id.after(last, c.Now)
	if !s.Append(id, options.fields, &c.Settings.Limits) {
		c.Error("ERR The ID specified in XADD is equal or smaller than the target stream top item")
		return
	}
	trimmed := options.trim.given && s.Trim(options.trim.Trim) > 0
	if c.Changed(key, engine.EventStream, "xadd"); trimmed {
		c.Notify(key, engine.EventStream, "xtrim")
	}
	if replyStreamID(c, id); c.Propagating() {
		_, _, header := resp.Header(c.Reply())
		idText := bytes.TrimSpace(c.Reply()[header:])
		// A replica's chunks may end elsewhere, so it is told the length that resulted.
		effect := make([][]byte, 0, 16)
		if trimmed {
			effect = append(effect, wordMaxLength, c.Number(int64(s.Len())))
		}
		c.Propagate("XADD", key, append(append(effect, idText), options.fields...)...)
	}
}

var wordMaxLength = []byte("MAXLEN")

func xtrim(c *engine.Call) {
	var options trimOptions
	for rest := c.Args[2:]; len(rest) > 0; {
		taken, ok := options.take(c, rest)
		if ok && taken == 0 {
			c.Error(errSyntax)
		}
		if !ok || taken == 0 {
			return
		}
		rest = rest[taken:]
	}
	if !options.complete(c, true) {
		return
	}
	key := c.Args[1]
	s, ok := engine.Write[*stream.Stream](c, key)
	if !ok {
		return
	}
	removed := 0
	if s != nil {
		removed = s.Trim(options.Trim)
	}
	if removed > 0 {
		c.Changed(key, engine.EventStream, "xtrim")
		c.Propagate("XTRIM", key, wordMaxLength, c.Number(int64(s.Len())))
	}
	c.Int(int64(removed))
}

func xdel(c *engine.Call) {
	key := c.Args[1]
	s, ok := engine.Write[*stream.Stream](c, key)
	if !ok {
		return
	}
	if s == nil {
		c.Int(0)
		return
	}
	ids, ok := streamIDArgs(c, c.Args[2:], make([]stream.ID, 0, 8))
	if !ok {
		return
	}
	before := s.Len()
	for _, id := range ids {
		s.Delete(id)
	}
	if s.Len() < before {
		c.Changed(key, engine.EventStream, "xdel")
	}
	c.Int(int64(before - s.Len()))
}

func xsetid(c *engine.Call) {
	key := c.Args[1]
	id, ok := streamIDArg(c, c.Args[2])
	entriesAdded, maxDeleted := int64(-1), stream.ID{}
	for rest := c.Args[3:]; ok && len(rest) > 0; rest = rest[2:] {
		switch {
		case len(rest) > 1 && is(rest[0], "entriesadded"):
			entriesAdded, ok = unsignedArg(c, rest[1], "ERR entries_added must be positive")
		case len(rest) > 1 && is(rest[0], "maxdeletedid"):
			if maxDeleted, ok = streamIDArg(c, rest[1]); ok && id.Less(maxDeleted) {
				c.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
				return
			}
		default:
			c.Error(errSyntax)
			return
		}
	}
	if !ok {
		return
	}
	s, ok := existingStream(c, c.Writable(key))
	if !ok {
		return
	}
	metadata := s.Metadata()
	switch top, found := s.Last(); {
	case found && id.Less(top.ID):
		c.Error("ERR The ID specified in XSETID is smaller than the target stream top item")
	case entriesAdded >= 0 && entriesAdded < int64(s.Len()):
		c.Error("ERR The entries_added specified in XSETID is smaller than the target stream length")
	default:
		if metadata.LastID = id; entriesAdded >= 0 {
			metadata.EntriesAdded = uint64(entriesAdded)
		}
		if !maxDeleted.IsZero() {
			metadata.MaxDeletedID = maxDeleted
		}
		s.SetMetadata(metadata)
		c.Altered(key)
		c.Notify(key, engine.EventStream, "xsetid")
		c.OK()
	}
}

// existingStream returns the stream in an entry, or replies with an error if there is none.
func existingStream(c *engine.Call, entry *store.Entry) (s *stream.Stream, ok bool) {
	if entry == nil {
		c.Error(errNoSuchKey)
		return nil, false
	}
	return engine.As[*stream.Stream](c, entry)
}

func xlen(c *engine.Call) {
	if s, ok := engine.Read[*stream.Stream](c, c.Args[1]); s != nil {
		c.Int(int64(s.Len()))
	} else if ok {
		c.Int(0)
	}
}

func xrange(c *engine.Call, startArg, endArg []byte, reverse bool) {
	start, end, ok := streamIntervalArgs(c, startArg, endArg)
	count := int64(math.MaxInt64)
	for rest := c.Args[4:]; ok && len(rest) > 0; rest = rest[2:] {
		if len(rest) < 2 || !is(rest[0], "count") {
			c.Error(errSyntax)
			return
		}
		count, ok = intArg(c, rest[1])
	}
	if !ok {
		return
	}
	switch s, ok := engine.Read[*stream.Stream](c, c.Args[1]); {
	case !ok:
	case s == nil:
		c.Array(0)
	case count <= 0:
		c.NullArray()
	default:
		replyStreamRange(c, s, start, end, count, reverse)
	}
}
