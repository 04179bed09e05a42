package differential

import "shoal/internal/resp"

var _ = Register(Family{
	Name: "strings",
	Templates: []string{
		"3x SET <string> <value> [NX|XX|NX XX] [GET] [EX <seconds>|PX <milliseconds>|EXAT <unixtime>|PXAT <unixtime-ms>|KEEPTTL] [KEEPTTL]",
		"2x (SET|SETNX|GETSET|APPEND) <string> <value>",
		"(SETEX <string> <seconds>|PSETEX <string> <milliseconds>) <value>",
		"2x (GET|GETDEL|STRLEN|INCR|DECR|TTL) <string>",
		"GETEX <string> [EX <seconds>|PX <milliseconds>|EXAT <unixtime>|PXAT <unixtime-ms>|PERSIST] [PERSIST]",
		"MGET <string>...",
		"(MSET|MSETNX) (<string> <value>)...",
		"(GETRANGE|SUBSTR) <string> <index> <index>",
		"SETRANGE <string> <offset> <value>",
		"2x (INCRBY|DECRBY) <string> <int>",
		"2x INCRBYFLOAT <string> <float>",
		"MSET <string> <text> <string> <text> ; LCS <string> <string> [LEN] [IDX] [MINMATCHLEN <count>] [WITHMATCHLEN]",
	},
	Words: map[string]Vocabulary{
		"offset": Mostly(Between(0, 70), OneOf("-1", "x", "536870912", "9223372036854775807")),
		"text":   OneOf("", "abcabcab", "bcaacb", "shoal of fish", "school offish", "aaaa"),
	},
})

var _ = Register(Family{
	Name: "bitmaps",
	Templates: []string{
		"SET <string> (<value>|<bytes>)",
		"2x SETBIT <string> <bit-offset> <bit>",
		"GETBIT <string> <bit-offset>",
		"2x BITCOUNT <string> [<position> <position> [BIT|BYTE]]",
		"3x BITPOS <string> <bit> [<position> [<position> [BIT|BYTE]]]",
		"BITOP (AND|OR|XOR|NOT) <string> <string>...",
		"4x BITFIELD <string> (GET <type> <field-offset>|(SET|INCRBY) <type> <field-offset> <operand>|OVERFLOW (WRAP|SAT|FAIL))...",
		"BITFIELD_RO <string> (GET <type> <field-offset>)... [SET u8 0 1]",
		"(GET|DEL) <string>",
	},
	Words: map[string]Vocabulary{
		"bytes":        OneOf("\xff\xff\xff", "\x00\x00", "\xff\xff\xff\xff\xff\xff\xff\xff\xff\xf0", "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01"),
		"bit":          Mostly(OneOf("0", "1"), OneOf("2", "-1", "x")),
		"bit-offset":   Mostly(Between(0, 200), OneOf("-1", "4294967296", "#1", "x")),
		"position":     Mostly(Mostly(Between(-12, 12), Between(-100, 100)), NotIntegers),
		"field-offset": Mostly(Mostly(Between(0, 40), Prefixed("#", Between(0, 3))), OneOf("-1", "4294967296", "#-1", "#")),
		"type":         Mostly(OneOf("u1", "i1", "u4", "i5", "u8", "i8", "i32", "u63", "i63", "i64"), OneOf("u64", "i65", "u0", "x8", "")),
		"operand":      Mostly(Between(-300, 300), Mostly(EdgeIntegers, NotIntegers)),
	},
})

var _ = Register(Family{
	Name: "keys",
	Templates: []string{
		"3x (SET <string> <value>|RPUSH <list> a|HSET <hash> a 1)",
		"(DEL|UNLINK|EXISTS|TOUCH) <key>...",
		"2x (EXPIRE <key> <seconds>|PEXPIRE <key> <milliseconds>) [NX|XX]",
		"2x (EXPIREAT <key> <unixtime>|PEXPIREAT <key> <unixtime-ms>) [NX|XX|GT|LT] [GT|LT]",
		"2x (TTL|PTTL|EXPIRETIME|PEXPIRETIME|PERSIST|TYPE) <key>",
		"(RENAME|RENAMENX) <key> <key>",
		"COPY <key> <key> [DB <db>] [REPLACE]",
		"(MOVE <key>|SELECT|SWAPDB <db>) <db>",
		"SET <string> <value> ; OBJECT ENCODING <string>",
		"OBJECT (REFCOUNT|IDLETIME|FREQ) <list>",
		"(KEYS <pattern>|DBSIZE|RANDOMKEY)",
		"SCAN (0|x) COUNT (1000|0) [MATCH <pattern>] [TYPE (string|LIST|nothing)]",
		"[(FLUSHDB|FLUSHALL) [SYNC|ASYNC] ;] DBSIZE",
	},
	Compare: map[string]Comparer{
		"pttl": Within(60_000), "expiretime": Within(60), "pexpiretime": Within(60_000), "object|idletime": Within(60),
		"keys": Unordered, "randomkey": SameShape,
		"scan": Normalised(func(_ []string, reply resp.Value) resp.Value {
			if len(reply.Elements) == 2 {
				reply.Elements = []resp.Value{reply.Elements[0], Sorted(reply.Elements[1], 1)}
			}
			return reply
		}),
	},
})

var _ = Register(Family{
	Name: "transactions",
	Templates: []string{
		"3x MULTI ; (INCR <string>|GET <string>|LPUSH <list> a|SELECT <db>|NOSUCH|GET|MULTI|WATCH <key>|UNWATCH|PING) ; SET <string> <value> ; (EXEC|DISCARD)",
		"2x WATCH <key>...",
		"(UNWATCH|EXEC|DISCARD)",
		"(SET <string> <value>|DEL <key>|EXPIRE <key> <seconds>|SETNX <string> 1|LPOP <list>)",
		"(FLUSHDB|SWAPDB 0 1|SELECT <db>)",
	},
})

var _ = Register(Family{
	Name: "messages",
	Templates: []string{
		"(PUBLISH|SPUBLISH) <key> <value>",
		"PUBSUB (CHANNELS|SHARDCHANNELS) [<pattern>]",
		"PUBSUB (NUMSUB <key>...|SHARDNUMSUB <key>|NUMPAT)",
		"3x CLIENT TRACKING (ON|OFF) [BCAST] [PREFIX (a|ab|b)] [PREFIX (a|c)] [OPTIN|OPTOUT] [NOLOOP] [REDIRECT 99999999]",
		"CLIENT CACHING (YES|NO)",
		"2x CLIENT (GETREDIR|TRACKINGINFO)",
	},
	Exempt: map[string]string{
		"subscribe": severalReplies, "psubscribe": severalReplies, "ssubscribe": severalReplies,
		"unsubscribe": severalReplies, "punsubscribe": severalReplies, "sunsubscribe": severalReplies,
	},
})

const severalReplies = "it has a reply for each channel; test/node compares scripted conversations"
