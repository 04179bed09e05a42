package txn_test

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestCommands(t *testing.T) {
	t.Parallel()
	deploy(t, harness.StackOptions{Cluster: harness.ClusterOptions{Args: []string{"--appendonly", "yes", "--appendfsync", "always"}}}).runInOrder(
		jobQueuesNeedNoHashTags, algebraAnswersAsOneRedis, transactionsTakeAnyCommand,
		transactionsTakeServerCommands, watchSpansShards,
		scriptsLockWhatTheyTouch, runawayScriptsCanBeKilled, costFollowsTheCommand, linksAreReused, eventsComeFromTheOwners,
		cachesForgetCoordinatedReads, rulesAndQuotasHold,
		blockedClientsAreServedInOrder, blockingFormsWake, streamReadersWake, blockingEndsWithoutTaking,
		logsReplayTheSameData, resentReadersMissNothing)
}

func jobQueuesNeedNoHashTags(d deployment, client *harness.Client) {
	d.transact(client, `[1 1]`, "SADD $a q", "LPUSH $b job")
	d.converse(client, "LPUSH $c later", `1`,
		"BRPOP {$a}none {$b}none $b $c 0", `["$b" "job"]`, "BRPOP {$a}none {$b}none $b $c 0", `["$c" "later"]`,
		"BRPOP $b $c 0.01", `*nil`, "BRPOP $b $a 0", `-WRONGTYPE...`, "BRPOP $b $c -1", `-ERR timeout is negative`)
}

func algebraAnswersAsOneRedis(d deployment, client *harness.Client) {
	d.converse(client, "SADD $a 1 2", `2`, "SADD $b 2 3", `2`, "SUNION $a $b", `["1" "2" "3"]`,
		"SINTERSTORE $c $a $b", `1`, "SMEMBERS $c", `["2"]`, "DEL $a $b", `2`,
		"RPUSH $a x y", `2`, "RPOPLPUSH $a $c", `-WRONGTYPE...`, "RPOPLPUSH $a $b", `"y"`, "LRANGE $a 0 -1", `["x"]`,
		"EXPIREAT $b 4102444800", `1`, "RENAME $b $c", `+OK`, "EXPIRETIME $c", `4102444800`, "EXISTS $b", `0`,
		"RPUSH $b 1 2 3 4", `4`, "MSET w1 9 w2 8 w3 7 w4 6 v4 four v3 three", `+OK`,
		"SORT $b BY w* LIMIT 0 2 GET v* STORE $a", `2`, "LRANGE $a 0 -1", `["four" "three"]`)
}

func transactionsTakeAnyCommand(d deployment, client *harness.Client) {
	d.transact(client, `[+OK +PONG -WRONGTYPE Operation against a key holding the wrong kind of value +OK 2 ["$c"] +OK +OK "other" *nil]`,
		"MSET $a 1 $b 2", "PING", "LPOP $a", "RENAME $b $c", "DBSIZE", "KEYS c*", "SELECT 1", "SET $b other",
		`EVAL "return redis.call('GET', KEYS[1])" 1 $b`, "BLPOP $a $c 0")
	d.converse(client, "GET $b", `"other"`, "SELECT 0", `+OK`)
	d.transact(client, `[+OK nil +OK]`, "FLUSHALL", "RANDOMKEY", "SET $c 1")
	client.Expect(`["`+d.c+`"]`, "EVAL", `local all, cursor = {}, '0'
		repeat
			local step = redis.call('SCAN', cursor)
			cursor = step[1]
			for _, key in ipairs(step[2]) do table.insert(all, key) end
		until cursor == '0'
		return all`, 0)
}

