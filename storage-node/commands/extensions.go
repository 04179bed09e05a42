package commands

import (
	"context"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

var _ = define(handlers{"shoal|features": listFeatures})

var _ = defineWith(wholeNode, handlers{
	"shoal|scan":      func(c *engine.Call) { Scan(c, c.Args[2:], nil) },
	"shoal|slotstats": slotStatistics,
})

func listFeatures(c *engine.Call) {
	features := append([]string{"scan", "slotstats"}, c.Engine.Features()...)
	c.Array(len(features))
	for _, feature := range features {
		c.BulkString(feature)
	}
}

// slotStatistics copies the figures under the locks and encodes them afterwards,
// which is the larger part of the work.
func slotStatistics(c *engine.Call) {
	keyspace := c.Keyspace()
	rows := make([][3]int64, slot.Count)
	for db := range keyspace.Databases() {
		if keyspace.Usage(db).Keys == 0 {
			continue
		}
		for number := range rows {
			if usage := keyspace.SlotUsage(db, number); !keyspace.Hidden().Has(number) {
				rows[number][0] += int64(usage.Keys)
				rows[number][1] += int64(usage.Bytes)
			}
		}
	}
	for number := range rows {
		rows[number][2] = int64(c.SlotOperations(number))
	}
	reply := func(_ context.Context, w *resp.Writer) {
		mark, count := w.Begin(), 0
		for number, row := range rows {
			if row != [3]int64{} {
				count++
				w.Array(4)
				w.Int(int64(number))
				for _, figure := range row {
					w.Int(figure)
				}
			}
		}
		w.EndArray(mark, count)
	}
	if c.CanWait() {
		c.Go(reply)
	} else {
		reply(context.Background(), &c.Writer)
	}
}
