package differential

// Redis orders text by its locale, and leaves the order of equal text weights
// open. So the words here sort alike everywhere, and the text weights all differ.
var _ = registerTwice(Family{
	Name: "sort",
	Setup: []string{
		"DEL <list0> <set0> <zset0>",
		"MSET <w1> 3 <w2> -1.5 <w3> 3 <wa> 1e1 <wb> '' <wc> x",
		"MSET <t1> f <t2> e <t3> d <t10> c <ta> b <tb> a <tc> g",
		"HSET <h1> f 2 g x ; HSET <h2> f 1 ; HSET <ha> f 0 g y ; RPUSH <w10> wrong",
	},
	Templates: []string{
		"3x (RPUSH <list> <element>...|SADD <set> <element>...|ZADD <zset> (<whole> <element>)...)",
		"(LREM <list> 0|SREM <set>|ZREM <zset>) (a|b|c)",
		"4x (SORT|SORT_RO) <sorted> [ASC|DESC] [ALPHA] [LIMIT <index> <index>] [GET <get>]...",
		"4x (SORT|SORT_RO) <sorted> BY <weight> [ASC|DESC] [LIMIT <index> <index>] [GET <get>]...",
		"2x SORT (<list>|<set>|<zset>) BY <text> ALPHA [DESC] [LIMIT <index> <index>]",
		"3x SORT (<list0>|<zset0>) BY constant [ASC|DESC] [ALPHA] [LIMIT <index> <index>] [GET <get>]",
		"3x (SORT|SORT|SORT_RO) <sorted> [BY <weight>|BY constant|ALPHA] [DESC] [LIMIT <index> <index>] [GET <get>]... STORE <result>",
	},
	Words: withKeys("list0 set0 zset0 w1 w2 w3 w10 wa wb wc t1 t2 t3 t10 ta tb tc h1 h2 ha", map[string]Vocabulary{
		"element": Mostly(OneOf("1", "2", "3", "10"), OneOf("a", "b", "c")),
		"sorted":  Mostly(either(Keys("list"), Keys("set"), Keys("zset")), anyKey),
		"set":     either(namedKey("set0"), namedKey("set1")),
		"zset":    either(namedKey("zset0"), namedKey("zset1")),
		"list":    either(namedKey("list0"), namedKey("list1")),
		"result":  either(namedKey("result"), namedKey("string0")),
		"weight":  either(namedKey("w*"), namedKey("h*->f"), namedKey("none*"), namedKey("h*->")),
		"text":    namedKey("t*"),
		"get":     either(OneOf("#"), namedKey("w*"), namedKey("t*"), namedKey("h*->g"), namedKey("w1"), namedKey("w*->f")),
	}),
	Skip: damagedAfter("BY"), // junk for a pattern would leave a set in no order
}, []string{"--list-max-listpack-size", "2", "--set-max-intset-entries", "1", "--zset-max-listpack-entries", "1"},
	filled("RPUSH <list0>", "(1|2|3|10)", 200))
