package txn_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

func TestLocks(t *testing.T) {
	t.Parallel()
	deploy(t, harness.StackOptions{ProxyArgs: []string{"--threads", "1"}}).runInOrder(
		otherKeysNeverWait, reachingScriptsHoldUpNobody, scriptsAsideShareTheirLinksFate, selectsOutlastReachingScripts,
		lockedKeysDoNotExpire, flushWaitsForLocks, badLinksAreRefused, leasesOutliveNoCoordinator,
		handOversWaitForLocks, blockedClientsFollowTheirSlots, watchesFailWhenSlotsMove, watchedKeysDoNotExpireUnseen, wokenReadersShareABurst)
}

func TestLongScriptKeepsNoKeyLockedElsewhere(t *testing.T) {
	t.Parallel()
	d := deploy(t, harness.StackOptions{})
	client, keys := d.connect(), []string{d.a, d.b}
	// Either node coordinates, and either comes first in the order of locks.
	for busy, key := range keys {
		node, free := d.Masters[busy], keys[1-busy]
		node.Must("CONFIG", "SET", "busy-reply-threshold", 1)
		popper, mover, runner := d.connect(), d.connect(), node.Connect()
		popper.Send("BRPOP", d.a, d.b, 0)
		d.awaitBlocked(1)
		runner.Send("EVAL", "while true do end", 0)
		node.Connect().Await(`-BUSY...`, "GET", key)
		client.Expect(`1`, "LPUSH", free, "job")
		client.Must("LLEN", free)
		mover.Send("EVAL", "return 1", 3, d.c, d.a, d.b)
		for range 20 {
			client.Must("LLEN", free)
			client.Must("GET", d.c)
			time.Sleep(10 * time.Millisecond)
		}
		node.Must("SCRIPT", "KILL")
		popper.ExpectNext(fmt.Sprintf(`[%q "job"]`, free))
		mover.ExpectNext(`1`)
	}
}

func TestAQueuedFlushIsNotOvertakenOnTheOnlyShard(t *testing.T) {
	t.Parallel()
	d := deployment{Stack: harness.StartStack(t, harness.StackOptions{Cluster: harness.ClusterOptions{Shards: 1}}), t: t}
	client := d.connect()
	client.Await(`+OK`, "SET", "locked", 1)
	release := d.hold("locked")
	client.SendRaw("MULTI\r\nFLUSHDB\r\nEXEC\r\nSET k v\r\n")
	d.awaitWaiting(1)
	release()
	d.expect(client, `+OK`, `+QUEUED`, `[+OK]`, `+OK`)
	client.Expect(`"v"`, "GET", "k")
}

func otherKeysNeverWait(d deployment, client *harness.Client) {
	release, writer := d.hold(d.b), d.connect()
	var pushes, lengths []string
	for i := range 200 {
		pushes, lengths = append(pushes, fmt.Sprint("RPUSH $b ", i)), append(lengths, fmt.Sprint(i+1))
	}
	d.send(writer, pushes...)
	d.awaitWaiting(1)
	others := map[string]string{"MGET $a $b": `[...`, `EVAL "return redis.call('TYPE', KEYS[1])" 1 $b`: `+list`, "LMOVE $b {$b}none LEFT UP": `-ERR syntax error`}
	for command, reply := range others {
		waiting, waiter := d.total("blocked_clients"), d.connect()
		d.send(waiter, command)
		d.awaitWaiting(waiting + 1)
		defer d.expect(waiter, reply)
	}
	// These share the writer's link to the node, and the locked key's slot.
	d.converse(client, "INCR {$b}other", `1`, "MGET $a {$b}other", `[nil "1"]`, `EVAL "return redis.call('INCR', KEYS[1])" 1 {$b}other`, `2`)
	d.transact(client, `[1 3]`, "INCR $a", "INCR {$b}other")
	d.queue(client, "INCR $a", "LINDEX $b 0")
	d.awaitWaiting(2 + len(others))
	release()
	d.expect(writer, lengths...)
	d.expect(client, `[2 "0"]`)
}

// spin is a script that writes its own key, and then reads ARGV[1] until a message lets it end.
const spin = `EVAL "redis.call('INCR', KEYS[1]) while redis.call('EXISTS', ARGV[1]) == 0 and ` +
	`redis.call('PUBSUB', 'NUMSUB', 'stop')[2] == 0 do end return redis.call('INCR', KEYS[1])" 1 `