func transactionsTakeServerCommands(d deployment, client *harness.Client) {
	const script = "return redis.call('INCR', KEYS[1])"
	sha := fmt.Sprintf("%x", sha1.Sum([]byte(script)))
	d.transact(client, `[[0] 1 "`+sha+`" [1] 1 ["appendonly" "yes"] nil 0 2]`,
		"SCRIPT EXISTS "+sha, "INCR $a", `SCRIPT LOAD "`+script+`"`, "SCRIPT EXISTS "+sha, "EVALSHA "+sha+" 1 $b",
		"CONFIG GET appendonly", "CLIENT GETNAME", "PUBLISH news 1", "DBSIZE")
	harness.Connect(d.t, d.Masters[2].Addr).Expect(`[1]`, "SCRIPT", "EXISTS", sha)
	harness.Eventually(d.t, func() error { // INFO leaves out a master that is slow to answer
		d.queue(client, "INCR $c", "INFO keyspace")
		if reply := client.Receive(); len(reply.Elements) != 2 || !strings.Contains(reply.Elements[1].Text, "db0:keys=3,") {
			return fmt.Errorf("INFO after a write gave %s", reply)
		}
		return nil
	})
	d.transact(client, `[-ERR Error compiling script...`, "SCRIPT LOAD nonsense", "PING")
	exists := fmt.Sprintf("SCRIPT EXISTS %x", sha1.Sum([]byte("return 7")))
	d.transact(client, `[[0] 7 [1]]`, exists, `EVAL "return 7" 0`, exists)
	d.converse(client, slices.Concat([]string{"MULTI", `+OK`}, slices.Repeat([]string{"INFO", `+QUEUED`}, 1000),
		[]string{"INFO", `-ERR the transaction is too big...`, "EXEC", `-EXECABORT...`})...)

	// What changes every node runs only without commands on keys, and only if EXEC goes ahead.
	const change = "CONFIG SET slowlog-max-len 77"
	d.converse(client, "MULTI", `+OK`, change, `+QUEUED`, "INCR $a", `-ERR 'config|set' changes every node...`, "EXEC", `-EXECABORT...`,
		"MULTI", `+OK`, "INCR $a", `+QUEUED`, "SCRIPT FLUSH", `-ERR 'script|flush' changes every node...`, "EXEC", `-EXECABORT...`,
		"WATCH $a", `+OK`, "INCR $a", `2`)
	d.transact(client, `*nil`, change)
	d.transact(client, `[["slowlog-max-len" "128"] +OK ["slowlog-max-len" "77"] [1] +OK [0]]`,
		"CONFIG GET slowlog-max-len", change, "CONFIG GET slowlog-max-len", "SCRIPT EXISTS "+sha, "SCRIPT FLUSH", "SCRIPT EXISTS "+sha)
	harness.Connect(d.t, d.Masters[2].Addr).Expect(`["slowlog-max-len" "77"]`, "CONFIG", "GET", "slowlog-max-len")
}

func watchSpansShards(d deployment, client *harness.Client) {
	other := d.connect()
	for _, watches := range [][]string{{"WATCH $a $b"}, {"WATCH $a", "WATCH $b"}, {"WATCH $b", "WATCH $a"}} {
		for changed, want := range map[string]string{d.a: `*nil`, d.b: `*nil`, d.c: `[+OK]`} {
			for _, watch := range watches {
				d.converse(client, watch, `+OK`)
			}
			other.Must("INCR", changed)
			d.transact(client, want, "SET $c 0")
		}
	}
	d.converse(client, "WATCH $a $b", `+OK`, "UNWATCH", `+OK`, "WATCH $a", `+OK`)
	other.Must("INCR", d.b)
	d.transact(client, `[+OK +OK]`, "SET $a 0", "SET $b 0")
}

func scriptsLockWhatTheyTouch(d deployment, client *harness.Client) {
	const bump = `local n = 0 for _, key in ipairs(ARGV) do n = n + redis.call('INCR', key) end return n`
	client.Expect(`3`, "EVAL", bump, 3, d.a, d.b, d.c, d.a, d.b, d.c)
	client.Expect(`6`, "EVAL", bump, 1, d.a, d.a, d.b, d.c)
	client.Expect(`9`, "EVAL", bump, 0, d.c, d.b, d.a)
	client.Expect(`4`, "EVAL", "for i = 1, 3e5 do end "+bump, 1, d.a, d.b) // it has left its loop by then
	d.transact(client, `[4 5 5]`, "INCR $a", `EVAL "`+bump+`" 0 $b`, "INCR $a")
	client.Must("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('swap', function(k) return redis.call('MGET', k[2], k[1]) end)")
	client.Expect(`["3" "5"]`, "FCALL", "swap", 2, d.a, d.c)

	release := d.hold(d.c)
	reply := client.Do("EVAL", bump, 1, d.a, d.a, d.c)
	if !strings.HasPrefix(reply.Text, "BUSY") || !strings.Contains(reply.Text, `"`+d.c+`"`) {
		d.t.Errorf("a script that waited in vain for %s got %s", d.c, reply)
	}
	// One that has not written yet starts again, and waits its turn.
	restarts := d.total("cross_shard_restarts")
	client.Send("EVAL", bump, 2, d.a, d.b, d.c, d.b)
	harness.Until(d.t, "the script has restarted", func() bool { return d.total("cross_shard_restarts") > restarts })
	release()
	client.ExpectNext(`10`)
}

