package differential

var _ = registerTwice(Family{
	Name: "hashes",
	Templates: []string{
		"5x (HSET|HMSET) <hash> (<field> <value>)...",
		"HSETNX <hash> <field> <value>",
		"2x (HGET|HEXISTS|HSTRLEN) <hash> <field>",
		"3x (HMGET|HDEL) <hash> <field>...",
		"2x (HLEN|HKEYS|HVALS|HGETALL|OBJECT ENCODING) <hash>",
		"2x HINCRBY <hash> <field> <int>",
		"2x HINCRBYFLOAT <hash> <field> <float>",
		"HSET <hash> n (<int>|<float>) ; (HINCRBY <hash> n <int>|HINCRBYFLOAT <hash> n <float>)",
		"2x HRANDFIELD <hash> [<picks> [WITHVALUES]]",
		"HSCAN <hash> <cursor> [MATCH <pattern>] <scan-option> (10000|0|x)",
		"2x (HSET <flat> (<short> <short>)...|HDEL <flat> <short>) ; (HKEYS <flat>|HVALS <flat>|HSCAN <flat> (0|7) COUNT 1|HRANDFIELD <flat> 100)",
		"DEL <hash>",
	},
	Words: map[string]Vocabulary{
		"flat": namedKey("flat"), "short": OneOf("a", "b", "cc", "1", "-20", ""),
		"first": namedKey("hash0"), "second": namedKey("hash1"),
	},
	Compare: map[string]Comparer{
		"hkeys": orderedWhileFlat(Unordered), "hvals": orderedWhileFlat(Unordered),
		"hscan": wholeScan(2), "hrandfield": SameShape,
	},
}, []string{"--hash-max-listpack-entries", "8"},
	filled("HSET <first>", "<numbered> <value>", 400), filled("HSET <second>", "<numbered> <whole>", 7))
