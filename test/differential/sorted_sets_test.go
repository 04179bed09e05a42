package differential

var _ = registerTwice(Family{
	Name: "sorted-sets",
	Templates: []string{
		"10x ZADD <zset> (<float> <member>)...",
		"5x ZADD <zset> [NX|XX] [GT|LT] [CH] [XX|LT|INCR|INCR] (<float> <member>|(<float> <member>)...)",
		"2x ZINCRBY <zset> <float> <member>",
		"2x (ZREM|ZMSCORE) <zset> <member>...",
		"3x (ZSCORE|ZRANK|ZREVRANK) <zset> <member>",
		"(ZCARD|OBJECT ENCODING) <zset>",
		"2x (ZCOUNT|ZCOUNT|ZREMRANGEBYSCORE) <zset> <score> <score>",
		"ZREMRANGEBYRANK <zset> <index> <index>",
		"3x (ZRANGE|ZREVRANGE) <zset> <index> <index> [WITHSCORES] [REV|REV|BYSCORE|LIMIT 0 -1|LIMIT 1 1]",
		"4x (ZRANGEBYSCORE|ZREVRANGEBYSCORE) <zset> <score> <score> [WITHSCORES] [LIMIT <index> <index>|LIMIT 1 3|REV]",
		"3x ZRANGE <zset> <score> <score> BYSCORE [REV] [LIMIT <index> <index>] [WITHSCORES|WITHSCORES|BYLEX]",
		"2x ZRANGESTORE <zset> <zset> (<index> <index>|<score> <score> BYSCORE [LIMIT <index> <index>]) [REV|REV|WITHSCORES]",
		"2x (ZPOPMIN|ZPOPMAX) <zset> [<count>] [<count>]",
		"2x ZMPOP (<zset>#|<int> <zset>) (MIN|MAX) [COUNT <count>]",
		"(BZPOPMIN|BZPOPMAX) <zset>... <timeout>",
		"BZMPOP <timeout> <zset># (MIN|MAX) [COUNT <count>]",
		"MULTI ; (BZPOPMIN <zset> <timeout>|BZMPOP <timeout> <zset># MAX) ; EXEC",
		"2x ZRANDMEMBER <zset> [<picks> [WITHSCORES]]",
		"ZSCAN <zset> <cursor> [MATCH <pattern>] <scan-option> (10000|0|x)",
		"5x (ZUNION|ZINTER|ZDIFF) (<zset>|<zset>|<set>)# [WEIGHTS <float>*] [AGGREGATE (SUM|MIN|MAX)] [WITHSCORES]",
		"2x (ZUNIONSTORE|ZINTERSTORE) (<zset>|<key>) (<zset>|<zset>|<set>)# [WEIGHTS <float>*] [AGGREGATE (SUM|MIN|MAX)|WITHSCORES]",
		"(ZDIFFSTORE <zset>|ZDIFF) (<zset>|<set>)#",
		"(ZUNION|ZINTERCARD|ZDIFFSTORE <zset>) <int> <zset>",
		"2x ZINTERCARD (<zset>|<set>)# [LIMIT <count>|LIMIT <count>|WITHSCORES|AGGREGATE MIN]",
		"SADD <set> <member>...",
	},
	Words: map[string]Vocabulary{
		"first": namedKey("zset0"), "second": namedKey("zset1"),
		"score": either(OneOf("-inf", "+inf"), standardWords["float"], Prefixed("(", standardWords["float"]), Between(-300, 300)),
	},
	Compare: map[string]Comparer{"zscan": wholeScan(2), "zrandmember": SameShape},
}, []string{"--zset-max-listpack-entries", "4"},
	filled("ZADD <first>", "<whole> <numbered>", 400), filled("ZADD <second>", "(1|2|0.1) <numbered>", 150))

// Ranges of members have a defined result only when all scores are equal.
var _ = registerTwice(Family{
	Name: "sorted-sets-by-member",
	Templates: []string{
		"5x ZADD <tied> (0 <member>)...",
		"ZREM <tied> <member>",
		"2x (ZLEXCOUNT|ZLEXCOUNT|ZREMRANGEBYLEX) <readable> <bound> <bound>",
		"4x (ZRANGEBYLEX|ZREVRANGEBYLEX) <readable> <bound> <bound> [LIMIT <index> <index>|LIMIT 1 2|WITHSCORES]",
		"3x ZRANGE <readable> <bound> <bound> BYLEX [REV] [LIMIT <index> <index>|LIMIT 1 2|WITHSCORES]",
		"ZRANGESTORE <tied> <readable> <bound> <bound> BYLEX [REV] [LIMIT <index> <index>]",
	},
	Words: map[string]Vocabulary{
		"tied":     either(namedKey("tied0"), namedKey("tied1")),
		"readable": Mostly(either(namedKey("tied0"), namedKey("tied1")), either(namedKey("list0"), namedKey("none"))),
		"bound": Mostly(either(
			OneOf("-", "+"), Prefixed("[", member), Prefixed("(", member), Prefixed("[m", Between(0, 600)), Prefixed("(m", Between(0, 600)),
		), OneOf("", "a", "++", "-a", "[", "(")),
	},
}, []string{"--zset-max-listpack-entries", "4"}, filled("ZADD <tied>", "0 <numbered>", 500))