func runawayScriptsCanBeKilled(d deployment, client *harness.Client) {
	client.Send("EVAL", "while true do redis.call('GET', KEYS[2]) end", 2, d.a, d.b)
	d.awaitLocked(d.Masters[1], d.b)
	other := d.connect()
	other.Expect(`1`, "INCR", "{"+d.a+"}other")
	other.Await(`+OK`, "SCRIPT", "KILL")
	client.ExpectNext(`-ERR Script killed...`)
	other.Expect(`1`, "INCR", d.b)
}

func costFollowsTheCommand(d deployment, client *harness.Client) {
	const size = 20_000
	fill := fmt.Sprintf(`for i = 1, %d do
		redis.call('RPUSH', KEYS[1] .. 'list', i) redis.call('HSET', KEYS[1] .. 'hash', i, i)
		redis.call('SADD', KEYS[1] .. 'set', 'm' .. i) redis.call('ZADD', KEYS[1] .. 'zset', i, 'm' .. i) end`, size)
	for _, key := range []string{d.a, d.b} {
		client.Must("EVAL", fill, 1, "{"+key+"}")
	}
	before := d.total("cross_shard_output_bytes")
	d.converse(client, "SADD $c m7 none", `2`,
		"LMOVE {$a}list {$b}list LEFT RIGHT", `"1"`, "SMOVE {$b}set {$a}set m9", `1`,
		`EVAL "return redis.call('HINCRBY', KEYS[2], 5, redis.call('HGET', KEYS[1], 7))" 2 {$a}hash {$b}hash`, `12`,
		"SINTER {$a}set {$b}set $c", `["m7"]`, "SDIFF $c {$a}set {$b}set", `["none"]`,
		"ZINTER 3 {$a}zset {$b}zset $c WITHSCORES", `["m7" "15"]`, "SINTER $c {$a}zset {$b}zset", `-WRONGTYPE...`,
		"ZRANGESTORE {$a}hash {$b}zset 0 2", `3`)
	if shipped := d.total("cross_shard_output_bytes") - before; shipped > size {
		d.t.Errorf("the nodes sent each other %d bytes for commands that touch a few elements", shipped)
	}
}

func linksAreReused(d deployment, client *harness.Client) {
	const rounds = 100
	before := d.total("total_connections_received")
	for range rounds {
		d.transact(client, `[0 0 0]`, "EXISTS $a", "EXISTS $b", "EXISTS $c")
	}
	if opened := d.total("total_connections_received") - before; opened > rounds/2 {
		d.t.Errorf("%d transactions opened %d connections", rounds, opened)
	}
}

func eventsComeFromTheOwners(d deployment, client *harness.Client) {
	client.Must("SET", d.a, 1)
	for shard, want := range []string{"rename_from", "rename_to"} {
		d.Masters[shard].Must("CONFIG", "SET", "notify-keyspace-events", "KA")
		defer d.Masters[shard].Must("CONFIG", "SET", "notify-keyspace-events", "")
		listener, channel := harness.Connect(d.t, d.Masters[shard].Addr), "__keyspace@0__:"+[]string{d.a, d.b}[shard]
		listener.Must("SUBSCRIBE", channel)
		defer listener.ExpectNext(fmt.Sprintf(`["message" %q %q]`, channel, want))
	}
	client.Must("RENAME", d.a, d.b)
}

func cachesForgetCoordinatedReads(d deployment, client *harness.Client) {
	client.Must("HELLO", 3)
	client.Must("CLIENT", "TRACKING", "ON")
	d.converse(client, "SINTERCARD 2 $a $b", `0`)
	d.expect(client, `>["invalidate" ["$a"]]`, `>["invalidate" ["$b"]]`)
}

