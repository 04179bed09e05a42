package commands

import (
	"context"
	"math"
	"strconv"

	"shoal/internal/glob"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = defineWith(wholeNode, handlers{
	"scan": func(c *engine.Call) { Scan(c, c.Args[1:], nil) },
	"keys": listKeys,
})

// scanOptions are what follows the cursor in the SCAN family.
type scanOptions struct {
	pattern []byte // nil matches everything
	count   int
	kind    []byte // SCAN's TYPE, or nil
}

func cursorArg(c *engine.Call, arg []byte) (cursor uint64, ok bool) {
	// As in C, a sign is allowed and nothing at all means 0.
	digits, negative := string(arg), len(arg) > 0 && arg[0] == '-'
	if negative || len(arg) > 0 && arg[0] == '+' {
		digits = digits[1:]
	}
	cursor, err := strconv.ParseUint(digits, 10, 64)
	if err != nil && len(arg) > 0 {
		c.Error("ERR invalid cursor")
		return 0, false
	}
	if negative {
		cursor = -cursor
	}
	return cursor, true
}

func parseScanOptions(c *engine.Call, args [][]byte, allowType bool) (o scanOptions, ok bool) {
	for o.count = 10; len(args) > 0; args = args[2:] {
		switch {
		case len(args) > 1 && is(args[0], "count"):
			count, ok := intArg(c, args[1])
			if !ok {
				return o, false
			}
			if count < 1 {
				c.Error(errSyntax)
				return o, false
			}
			o.count = int(min(count, math.MaxInt32))
		case len(args) > 1 && is(args[0], "match"):
			o.pattern = patternOf(args[1])
		case len(args) > 1 && is(args[0], "type") && allowType:
			o.kind = args[1]
		default:
			c.Error(errSyntax)
			return o, false
		}
	}
	return o, true
}

// patternOf returns nil for "*", which unlike other patterns matches the empty string.
func patternOf(arg []byte) []byte {
	if string(arg) == "*" {
		return nil
	}
	return append([]byte{}, arg...)
}

func (o *scanOptions) matches(name []byte) bool {
	return o.pattern == nil || glob.Match(o.pattern, name)
}

// Scan answers a SCAN whose arguments begin at the cursor. It needs every stripe.
// If serves is not nil, it stops at the first slot for which that is false.
func Scan(c *engine.Call, args [][]byte, serves func(slot int) bool) {
	cursor, ok := cursorArg(c, args[0])
	if !ok {
		return
	}
	options, ok := parseScanOptions(c, args[1:], true)
	if !ok {
		return
	}
	var found []*store.Entry
	next := c.Keyspace().Scan(c.DB, store.Cursor(cursor), options.count, serves, func(entry *store.Entry) {
		if !entry.Expired(c.Now) && options.matches(entry.Key()) && (options.kind == nil || is(options.kind, entry.Kind().String())) {
			found = append(found, entry)
		}
	})
	c.Array(2)
	c.BulkInt(int64(next))
	c.Array(len(found))
	for _, entry := range found {
		c.Bulk(entry.Key())
	}
}

// keysInPlace is the largest database that KEYS walks while it holds the node.
const keysInPlace = 2000

// listKeys walks a snapshot off the loop if the database is large, so that it holds up nobody.
func listKeys(c *engine.Call) {
	options, db, now := scanOptions{pattern: patternOf(c.Args[1])}, c.DB, c.Now
	list := func(w *resp.Writer, walk func(visit func(*store.Entry))) {
		mark, count := w.Begin(), 0
		walk(func(entry *store.Entry) {
			if !entry.Expired(now) && options.matches(entry.Key()) {
				w.Bulk(entry.Key())
				count++
			}
		})
		w.EndArray(mark, count)
	}
	keyspace := c.Keyspace()
	if !c.CanWait() || keyspace.Usage(db).Keys <= keysInPlace {
		list(&c.Writer, func(visit func(*store.Entry)) { keyspace.Scan(db, 0, math.MaxInt, nil, visit) })
		return
	}
	snapshot, hidden := keyspace.Snapshot(nil), *keyspace.Hidden()
	c.Go(func(_ context.Context, reply *resp.Writer) {
		defer snapshot.Close()
		list(reply, func(visit func(*store.Entry)) {
			for slot, entry := range snapshot.Drain(db) {
				if !hidden.Has(slot) {
					visit(entry)
				}
			}
		})
	})
}
