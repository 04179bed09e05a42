package differential

import (
	"shoal/internal/rdb"
	"shoal/internal/resp"
)

func payloadOf(valueType rdb.Type, count int, elements ...string) string {
	return string(rdb.AppendDump(nil, valueType, true, func(e *rdb.Encoder) {
		if valueType != rdb.TypeString {
			e.Count(count)
		}
		for i, element := range elements {
			if e.String([]byte(element)); valueType == rdb.TypeSortedSet {
				e.Score(float64(i) / 4)
			}
		}
	}))
}

// The same value has many valid payloads, so DUMP's replies are compared by what they hold.
func payloadContents(_ []string, reply resp.Value) resp.Value {
	contents := resp.Value{Kind: resp.KindArray}
	width := 1
	err := rdb.ReadDump([]byte(reply.Text), func(piece *rdb.Piece) error {
		for _, element := range piece.Elements {
			contents.Elements = append(contents.Elements, resp.Value{Kind: resp.KindBulk, Text: piece.Type.String() + string(element)})
		}
		if piece.Type == rdb.TypeHash {
			width = 2
		}
		return nil
	})
	if err != nil {
		return reply
	}
	return Sorted(contents, width)
}

var _ = Register(Family{
	Name: "dump",
	Templates: []string{
		"4x RESTORE <key> (0|0|<milliseconds>) <payload> [REPLACE]",
		"2x RESTORE <key> <unixtime-ms> <payload> ABSTTL [REPLACE]",
		"2x RESTORE <key> 0 <payload> [IDLETIME <int>] [FREQ <int>] [REPLACE]",
		"3x DUMP <key>",
		"(TYPE|DEL|OBJECT ENCODING) <key>",
		"(RPUSH <list>|SADD <set>|SET <string>) <value>",
		"LASTSAVE",
	},
	Words: map[string]Vocabulary{"payload": Mostly(
		OneOf(
			payloadOf(rdb.TypeString, 0, "text"), payloadOf(rdb.TypeString, 0, "-70000"), payloadOf(rdb.TypeString, 0, ""),
			payloadOf(rdb.TypeList, 3, "a", "1", "a"), payloadOf(rdb.TypeSet, 2, "1", "2"), payloadOf(rdb.TypeSet, 2, "a", "2"),
			payloadOf(rdb.TypeHash, 2, "f", "v", "g", "1"), payloadOf(rdb.TypeSortedSet, 2, "a", "b"),
		),
		OneOf(
			"", "junk", payloadOf(rdb.TypeString, 0, "text")[1:], payloadOf(rdb.TypeList, 0),
			payloadOf(rdb.TypeSet, 2, "a", "a"), payloadOf(rdb.TypeSortedSet, 2, "a", "a"), payloadOf(rdb.TypeList, 40, "a"),
		),
	)},
	Compare: map[string]Comparer{"dump": Normalised(payloadContents), "lastsave": SameKind},
	Exempt: map[string]string{
		"save":           "it writes files: see test/persistence",
		"bgsave":         "its reply depends on timing: see test/persistence",
		"bgrewriteaof":   "its reply depends on timing: see test/persistence",
		"migrate":        "it needs a second server: see test/migration",
		"restore-asking": "it is RESTORE inside a cluster: see test/migration",
	},
})