// The script's link is the only one that the proxy shares to that node.
func reachingScriptsHoldUpNobody(d deployment, client *harness.Client) {
	for round, request := range [][]string{{spin + "$a $b"}, {"MULTI", "INCR {$a}first", spin + "$a $b", "INCR {$a}last", "EXEC"}} {
		client.Must("FLUSHALL")
		client.Must("SCRIPT", "LOAD", strings.Split(spin, `"`)[1]) // or the proxy would send it alone
		reacher := d.connect()
		d.send(reacher, append(request, `EVAL "return redis.call('GET', KEYS[1])" 1 $a`, "INCR $a")...)
		d.awaitLocked(d.Masters[1], d.b)

		d.converse(client, "INCR {$a}other", `1`, `EVAL "return redis.call('INCR', KEYS[1])" 1 {$a}other`, `2`,
			`EVAL "return redis.call('INCR', '$c')" 1 {$a}other`, `1`)
		d.transact(client, `[3]`, "INCR {$a}other")

		stopper := harness.Connect(d.t, d.Masters[0].Addr)
		stopper.Must("SUBSCRIBE", "stop")
		d.expect(reacher, [][]string{{`2`}, {`+OK`, `+QUEUED`, `+QUEUED`, `+QUEUED`, `[1 2 1]`}}[round]...)
		d.expect(reacher, `"2"`, `3`)
		stopper.Must("UNSUBSCRIBE")
	}
}

// Not even a connection that calls itself shared loses what its transaction has selected.
func selectsOutlastReachingScripts(d deployment, _ *harness.Client) {
	link := harness.Connect(d.t, d.Masters[0].Addr)
	link.Must("SHOAL", "COORDINATE", "SHARED")
	d.transact(link, `[1 +OK 1]`, `EVAL "return redis.call('INCR', '$b')" 1 $a`, "SELECT 1", "INCR $a")
	d.converse(link, "GET $a", `"1"`)
}

func scriptsAsideShareTheirLinksFate(d deployment, client *harness.Client) {
	stopper := harness.Connect(d.t, d.Masters[0].Addr)
	d.send(client, spin+"$a $b")
	d.awaitLocked(d.Masters[1], d.b)
	stopper.Must("CLIENT", "KILL", "TYPE", "normal", "SKIPME", "yes")
	d.expect(client, `-ERR outcome unknown...`)
	stopper.Must("SUBSCRIBE", "stop")
	d.converse(client, "GET $a", `"2"`)
	stopper.Must("UNSUBSCRIBE")
}

func lockedKeysDoNotExpire(d deployment, client *harness.Client) {
	client.Expect(`"v"`, "EVAL", `redis.call('SET', KEYS[2], 'v', 'PX', 1)
		for i = 1, 500 do redis.call('GET', KEYS[2]) end
		return redis.call('GET', KEYS[2])`, 2, d.a, d.b)
	client.Await(`0`, "DBSIZE")
}

func flushWaitsForLocks(d deployment, client *harness.Client) {
	client.Must("SET", "{"+d.a+"}other", 1)
	release, flusher := d.hold(d.a), harness.Connect(d.t, d.Masters[0].Addr)
	flusher.Send("FLUSHALL")
	d.awaitWaiting(1)
	d.converse(client, "GET {$a}other", `"1"`)
	release()
	flusher.ExpectNext(`+OK`)
	d.converse(client, "GET {$a}other", `nil`)
}

func badLinksAreRefused(d deployment, _ *harness.Client) {
	node := d.Masters[0]
	link := harness.Connect(d.t, node.Addr)
	link.Expect(`-ERR This node speaks version 1...`, "SHOAL", "PARTICIPATE", 2, node.ID())
	link.Expect(`-ERR This node has another ID`, "SHOAL", "PARTICIPATE", 1, d.Masters[1].ID())
	link.Must("SHOAL", "PARTICIPATE", 1, node.ID())
	for _, request := range []string{
		"NONSENSE", "LOCK", "LOCK 0 1 0 10 9 $a", "LOCK 0 1 0 10 1 $b", "RUN 0 0 2 0 0 2 INCR $a", "RUN 0 99 2 0 0 2 GET $a",
		"RUN 0 0 2 0 0 1 MULTI", "RUN 0 0 2 0 0 0", "STORE 0 $a 0 junk 0", "COMPUTE 0 2 0 0 1 FLUSHALL 1 0", "AWAIT 0 1 0 g 1 $a 0",
	} {
		link.Expect(`["REFUSED"...`, strings.Fields(d.expand(request)))
	}
}

