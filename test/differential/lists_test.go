package differential

import (
	"slices"
	"strings"
)

var _ = registerTwice(Family{
	Name: "lists",
	Templates: []string{
		"10x (LPUSH|RPUSH) <list> <value>...",
		"2x (LPUSHX|RPUSHX) <list> <value>...",
		"3x (LPOP|RPOP) <list> [<count>]",
		"(LLEN|OBJECT ENCODING) <list>",
		"2x LINDEX <list> <index>",
		"3x LRANGE <list> <index> <index>",
		"LTRIM <list> (<index> <index>|1 -2|0 -1)",
		"3x LSET <list> <index> <value>",
		"3x LINSERT <list> (BEFORE|AFTER) <value> <value>",
		"3x LREM <list> <index> <value>",
		"4x LPOS <list> <value> [RANK <index>] [COUNT <count>] [MAXLEN <count>]",
		"RPOPLPUSH <list> <list>",
		"2x LMOVE <list> <list> <end> <end>",
		"2x LMPOP (<list>#|<int> <list>) <end> [COUNT <count>] [COUNT 1]",
		"(BLPOP|BRPOP) <list>... <timeout>",
		"(BRPOPLPUSH <list> <list>|BLMOVE <list> <list> <end> <end>) <timeout>",
		"BLMPOP <timeout> <list># <end> [COUNT <count>]",
		"MULTI ; ((BLPOP <list>|BRPOPLPUSH <list> <list>|BLMOVE <list> <list> <end> <end>) <timeout>|BLMPOP <timeout> <list># <end>) ; EXEC",
		// Only one of the pushes can be damaged, so the pop never waits.
		"RPUSH <stocked> a ; RPUSH <stocked> b ; BLPOP <stocked> <wait>",
	},
	// The least rank cannot be negated. Redis 7.0 overflows there, and we refuse it.
	Skip: func(args []string) bool {
		return strings.EqualFold(args[0], "LPOS") && slices.Contains(args, "-9223372036854775808")
	},
	Words: map[string]Vocabulary{
		"end": OneOf("LEFT", "RIGHT"), "stocked": namedKey("stocked"), "first": namedKey("list0"), "second": namedKey("list1"),
		"wait": either(OneOf("0", "1.5", "1e3", "-0", "1e15"), OneOf("-0.0001", "-2", "-inf", "nan", " 1", "0x10")),
	},
}, []string{"--list-max-listpack-size", "4"},
	filled("RPUSH <first>", "<value>", 400), filled("LPUSH <second>", "<value>", 30))
