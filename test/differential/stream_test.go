package differential

import (
	"slices"
	"strconv"
	"strings"

	"shoal/internal/resp"
)

// The IDs crowd into a narrow band, so that commands meet each other's entries.
// None comes from the clock, and idle times are either nothing or very long.
var streamWords = map[string]Vocabulary{
	"id":       Mostly(nearID, oddID),
	"new-id":   Mostly(OneOf("1-*", "1-*", "1-*", "1-*", "1-*", "1-*", "1-*", "1-*", "1-*", "1-*", "1-*", "1-20", "0-*"), Mostly(OneOf("1-*"), Mostly(nearID, oddID))),
	"bound":    Mostly(nearID, Mostly(OneOf("-", "+", "(1-3", "(1", "(0-0", "(-", "("), oddID)),
	"group":    Mostly(OneOf("g"), OneOf("h", "")),
	"consumer": OneOf("alice", "bob", "bob", ""),
	"idle":     Mostly(OneOf("0", "0", "3000000"), OneOf("-1", "x")),
	"length":   Mostly(Between(2, 25), OneOf("0", "-1", "x")),
	"read":     Mostly(Between(0, 20), OneOf("-1", "-2", "x")),
}

var oddID = OneOf("0", "0-0", "0-1", "1", "2", "", "x", "1-", "-1", "1--1", "1-1-1", "01-02", "+1-+2", " 1-1", "1-1 ", "-", "+", "x-*",
	"18446744073709551616", "18446744073709551615-18446744073709551615")

func nearID(source *Source) string { return "1-" + strconv.Itoa(source.IntN(16)) }

var streamTemplates = []string{
	"12x XADD <stream> <new-id> (a <value>|(<field> <value>)...)",
	"2x XADD <stream> [NOMKSTREAM] [MAXLEN [=|~] <length>|MINID [=|~] <id>] [LIMIT <count>] <new-id> a <value>",
	"XTRIM <stream> (MAXLEN [=|~] <length>|MINID [=|~] <id>)",
	"XTRIM <stream> [MAXLEN ~ <length>] [MINID ~ <id>] LIMIT <count>",
	"2x XDEL <stream> <id>...",
	"XLEN <stream>",
	"2x (XRANGE|XREVRANGE) <stream> <bound> <bound> [COUNT <count>]",
	"XREVRANGE <stream> + - [COUNT <count>]",
	"XSETID <stream> <id> [ENTRIESADDED <read>] [MAXDELETEDID <id>]",
	"XREAD [COUNT <count>] STREAMS <stream>... (<id>|$)*",
	"XREAD (NOACK|GROUP g c|COUNT 1|BLOCK (-1|x)) STREAMS <stream> (>|0)",
	"2x XGROUP CREATE <stream> <group> (0|$|<id>) [MKSTREAM] [ENTRIESREAD <read>]",
	"XGROUP SETID <stream> <group> (0|$|<id>) [ENTRIESREAD <read>]",
	"XGROUP (DESTROY <stream> (h|<group>)|(CREATECONSUMER|DELCONSUMER) <stream> <group> <consumer>)",
	"5x XREADGROUP GROUP <group> <consumer> [COUNT <count>] STREAMS <stream> (>|>|0|<id>)",
	"XREADGROUP GROUP <group> <consumer> [NOACK] [COUNT <count>] STREAMS <stream>... (>|>|>|<id>|$)*",
	"XACK <stream> <group> <id>...",
	"2x XPENDING <stream> <group> [[IDLE <idle>] (-|<bound>) (+|<bound>) <count> [<consumer>]]",
	"3x XCLAIM <stream> <group> <consumer> <idle> <id>... [IDLE (0|9000000|x)|TIME (1000|-5)] [RETRYCOUNT <count>] [FORCE] [JUSTID] [LASTID <id>]",
	"2x XAUTOCLAIM <stream> <group> <consumer> <idle> (0|<bound>) [COUNT <count>] [JUSTID]",
	"3x XINFO (STREAM <stream> [FULL [COUNT <count>]]|GROUPS <stream>|CONSUMERS <stream> <group>)",
}

var streamSetup = []string{"XGROUP CREATE <stream> g 0 MKSTREAM", "XGROUP CREATE <stream> g 0 MKSTREAM", "XGROUP CREATE <stream> g 0 MKSTREAM"}

var _ = Register(Family{
	Name: "streams", Templates: streamTemplates, Setup: streamSetup, Words: streamWords, Skip: takesIDFromClock,
	Args:    []string{"--stream-node-max-entries", "4"},
	Compare: map[string]Comparer{"xinfo": sameButForTimes, "xpending": sameButForTimes},
})

// Approximate trimming must also agree where nodes end by their size in bytes.
var _ = Register(Family{
	Name: "stream-nodes", Words: streamWords, Skip: takesIDFromClock,
	Templates: []string{
		"20x XADD <stream> 1-* (a <value>|a <int>|(<field> <value>)...)",
		"XDEL <stream> <id>",
		"XTRIM <stream> MAXLEN ~ <length>",
		"2x XINFO STREAM <stream>",
	},
	Args: []string{"--stream-node-max-bytes", "150"},
})

func takesIDFromClock(args []string) bool {
	return strings.EqualFold(args[0], "XADD") && slices.Contains(args, "*")
}

// sameButForTimes allows a minute's difference in ages and dates, and the known differences in counting nodes.
func sameButForTimes(args []string, got, want resp.Value) bool {
	if got.Kind != want.Kind || len(got.Elements) != len(want.Elements) || len(want.Elements) == 0 {
		return Equal(got, want)
	}
	for i, element := range want.Elements {
		var label string
		if i > 0 {
			label = want.Elements[i-1].Text
		}
		// In a pending entry, the time is the last item but one.
		isTime := label == "idle" || label == "seen-time" ||
			i == len(want.Elements)-2 && element.Kind == resp.KindInt && want.Elements[i+1].Kind == resp.KindInt
		switch {
		case label == "radix-tree-nodes":
		case label == "radix-tree-keys" && got.Elements[i].Int == element.Int-1:
		case isTime && Within(60_000)(args, got.Elements[i], element):
		case !sameButForTimes(args, got.Elements[i], element):
			return false
		}
	}
	return true
}
