package differential

import "shoal/internal/resp"

// The mixed family moves keys of every type between names and databases while
// they are written, which no family of one type does.
var _ = Register(Family{
	Name: "mixed",
	Templates: []string{
		"2x SET <string> <value> [NX|XX] [EX <seconds>|KEEPTTL]",
		"2x (LPUSH|RPUSH) <list> <value>...",
		"2x SADD <set> <member>...",
		"2x HSET <hash> (<field> <value>)...",
		"2x ZADD <zset> (<float> <member>)...",
		"(LPOP <list>|SPOP <set>|ZPOPMIN <zset>) [<count>]",
		"(SMEMBERS <set>|HGETALL <hash>|LRANGE <list> <index> <index>)",
		"ZUNIONSTORE <key> (<set>|<zset>)# [WEIGHTS <weight>*]",
		"(RENAME|RENAMENX) <key> <key>",
		"COPY <key> <key> [DB <db>] [REPLACE]",
		"(MOVE <key>|SELECT) <db>",
		"(DEL|EXISTS) <key>...",
		"(EXPIRE <key> <seconds>|PERSIST <key>|TTL <key>|TYPE <key>)",
		"MULTI ; INCR <string> ; RPUSH <list> <value> ; (EXEC|DISCARD)",
	},
	Words:     map[string]Vocabulary{"weight": Between(-2, 3)},
	Compare:   map[string]Comparer{"smembers": Unordered, "hgetall": UnorderedPairs, "spop": SameShape, "ttl": Within(60)},
	Reconcile: map[string]func(args []string, got, want resp.Value) [][]string{"spop": putBackPopped},
})
