// Package scripting_test checks scripts, streams and sketches on real servers,
// where more than one client or server is involved. Most tests also run on
// redis-server, to prove that what they expect is what Redis does.
package scripting_test

import (
	"strings"
	"testing"

	"shoal/test/harness"
)

// With one loop, the script and the clients that it holds up are on the same one.
func startBusyServers(t *testing.T, test func(*testing.T, *harness.Server)) {
	harness.OnBoth(t, test, "--busy-reply-threshold", "20")
	t.Run("one loop", func(t *testing.T) {
		t.Parallel()
		test(t, harness.StartNode(t, "--busy-reply-threshold", "20", "--threads", "1"))
	})
}

func TestKillEndsEveryKindOfLoop(t *testing.T) {
	startBusyServers(t, func(_ *testing.T, server *harness.Server) {
		runner, other := server.Connect(), server.Connect()
		for _, source := range []string{
			"while true do end",
			"while true do redis.call('GET', 'k') end",
			"while true do pcall(function() while true do end end) end",
			"local function again() return again() end again()",
		} {
			runner.Send("EVAL", source, 0)
			runner.Send("PING")
			other.Await("-BUSY Redis is busy running a script. You can only call SCRIPT KILL...", "GET", "k")
			other.Expect("-BUSY...", "FUNCTION", "KILL")
			other.Expect("+OK", "SCRIPT", "KILL")
			runner.ExpectNext("-ERR Script killed by user with SCRIPT KILL...")
			runner.ExpectNext("+PONG")
			other.Expect("nil", "GET", "k")
			other.Expect("-NOTBUSY...", "SCRIPT", "KILL")
		}
	})
}

func TestKillReachesCoroutinesAndLibraryFunctions(t *testing.T) {
	t.Parallel()
	server := harness.StartNode(t, "--busy-reply-threshold", "20", "--threads", "1")
	runner, other := server.Connect(), server.Connect()
	for _, source := range []string{
		"coroutine.wrap(function() coroutine.resume(coroutine.create(function() while true do end end)) end)()",
		"return string.find(('a'):rep(100), ('a*'):rep(30) .. 'b')",
	} {
		runner.Send("EVAL", source, 0)
		other.Await("-BUSY...", "PING")
		other.Expect("+OK", "SCRIPT", "KILL")
		runner.ExpectNext("-ERR Script killed by user...")
		runner.Expect("1", "EVAL", "return 1", 0)
	}
}

func TestKillOfAFunctionInATransaction(t *testing.T) {
	startBusyServers(t, func(t *testing.T, server *harness.Server) {
		runner, other := server.Connect(), server.Connect()
		runner.Must("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('spin', function() while true do end end)")
		runner.Must("MULTI")
		runner.Must("FCALL", "spin", 1, "key", "argument")
		runner.Must("INCR", "after")
		runner.Send("EXEC")
		other.Await("-BUSY Redis is busy running a script. You can only call FUNCTION KILL...", "PING")
		running := other.Must("FUNCTION", "STATS").Field("running_script")
		if got := running.Field("command").String(); running.Field("name").Text != "spin" || got != `["FCALL" "spin" "1" "key" "argument"]` {
			t.Errorf("FUNCTION STATS shows %v", running)
		}
		other.Expect("-BUSY...", "SCRIPT", "KILL")
		other.Expect("+OK", "FUNCTION", "KILL")
		runner.ExpectNext("[-ERR Script killed by user with SCRIPT KILL... script: spin, on @user_function:2. 1]")
	})
}

func TestScriptThatWroteEndsOnlyWithTheServer(t *testing.T) {
	startBusyServers(t, func(_ *testing.T, server *harness.Server) {
		runner, other := server.Connect(), server.Connect()
		runner.Send("EVAL", "redis.call('SET', 'k', 1) while true do end", 0)
		other.Await("-BUSY...", "PING")
		other.Expect("-UNKILLABLE...", "SCRIPT", "KILL")
		other.Send("SHUTDOWN", "NOSAVE")
		other.ExpectClosed()
	})
}

func TestSlowScriptIsAtomic(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, server *harness.Server) {
		runner, other := server.Connect(), server.Connect()
		runner.Send("EVAL", "for i = 1, 50000 do redis.call('INCR', KEYS[1]) end return ARGV[1]", 1, "n", "done")
		harness.Until(t, "the script to end", func() bool {
			seen := other.Must("GET", "n")
			if !seen.Null && seen.Text != "50000" {
				t.Fatalf("another client saw %v", seen)
			}
			return !seen.Null
		})
		runner.ExpectNext(`"done"`)
	}, "--busy-reply-threshold", "600000")
}

func TestUserRulesBindScripts(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.Must("ACL", "SETUSER", "u", "on", "nopass", "~mine:*", "+eval", "+get")
		client.Must("AUTH", "u", "any")
		client.Expect("nil", "EVAL", "return redis.call('GET', 'mine:1')", 0)
		client.Expect("-ERR The user executing the script can't access at least one of the keys...", "EVAL", "return redis.call('GET', 'other')", 0)
		client.Expect("-ERR The user executing the script can't run this command...", "EVAL", "return redis.call('DEL', 'mine:1')", 0)
		client.Expect("[1 nil nil]", "EVAL",
			"local may = redis.acl_check_cmd return {may('GET', 'mine:1'), may('GET', 'other'), may('DEL', 'mine:1')}", 0)
	})
}

