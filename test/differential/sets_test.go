package differential

import "shoal/internal/resp"

var _ = registerTwice(Family{
	Name: "sets",
	Templates: []string{
		"5x SADD <set> (<member>...|<whole>...|<int>)",
		"2x SREM <set> (<member>|<whole>)...",
		"2x (SCARD|SMEMBERS|OBJECT ENCODING) <set>",
		"SISMEMBER <set> (<member>|<whole>)",
		"SMISMEMBER <set> (<member>|<whole>)...",
		"2x SMOVE <set> <set> <member>",
		"SPOP <set> [<count>] [<count>]",
		"2x SRANDMEMBER <set> [<picks>] [<picks>]",
		"3x (SUNION|SINTER|SDIFF) <set>...",
		"2x (SUNIONSTORE|SINTERSTORE|SDIFFSTORE) (<set>|<key>) <set>...",
		"2x SINTERCARD (<set>#|<int> <set>) [LIMIT <count>]",
		"SSCAN <set> <cursor> [MATCH <pattern>] <scan-option> (10000|0|x)",
		"2x (SADD|SREM) <flat> <integer> ; (SSCAN <flat> (0|7) COUNT 1|SUNION <flat> <flat>|SINTER <flat>|SDIFF <flat>)",
	},
	Words: map[string]Vocabulary{
		"flat": namedKey("flat"), "first": namedKey("set0"), "second": namedKey("set1"),
		"integer": OneOf("5", "-5", "0", "40000", "-3000000000", "9223372036854775807"),
	},
	Compare: map[string]Comparer{
		"sunion": orderedWhileFlat(Unordered), "sinter": orderedWhileFlat(Unordered), "sdiff": orderedWhileFlat(Unordered),
		"sscan": wholeScan(1), "srandmember": SameShape,
	},
	Skip:      damagedAfter("flat"), // junk is no integer, and other members have no order
	Reconcile: map[string]func(args []string, got, want resp.Value) [][]string{"spop": putBackPopped},
}, []string{"--set-max-intset-entries", "100"},
	filled("SADD <first>", "(<numbered>|<whole>)", 500), filled("SADD <second>", "<whole>", 105))

// putBackPopped undoes both servers' SPOP, by adding to each all that either took.
func putBackPopped(args []string, got, want resp.Value) [][]string {
	taken := append(got.Strings(), want.Strings()...)
	if got.Kind == resp.KindBulk && !got.Null {
		taken = []string{got.Text, want.Text}
	}
	if len(taken) == 0 {
		return nil
	}
	// Storing the set anew also settles its encoding, which depends on the members that it has had.
	return [][]string{append([]string{"SADD", args[1]}, taken...), {"SUNIONSTORE", args[1], args[1]}}
}