func rulesAndQuotasHold(d deployment, client *harness.Client) {
	client.Must("ACL", "SETUSER", "limited", "on", "nopass", "+@all", "~"+d.a, "~"+d.b)
	limited := d.connect()
	limited.Await(`+OK`, "AUTH", "limited", "x")
	d.transact(limited, `[1 1]`, "RPUSH $a 1", "INCR $b")
	d.converse(limited, `EVAL "return redis.call('GET', '$c')" 2 $a $b`, `-ERR The user executing the script can't access...`,
		"SORT $a GET *", `-ERR GET option of SORT denied...`)

	d.awaitExpress(client, d.a, d.b)
	client.Must("SET", "{"+d.b+"}big", strings.Repeat("x", 1<<20))
	for _, quota := range [][]string{{"maxmemory", "1", "OOM"}, {"min-replicas-to-write", "1", "NOREPLICAS"}} {
		d.Masters[1].Must("CONFIG", "SET", quota[0], quota[1])
		d.transact(client, `-EXECABORT Transaction discarded because of: `+quota[2]+`...`, "RPUSH $a 2", "INCR $b")
		d.transact(client, `-EXECABORT...`, "INCR $b", "RPUSH $a 2")
		d.transact(client, `-EXECABORT Transaction discarded because of: `+quota[2]+`...`, "RPUSH $a 2", "GET $b")
		d.converse(client, `EVAL "return redis.call('INCR', '$b')" 1 $a`, `-`+quota[2]+`...`)
		d.transact(client, `[1 "1"]`, "LLEN $a", "GET $b")
		// A script that has written is not stopped half way.
		d.converse(client, `EVAL "redis.call('SET', '{$a}x', 1) return redis.call('SET', '{$b}x', 1)" 1 $a`, `+OK`)
		d.Masters[1].Must("CONFIG", "SET", quota[0], 0)
	}
}

func blockedClientsAreServedInOrder(d deployment, client *harness.Client) {
	var waiters []*harness.Client
	for i, command := range []string{"BLPOP $a $b $c 0", "BLPOP $b 0", "BLPOP $c $b 0", "BLPOP $a $b 0"} {
		waiters = append(waiters, d.connect())
		d.send(waiters[i], command)
		d.awaitWaiting(i + 1)
		d.awaitBlocked(max(i, 1)) // the second keeps to one shard
	}
	restarts := d.total("cross_shard_restarts")
	d.converse(client, "RPUSH $b 0 1 2", `3`, "LLEN $b", `0`)
	d.transact(client, `[1 1]`, "RPUSH $b 3", "RPUSH $c spare")
	for i, waiter := range waiters {
		d.expect(waiter, fmt.Sprintf(`["$b" "%d"]`, i))
	}
	if extra := d.total("cross_shard_restarts") - restarts; extra > 0 {
		d.t.Errorf("%d waiters were woken for nothing", extra)
	}
	// Of two keys that are ready at once, the first is taken and the other left alone.
	d.send(waiters[0], "BLPOP $b $a 0")
	d.awaitBlocked(1)
	d.transact(client, `[1 1]`, "RPUSH $b x", "RPUSH $a y")
	if reply := waiters[0].Receive(); client.Must("EXISTS", d.a, d.b).Int != 1 {
		d.t.Errorf("one call took %s and more", reply)
	}
}

func blockingFormsWake(d deployment, client *harness.Client) {
	waiter := d.connect()
	for _, form := range [][3]string{
		{"BRPOP $a $b 0", "RPUSH $b x", `["$b" "x"]`},
		{"BLMPOP 0 2 $a $b LEFT COUNT 2", "RPUSH $b x y", `["$b" ["x" "y"]]`},
		{"BZPOPMIN $a $b 0", "ZADD $a 1 x", `["$a" "x" "1"]`},
		{"BZPOPMAX $a $b 0", "ZADD $b 1 x", `["$b" "x" "1"]`},
		{"BZMPOP 0 2 $a $b MIN", "ZADD $b 1 x", `["$b" [["x" "1"]]]`},
		{"BLMOVE $a $c LEFT LEFT 0", "RPUSH $a x", `"x"`},
		{"BRPOPLPUSH $b $c 0", "RPUSH $b y", `"y"`},
	} {
		d.send(waiter, form[0])
		d.awaitBlocked(1)
		d.send(client, form[1])
		client.Receive()
		d.expect(waiter, form[2])
	}
	d.awaitWaiting(0)
	d.converse(client, "EXISTS $a $b", `0`, "LRANGE $c 0 -1", `["y" "x"]`)

	// A move on one node waits for its locked destination.
	d.send(waiter, "BLMOVE {$c}source $c LEFT LEFT 0")
	d.awaitWaiting(1)
	release := d.hold(d.c)
	d.converse(client, "RPUSH {$c}source z", `1`, "LLEN {$c}source", `1`)
	release()
	d.expect(waiter, `"z"`)
}