func TestFlagsDecideWhatRunsWithoutMemory(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.Must("SET", "filler", strings.Repeat("x", 1<<20))
		client.Must("CONFIG", "SET", "maxmemory", 1)
		const set = "return redis.call('SET', 'k', 1)"
		client.Expect("-OOM...", "EVAL", set, 0)
		client.Expect("-OOM...", "EVAL", "#!lua\nreturn 1", 0)
		client.Expect("1", "EVAL", "#!lua flags=no-writes\nreturn 1", 0)
		client.Expect("+OK", "EVAL", "#!lua flags=allow-oom\n"+set, 0)
		client.Expect("+OK", "EVAL", "redis.call('DEL', 'k') "+set, 0)
	})
}

func TestFlagsDecideWhatRunsOnAReplica(t *testing.T) {
	harness.OnBoth(t, func(t *testing.T, server *harness.Server) {
		client := server.Connect()
		client.Must("REPLICAOF", "127.0.0.1", harness.FreePort(t))
		client.Expect("-READONLY...", "EVAL", "#!lua\nreturn 1", 0)
		client.Expect("-READONLY...", "EVAL", "return redis.call('SET', 'k', 1)", 0)
		client.Expect("1", "EVAL", "#!lua flags=no-writes\nreturn 1", 0)
		client.Must("CONFIG", "SET", "replica-serve-stale-data", "no")
		client.Expect("-MASTERDOWN...", "EVAL", "return 1", 0)
		client.Expect("-MASTERDOWN...", "EVAL", "#!lua flags=no-writes\nreturn 1", 0)
		client.Expect("1", "EVAL", "#!lua flags=no-writes,allow-stale\nreturn 1", 0)
	})
}

func TestFlagsDecideWhatRunsInACluster(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.Must("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
		client.Await("nil", "GET", "a")
		const twoSlots = "redis.call('GET', 'a') return redis.call('EXISTS', 'b')"
		client.Expect("0", "EVAL", twoSlots, 0)
		client.Expect("0", "EVAL", "#!lua flags=allow-cross-slot-keys\n"+twoSlots, 0)
		client.Expect("-ERR Script attempted to access keys that do not hash to the same slot...", "EVAL", "#!lua\n"+twoSlots, 0)
		client.Expect("-ERR Can not run script on cluster...", "EVAL", "#!lua flags=no-cluster\nreturn 1", 0)
	}, "--cluster-enabled", "yes")
}

func TestFunctionDumpsPassBothWays(t *testing.T) {
	t.Parallel()
	node, redis := harness.StartNode(t).Connect(), harness.StartRedis(t).Connect()
	library := func(name, result string) string {
		return "#!lua name=" + name + "\nredis.register_function('" + name + "', function() return " + result + " end)" + strings.Repeat(" ", 100)
	}
	for _, pair := range [][2]*harness.Client{{node, redis}, {redis, node}} {
		from, to := pair[0], pair[1]
		from.Must("FUNCTION", "FLUSH")
		to.Must("FUNCTION", "FLUSH")
		from.Must("FUNCTION", "LOAD", library("a", "1"))
		to.Must("FUNCTION", "LOAD", library("a", "2"))
		to.Must("FUNCTION", "LOAD", library("b", "3"))
		dump := from.Must("FUNCTION", "DUMP").Text
		to.Expect("-ERR Library a already exists", "FUNCTION", "RESTORE", dump)
		to.Expect("2", "FCALL", "a", 0)
		to.Expect("+OK", "FUNCTION", "RESTORE", dump, "REPLACE")
		to.Expect("1", "FCALL", "a", 0)
		to.Expect("3", "FCALL", "b", 0)
		to.Expect("+OK", "FUNCTION", "RESTORE", dump, "FLUSH")
		to.Expect("-ERR Function not found", "FCALL", "b", 0)
	}
}

func TestScriptDebugIsRefused(t *testing.T) {
	t.Parallel()
	client := harness.StartNode(t).Connect()
	client.Expect("+OK", "SCRIPT", "DEBUG", "NO")
	client.Expect("-ERR This server has no Lua debugger...", "SCRIPT", "DEBUG", "YES")
}

func TestLargeSketchesMatchRedis(t *testing.T) {
	t.Parallel()
	node, redis := harness.StartNode(t).Connect(), harness.StartRedis(t).Connect()
	const fill = `for i = ARGV[1], ARGV[2] do redis.call('PFADD', 'h', i) end
		return {redis.call('PFCOUNT', 'h'), redis.sha1hex(redis.call('GET', 'h'))}`
	for first := 1; first < 50_000; first *= 2 {
		node.Expect(redis.Must("EVAL", fill, 0, first, 2*first).String(), "EVAL", fill, 0, first, 2*first)
	}
	node.Expect("+OK", "PFSELFTEST")
}
