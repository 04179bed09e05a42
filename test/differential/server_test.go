package differential

import (
	"strings"

	"shoal/internal/resp"
)

const inServerSuite = "it disturbs the connection or the server; test/server runs it against both servers"

var _ = Register(Family{
	Name: "server",
	Templates: []string{
		"(PING [<value>]|ECHO <value>|TIME|LOLWUT [VERSION (1|x)]|INFO [server|nothing])",
		"AUTH [<user>] (x|y)",
		"HELLO [(1|4|x) [AUTH <user> x] [SETNAME <value>]]",
		"CLIENT (SETNAME <value>|GETNAME|ID|INFO|NO-EVICT (ON|OFF|x)|UNPAUSE|REPLY (ON|x)|PAUSE (-1|x|0) WRITE)",
		"CLIENT (LIST [TYPE (normal|slave|x)|ID <count>]|UNBLOCK (0|x) [TIMEOUT|ERROR|x])",
		"CLIENT KILL (nowhere:1|(ID (0|999999999|x)|TYPE (pubsub|x)|USER nobody|ADDR nowhere:1|LADDR nowhere:1) [SKIPME (yes|x)])",
		"3x ACL SETUSER <user> <rule>...",
		"ACL (DELUSER <user>...|GETUSER <user>|USERS|LIST|WHOAMI|CAT [bitmap|GEO|x]|GENPASS [<int>]|LOG (RESET|0|x)|LOAD|SAVE)",
		"3x ACL DRYRUN <user> (GET <key>|SET <key> v [GET]|DEL <key>...|PUBLISH (ab|b) x|CONFIG GET x|GET|nothing)",
		"COMMAND (COUNT|INFO (get|mset|object|x)|DOCS (get|x)|LIST FILTERBY (ACLCAT (hash|x)|PATTERN (z*store|x)|MODULE x))",
		"COMMAND (GETKEYS|GETKEYSANDFLAGS) (GET <key>|MSET (<key> 1)...|ZUNION <key>#|SORT <key> [STORE <key>]|PING a)",
		"2x CONFIG SET (<directive> <setting>)...",
		"CONFIG (GET (<directive>|lfu-*|SLOWLOG-MAX-LEN)|RESETSTAT|REWRITE)",
		"SLOWLOG (RESET|LEN|GET (0|-2|x))",
		"LATENCY (LATEST|HISTORY x|GRAPH x|RESET [x]|DOCTOR|HISTOGRAM x)",
		"MEMORY (USAGE <key> [SAMPLES <count>]|DOCTOR|STATS|MALLOC-STATS)",
		"MODULE (LIST|LOAD x|LOADEX x|UNLOAD x)",
		"SHUTDOWN (ABORT NOW|SAVE NOSAVE x|x x)",
		"(ACL|CLIENT|COMMAND|CONFIG|FUNCTION|LATENCY|MEMORY|MODULE|OBJECT|PUBSUB|SCRIPT|SLOWLOG|XGROUP|XINFO) (HELP|x)",
	},
	Words: map[string]Vocabulary{
		"user": OneOf("ann", "bob"),
		// No rule here lets anybody log in, so the connection stays the default user's.
		"rule": OneOf("off", ">pw", "<pw", "reset", "~s*", "%R~l*", "%W~*", "allkeys", "resetkeys", "&a*", "resetchannels",
			"+@all", "+@read", "-@write", "+set", "-get", "+config|get", "(+del ~*)", "clearselectors", "x", "+x"),
		"directive": OneOf("lfu-log-factor", "slowlog-max-len", "slave-priority", "repl-backlog-ttl", "auto-aof-rewrite-min-size",
			"cluster-allow-reads-when-down", "acl-pubsub-default", "databases", "dbfilename", "nothing"),
		"setting": OneOf("0", "10", "1kb", "yes", "allchannels", "x", "1.5"),
	},
	// Without its last argument, a SHUTDOWN that was malformed could be obeyed.
	Skip: func(args []string) bool { return strings.EqualFold(args[0], "shutdown") && len(args) < 3 },
	Compare: map[string]Comparer{
		"time": SameShape, "lolwut": SameShape, "info": SameShape, "hello": SameShape,
		"client|id": SameShape, "client|info": SameShape, "client|list": SameShape,
		"acl|getuser": SameShape, "acl|list": SameShape, "acl|cat": Unordered, "acl|genpass": SameShape, "acl|log": SameKind,
		"command": SameKind, "command|count": SameShape, "command|info": SameKind, "command|docs": SameKind, "command|list": Unordered,
		"config|get": UnorderedPairs, "slowlog|len": SameShape, "latency|doctor": SameShape, "latency|histogram": SameKind,
		"slowlog|get":  SameKind,
		"memory|usage": SameShape, "memory|doctor": SameShape, "memory|stats": SameKind, "memory|malloc-stats": SameShape,
		"module|load": SameErrorCode, "module|loadex": SameErrorCode, "module|unload": SameErrorCode,
		"acl|help": isHelp, "client|help": isHelp, "command|help": isHelp, "config|help": isHelp, "function|help": isHelp,
		"latency|help": isHelp, "memory|help": isHelp, "module|help": isHelp, "object|help": isHelp, "pubsub|help": isHelp,
		"script|help": isHelp, "slowlog|help": isHelp, "xgroup|help": isHelp, "xinfo|help": isHelp,
	},
	Exempt: map[string]string{
		"quit": inServerSuite, "reset": inServerSuite, "monitor": inServerSuite, "debug": inServerSuite, "memory|purge": inServerSuite,
		"client|setinfo": "Redis 7.0 does not have it; test/server covers it",
	},
})

// isHelp accepts our own wording, under the same command's name.
func isHelp(args []string, got, want resp.Value) bool {
	return SameKind(args, got, want) && len(got.Elements) > 1 && strings.HasPrefix(got.Elements[0].Text, strings.ToUpper(args[0]))
}
