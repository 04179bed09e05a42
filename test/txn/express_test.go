package txn_test

import (
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

// With one loop on each node, there is one express link between any two.
func TestExpress(t *testing.T) {
	t.Parallel()
	deploy(t, harness.StackOptions{Cluster: harness.ClusterOptions{
		NodeTimeout: time.Minute, Args: []string{"--threads", "1", "--appendonly", "yes", "--appendfsync", "always"},
	}}).runInOrder(repliesKeepTheirOrder, lockedKeysAreWaitedFor, longScriptsAreWaitedFor, staleRequestsAreRefused,
		slowParticipantsKeepTheirLease, frozenParticipantsAreFenced)
}

func repliesKeepTheirOrder(d deployment, client *harness.Client) {
	client.Must("HELLO", 3)
	client.Must("SELECT", 2)
	d.awaitExpress(client, d.a, d.b)
	before := d.total("cross_shard_express_requests")
	harness.Until(d.t, "the transaction has taken the express way", func() bool {
		d.transact(client, `[+OK 1 -WRONGTYPE Operation against a key holding the wrong kind of value 6 %["f" "v"] 1 1]`,
			"SET $a 5", "HSET $b f v", "INCR $b", "INCR $a", "HGETALL $b", "DEL $b {$b}other", "MOVE $a 3")
		client.Must("FLUSHALL")
		return d.total("cross_shard_express_requests") > before
	})
}

func lockedKeysAreWaitedFor(d deployment, client *harness.Client) {
	other := d.connect()
	for i, key := range []string{d.a, d.b} {
		d.awaitExpress(client, d.a, d.b)
		release := d.hold(key)
		d.queue(client, "INCR $a", "INCR $b")
		d.awaitWaiting(1)
		d.transact(other, []string{`[1 1]`, `[2 2]`}[i], "INCR {$a}other", "INCR {$b}other")
		release()
		d.expect(client, []string{`[1 1]`, `[2 2]`}[i])
	}
}

func longScriptsAreWaitedFor(d deployment, client *harness.Client) {
	d.awaitExpress(client, d.a, d.b)
	participant, runner := d.Masters[1], harness.Connect(d.t, d.Masters[1].Addr)
	participant.Must("CONFIG", "SET", "busy-reply-threshold", 1)
	runner.Send("EVAL", "while true do end", 0)
	harness.Connect(d.t, participant.Addr).Await(`-BUSY...`, "GET", d.b)
	d.queue(client, "INCR $a", "INCR $b")
	harness.Until(d.t, "the transaction waits", func() bool { return d.Masters[0].Info()["blocked_clients"] == "1" })
	participant.Must("SCRIPT", "KILL")
	runner.ExpectNext(`-ERR Script killed...`)
	d.expect(client, `[1 1]`)
}

func staleRequestsAreRefused(d deployment, client *harness.Client) {
	node := d.Masters[0]
	pulses, link := harness.Connect(d.t, node.Addr), harness.Connect(d.t, node.Addr)
	link.Expect(`-ERR syntax error`, "SHOAL", "PARTICIPATE", 1, node.ID(), "SLOW")
	link.Must("SHOAL", "PARTICIPATE", 1, node.ID(), "EXPRESS")
	pulses.Must("SHOAL", "PARTICIPATE", 1, node.ID())
	stamp := numbers(pulses.Must("PULSE"))[1]
	increment := func(key string) []string { return strings.Fields("0 2 0 0 2 INCR " + key) }

	link.Expect(`["OK" "1" "1" ":1\r\n"]`, "RUN", 1, stamp+60_000, 1, increment(d.a)) // however slow this test is
	link.ExpectNext(`["SAFE" "1"]`)
	link.Expect(`["REFUSED" "2"]`, "RUN", 2, stamp-4000, 1, increment(d.a))
	link.Expect(`["REFUSED" "3"]`, "RUN", 3, stamp+60_000, 1, increment(d.a), increment(d.b))
	if reply, err := link.TryDo("RUN", 4, stamp, 1, "nonsense"); err == nil {
		d.t.Errorf("a malformed request got %s, and the link stayed open", reply)
	}
	client.Expect(`["1" nil]`, "MGET", d.a, d.b)
}

func slowParticipantsKeepTheirLease(d deployment, client *harness.Client) {
	d.awaitExpress(client, d.a, d.b)
	sleeper := harness.Connect(d.t, d.Masters[1].Addr)
	sleeper.Must("PING")
	sleeper.Send("DEBUG", "SLEEP", 5.5) // its loop stands still for longer than a lease
	d.transact(client, `[1 1]`, "INCR $a", "INCR $b")
	sleeper.ExpectNext(`+OK`)
}

func frozenParticipantsAreFenced(d deployment, client *harness.Client) {
	d.awaitExpress(client, d.a, d.b)
	d.Masters[1].Freeze()
	d.queue(client, "INCR $a", "INCR $b")
	if reply := client.Receive(); !strings.Contains(reply.Text, "outcome unknown") && !strings.Contains(reply.Text, "not run") {
		d.t.Errorf("EXEC got %s", reply)
	}
	d.converse(client, "SET $a 10", `+OK`)
	d.Masters[1].Thaw()
	d.awaitExpress(client, d.a, d.b)
	d.transact(client, `[11 1]`, "INCR $a", "INCR $b")
}

func TestExpressOverTLS(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, TLS: harness.NewTLS(t)})
	d := deployment{Stack: &harness.Stack{Cluster: cluster}, t: t, a: cluster.Key(0, "a"), b: cluster.Key(1, "b")}
	client := cluster.Masters[0].Connect()
	client.Must("SHOAL", "COORDINATE", "PRIVATE")
	d.awaitExpress(client, d.a, d.b)
	d.transact(client, `[1 1]`, "INCR $a", "INCR $b")
}