func streamReadersWake(d deployment, client *harness.Client) {
	d.converse(client, "XADD $b 1-1 old 0", `"1-1"`, "XGROUP CREATE $a g $ MKSTREAM", `+OK`, "XGROUP CREATE $b g 0", `+OK`,
		"XREADGROUP GROUP g me STREAMS $b $c > >", `-NOGROUP...`, "XREADGROUP GROUP g me STREAMS $a $b > >", `[["$b" [["1-1" ["old" "0"]]]]]`)
	readers := []*harness.Client{d.connect(), d.connect(), d.connect(), d.connect()}
	for i, reader := range readers {
		d.send(reader, []string{"XREAD BLOCK 0 STREAMS $a $b $ $", "XREADGROUP GROUP g me BLOCK 0 STREAMS $a $b > >"}[i/2])
		d.awaitBlocked(i + 1)
	}
	client.Must("XADD", d.b, "2-1", "new", 1)
	for _, reader := range readers[:3] {
		d.expect(reader, `[["$b" [["2-1" ["new" "1"]]]]]`)
	}
	client.Must("XGROUP", "DESTROY", d.a, "g")
	d.expect(readers[3], `-NOGROUP...`)
}

func resentReadersMissNothing(d deployment, client *harness.Client) {
	d.converse(client, "XADD $b 1-1 old 0", `"1-1"`)
	d.transact(client, `[+OK 1]`, "SELECT 0", "EXISTS $b") // the link's next preamble has a HELLO
	d.send(client, "XREAD BLOCK 0 STREAMS $b $")
	d.awaitWaiting(1)
	d.Masters[1].Must("CLIENT", "KILL", "TYPE", "normal")
	d.Masters[1].Must("XADD", d.b, "2-1", "new", 1)
	d.expect(client, `[["$b" [["2-1" ["new" "1"]]]]]`)
}

func blockingEndsWithoutTaking(d deployment, client *harness.Client) {
	waiter := d.connect()
	id := waiter.Must("CLIENT", "ID").Int
	for how, want := range map[string]string{"TIMEOUT": `*nil`, "ERROR": `-UNBLOCKED...`} {
		d.send(waiter, "BLPOP $a $b 0")
		d.awaitBlocked(1)
		client.Await(`1`, "CLIENT", "UNBLOCK", id, how)
		d.expect(waiter, want)
	}
	d.send(waiter, "BLPOP $a $b 0")
	d.awaitBlocked(1)
	waiter.Close()
	d.awaitBlocked(0)
	d.converse(client, "RPUSH $b x", `1`, "LLEN $b", `1`)
}

func logsReplayTheSameData(d deployment, client *harness.Client) {
	d.converse(client, "RPUSH $a 1 2 3", `3`, "LMOVE $a $b LEFT LEFT", `"1"`, "EXPIRE $a 1000", `1`, "RENAME $a $c", `+OK`,
		"COPY $c $a DB 3", `1`, "SORT $c DESC STORE {$b}sorted", `2`)
	contents := func() (all []string) {
		for _, master := range d.Masters {
			all = append(all, fmt.Sprint(harness.Connect(d.t, master.Addr).Contents()))
		}
		return all
	}
	before := contents()
	for _, master := range d.Masters {
		master.Restart()
	}
	for _, master := range d.Masters {
		master.AwaitClusterInfo("cluster_state", "ok")
	}
	d.converse(client, "LMOVE $b $c LEFT LEFT", `"1"`, "LMOVE $c $b LEFT LEFT", `"1"`) // over new links
	if after := contents(); !slices.Equal(before, after) {
		d.t.Errorf("before the restart:\n%s\nafter:\n%s", before, after)
	}
}
