package differential

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strings"

	"shoal/internal/resp"
)

// These scripts exercise the commands around the interpreter. The language
// itself is compared with Redis in storage-node/script.
var scripts = []string{
	"return {KEYS, ARGV}",
	"return redis.call('GET', KEYS[1])",
	"return redis.call('SET', KEYS[1], ARGV[1])",
	"return redis.pcall('INCRBY', KEYS[1], ARGV[1])",
	"redis.call('RPUSH', KEYS[1], unpack(ARGV)) return redis.call('LRANGE', KEYS[1], 0, -1)",
	"redis.setresp(3) return {redis.call('ZRANGE', KEYS[1], 0, -1, 'WITHSCORES'), redis.call('ZSCORE', KEYS[1], 'a'), true, false}",
	"redis.call('SELECT', 1) return redis.call('APPEND', KEYS[1], 'x')",
	"return redis.call('BLPOP', KEYS[1], 0)",
	"return redis.call('XREAD', 'BLOCK', 0, 'STREAMS', KEYS[1], '$')",
	"return {redis.pcall('MULTI'), redis.pcall('EVAL', 'return 1', 0), redis.pcall('NOSUCH'), redis.pcall('GET'), redis.pcall('CLIENT', 'NOSUCH')}",
	"return {redis.acl_check_cmd('GET', 'k'), pcall(redis.acl_check_cmd, 'NOSUCH')}",
	"return redis.call('PFCOUNT', KEYS[1])",
	"redis.call('SET', KEYS[1], 'before') error('after a write')",
	"return tonumber(ARGV[1]) + 1",
	"return +",
	"#!lua\nreturn redis.call('DEL', KEYS[1])",
	"#!lua flags=no-writes\nreturn redis.call('EXISTS', KEYS[1])",
	"#!lua flags=no-writes,allow-stale\nreturn redis.call('DEL', KEYS[1])",
	"#!lua flags=nosuch\nreturn 1",
}

var libraries = []string{
	"#!lua name=one\nredis.register_function('get', function(keys) return redis.call('GET', keys[1]) end)",
	"#!lua name=one\nredis.register_function('set', function(keys, args) return redis.call('SET', keys[1], args[1]) end)",
	"#!lua name=two\nredis.register_function{function_name='GET', callback=function(keys, args) return {keys, args} end, flags={'no-writes'}}",
	"#!lua name=two\nredis.register_function{function_name='sneak', description='writes', flags={'no-writes', 'allow-oom'}," +
		" callback=function(keys) return redis.call('DEL', keys[1]) end}\n" +
		"redis.register_function('fail', function() return missing end)",
	"#!lua name=Three\nlocal prefix = ('x'):rep(2)\nredis.register_function('echo', function(_, args) return prefix .. cjson.encode(args) end)",
	"#!lua name=bad\nredis.call('PING')",
	"#!lua name=bad\nlocal nothing",
	"#!lua\nreturn",
	"return",
}

func scriptDigest(source *Source) string {
	return fmt.Sprintf(OneOf("%x", "%x", "%X", "%.19x")(source), sha1.Sum([]byte(OneOf(scripts...)(source))))
}

var _ = Register(Family{
	Name:  "scripts",
	Setup: []string{"SCRIPT FLUSH", "FUNCTION FLUSH"},
	Templates: []string{
		"10x (EVAL|EVAL|EVAL_RO) <script> <key># <value>...",
		"4x (EVALSHA|EVALSHA_RO) <digest> <key># <value>...",
		"(EVAL <script>|EVALSHA <digest>|FCALL <function>) (0|-1|5|x)",
		"MULTI ; EVAL <script> 1 <key> <value> ; FCALL <function> 1 <key> <value> ; GET <string> ; EXEC",
		"2x SCRIPT (LOAD <script>|EXISTS <digest>...)",
		"(SCRIPT (KILL|FLUSH [SYNC|ASYNC])|FUNCTION (KILL|STATS|FLUSH [SYNC|ASYNC]))",
		"4x FUNCTION LOAD [REPLACE] <library>",
		"8x (FCALL|FCALL_RO) <function> <key># <value>...",
		"2x FUNCTION (DELETE <library-name>|LIST [WITHCODE] [LIBRARYNAME <library-name>]|DUMP|RESTORE <value> [APPEND|REPLACE|FLUSH])",
	},
	Words: map[string]Vocabulary{
		"script":       OneOf(scripts...),
		"digest":       scriptDigest,
		"library":      OneOf(libraries...),
		"library-name": OneOf("one", "two", "Three", "three", "t*", "*"),
		"function":     OneOf("get", "Get", "set", "sneak", "fail", "echo"),
	},
	Compare: map[string]Comparer{
		"eval": sameButForSyntaxErrors, "eval_ro": sameButForSyntaxErrors, "script|load": sameButForSyntaxErrors,
		"function|list": Normalised(func(_ []string, reply resp.Value) resp.Value { return sortDeeply(reply) }),
		// Libraries come in any order, and Redis compresses them.
		"function|dump": SameKind,
	},
	Exempt: map[string]string{"script|debug": "Redis refuses it in a pipeline; covered by TestScriptDebugIsRefused in test/scripting"},
})

func sameButForSyntaxErrors(_ []string, got, want resp.Value) bool {
	const prefix = "ERR Error compiling script (new function): user_script:"
	return strings.HasPrefix(got.Text, prefix) && strings.HasPrefix(want.Text, prefix)
}

// sortDeeply sorts every list of aggregates within a reply.
func sortDeeply(reply resp.Value) resp.Value {
	reply.Elements = slices.Clone(reply.Elements)
	for i, element := range reply.Elements {
		reply.Elements[i] = sortDeeply(element)
	}
	if len(reply.Elements) > 0 && len(reply.Elements[0].Elements) > 0 {
		return Sorted(reply, 1)
	}
	return reply
}