func leasesOutliveNoCoordinator(d deployment, client *harness.Client) {
	order, keys := d.inLockOrder(), []string{d.a, d.b, d.c}
	first, second, last := keys[order[0]], keys[order[1]], keys[order[2]]
	release := d.hold(last)
	d.queue(client, "INCR "+first, "INCR "+second, "INCR "+last)
	d.awaitLocked(d.Masters[order[1]], second)
	d.Masters[order[0]].Freeze()
	release()
	direct := harness.Connect(d.t, d.Masters[order[1]].Addr)
	direct.Await(`+OK`, "SET", second, 10)
	d.Masters[order[0]].Thaw()

	// Its locks are gone, so the coordinator must start again or give up, and not go on.
	want := `[nil "10" nil]`
	if reply := client.Receive(); reply.Err() == nil {
		want = `["1" "11" "1"]`
	} else if !strings.Contains(reply.Text, "not run") {
		d.t.Errorf("EXEC got %s", reply)
	}
	client.Expect(want, "MGET", first, second, last)
	if d.total("cross_shard_expired_leases") == 0 {
		d.t.Error("no node has counted an expired lease")
	}
}

func handOversWaitForLocks(d deployment, client *harness.Client) {
	key := d.Key(0, "moving")
	client.Must("SET", key, 1)
	release, source, number := d.hold(key), d.Masters[0], slot.Of([]byte(key))
	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", number, number, "NODE", d.Masters[1].ID())
	harness.Until(d.t, "a hand-over has been tried", func() bool {
		return source.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements[0].Field("pause_micros").Int > 0
	})
	if d.Owner(key) != source {
		d.t.Fatal("the slot moved while one of its keys was locked")
	}
	release()
	harness.Until(d.t, "the slot has moved", func() bool { return d.Owner(key) == d.Masters[1] })
	d.transact(client, `[2 1]`, "INCR "+key, "INCR $c")
}

func blockedClientsFollowTheirSlots(d deployment, client *harness.Client) {
	first, second := d.Key(0, "first"), d.Key(1, "second")
	popper, reader := d.connect(), d.connect()
	popper.Send("BLPOP", first, second, 0)
	reader.Send("XREAD", "BLOCK", 0, "STREAMS", "{"+first+"}s", "{"+second+"}s", "$", "$")
	d.awaitBlocked(2)
	d.move(second)
	d.move(first)
	client.Must("RPUSH", second, "x", "y")
	client.Must("XADD", "{"+second+"}s", "1-1", "f", "v")
	popper.ExpectNext(`["` + second + `" "x"]`)
	reader.ExpectNext(`[["{` + second + `}s" [["1-1" ["f" "v"]]]]]`)
	client.Expect(`1`, "LLEN", second)
}

func watchesFailWhenSlotsMove(d deployment, client *harness.Client) {
	key := d.Key(1, "watched")
	client.Must("SET", key, 1)
	watcher := harness.Connect(d.t, d.Masters[0].Addr) // a proxy would notice the moves by itself
	watcher.Must("SHOAL", "COORDINATE", "PRIVATE")
	watcher.Must("WATCH", d.a, key)
	d.move(key)
	client.Must("DEL", key)
	d.move(key)
	d.move(key)
	d.transact(watcher, `*nil`, "INCR $a")
}

func TestLossOfAMaster(t *testing.T) {
	t.Parallel()
	d := deploy(t, harness.StackOptions{Cluster: harness.ClusterOptions{Args: []string{
		"--cluster-require-full-coverage", "no", "--appendonly", "yes",
	}}})
	client, other := d.connect(), d.connect()

	// A node that is shutting down lives on for as long as a key is locked.
	release, closer := d.hold(d.c), d.Masters[2].Connect()
	closer.Send("SHUTDOWN")
	harness.Until(t, "the node is shutting down", func() bool { return strings.Contains(d.Masters[2].Log(), "shutting down") })
	d.awaitLocked(d.Masters[2], d.c)
	release()
	d.Masters[2].Wait()
	d.Masters[2].Start()
	d.Masters[2].AwaitClusterInfo("cluster_state", "ok")
	d.transact(other, `[1 1]`, "INCR $a", "INCR $c")

	client.Send("EVAL", "redis.call('INCR', KEYS[1]) redis.call('PUBLISH', 'written', 1) while true do redis.pcall('GET', KEYS[2]) end", 2, d.a, d.b)
	harness.Until(t, "the script has written", func() bool { return d.Masters[0].Info("commandstats")["cmdstat_publish"] != "" })
	d.Masters[1].Kill()
	client.ExpectNext(`-ERR outcome unknown...`)
	d.transact(other, `[3 2]`, "INCR $a", "INCR $c")
}

// With lossless replication, only the transactions themselves could drop an element.
func TestMovesDropNothingWhenMastersDie(t *testing.T) {
	t.Parallel()
	d := deploy(t, harness.StackOptions{Cluster: harness.ClusterOptions{Replicas: 1, NodeTimeout: 4 * time.Second, Args: []string{"--lossless", "yes"}}})
	const elements = 300
	client, mover := d.connect(), d.connect()
	client.Await(`+OK`, "MSET", "{"+d.a+"}ready", 1, "{"+d.b+"}ready", 1)
	client.Pipeline(elements, func(i int) []any { return []any{"RPUSH", d.a, i} })
	for victim := range 2 { // the coordinator, and then the destination's master
		d.send(mover, slices.Repeat([]string{"LMOVE $a $b LEFT RIGHT"}, elements/3)...)
		for range 10 {
			mover.Receive()
		}
		d.Masters[victim].Restart()
		for range elements/3 - 10 {
			if reply := mover.Receive(); reply.Err() != nil && !regexp.MustCompile("outcome unknown|not run|^NOREPLICAS").MatchString(reply.Text) {
				t.Errorf("a move got %s", reply)
			}
		}
	}
	harness.Eventually(t, func() error {
		left := slices.Concat(client.Do("LRANGE", d.a, 0, -1).Strings(), client.Do("LRANGE", d.b, 0, -1).Strings())
		if slices.Sort(left); len(slices.Compact(left)) != elements {
			return fmt.Errorf("the lists have only %v", left)
		}
		return nil
	})
}

func TestStockNodesAreRefused(t *testing.T) {
	t.Parallel()
	d := deploy(t, harness.StackOptions{Cluster: harness.ClusterOptions{Kinds: []harness.Kind{harness.Shoal, harness.Shoal, harness.Redis}}})
	client := d.connect()
	d.transact(client, `[1 1]`, "INCR $a", "INCR $b")
	d.transact(client, `-CROSSSLOT...`, "INCR $a", "INCR $c")
	d.transact(client, `-CROSSSLOT...`, "INCR $a", "FLUSHALL")
	d.converse(client, "RENAME $a $c", `-CROSSSLOT...`, `EVAL "return redis.call('GET', '$c')" 1 $a`, `-CROSSSLOT...`, "GET $a", `"1"`)
}

func TestNodesWithPasswords(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{})
	clients := make([]*harness.Client, len(cluster.Masters))
	for i, master := range cluster.Masters {
		clients[i] = master.Connect()
		clients[i].Must("CONFIG", "SET", "requirepass", []string{"one", "one", "two"}[i])
	}
	clients[0].Must("SHOAL", "COORDINATE", "PRIVATE")
	clients[0].Expect(`1`, "MSETNX", cluster.Key(0, "a"), 1, cluster.Key(1, "b"), 2)
	if reply := clients[0].Do("RENAME", cluster.Key(0, "a"), cluster.Key(2, "c")); !strings.Contains(reply.Text, "masterauth") {
		t.Errorf("a node with another password gave %s", reply)
	}
}

func watchedKeysDoNotExpireUnseen(d deployment, client *harness.Client) {
	order := d.inLockOrder()
	early, late := d.Key(order[0], "lease"), d.Key(order[2], "other")
	for _, watched := range [][]string{{late, early}, {early, late}} { // The first one's node coordinates.
		client.Must("SET", early, 5, "PX", 500)
		client.Must("WATCH", watched)
		release := d.hold(late)
		d.queue(client, "GET "+watched[0], "GET "+watched[1])
		time.Sleep(600 * time.Millisecond)
		release()
		if reply := client.Receive(); len(reply.Elements) > 0 && !strings.Contains(reply.String(), `"5"`) {
			d.t.Errorf("EXEC ran, and gave %s", reply)
		}
	}
}

func wokenReadersShareABurst(d deployment, client *harness.Client) {
	d.converse(client, "XGROUP CREATE $a g $ MKSTREAM", `+OK`, "XGROUP CREATE $b g $ MKSTREAM", `+OK`)
	reader := d.connect()
	d.send(reader, "XREADGROUP GROUP g c BLOCK 0 STREAMS $a $b > >")
	d.awaitBlocked(1)
	client.Must("EVAL", "for i = 1, 1500 do redis.call('XADD', KEYS[1], '*', 'f', i) end", 1, d.b)
	if entries := reader.Receive().Elements[0].Elements[1].Elements; len(entries) != 1000 {
		d.t.Errorf("a woken reader took %d entries", len(entries))
	}
}
