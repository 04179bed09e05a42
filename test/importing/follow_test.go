package importing_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"shoal/test/harness"
)

// In these commands a capital letter alone is a key of that kind, and N a small number.
var writes = []string{
	"SET S N", "SET S N EX 100000", "INCR S", "APPEND S N", "MSET S N S N", "MSETNX S N S N", "GETDEL S", "PERSIST S", "BITOP OR S S S",
	"RENAME S S", "COPY S S REPLACE", "COPY S S DB 1", "MOVE S 1", "DEL S L T", "SELECT 0", "SELECT 0", "SELECT 1",
	"RPUSH L N N N", "LPOP L", "LMOVE L L LEFT RIGHT", "RPOPLPUSH L L", "LMPOP 2 L L LEFT", "RENAME L L", "SORT T BY S* STORE L", "EXPIRE L 100000",
	"SADD T N N N", "SPOP T", "SMOVE T T N", "SUNIONSTORE T T T", "SINTERSTORE T T T", "ZINCRBY Z N N", "ZUNIONSTORE Z 2 Z T AGGREGATE MAX",
	"ZPOPMIN Z", "HINCRBY H N N", "HDEL H N", "XADD X * N N", "XGROUP CREATE X g 0", "XREADGROUP GROUP g N COUNT 2 STREAMS X >",
	"EVAL redis.call('INCR',KEYS[1]);redis.call('LPUSH',KEYS[2],1) 2 S L",
}

func writeAtRandom(client *harness.Client, random *rand.Rand, count int) {
	for range count {
		words := strings.Fields(writes[random.IntN(len(writes))])
		for index, word := range words {
			if word == "N" {
				words[index] = fmt.Sprint(1 + random.IntN(9))
			} else if len(word) == 1 && strings.Contains("SLTZHX", word) {
				words[index] = fmt.Sprint(word, random.IntN(count/40))
			}
		}
		client.Do(words) // An error changes nothing, on either side.
	}
}

func TestEveryKindOfWriteIsFollowed(t *testing.T) {
	t.Parallel()
	stack, node := harness.StartStack(t, harness.StackOptions{}), harness.StartNode(t)
	cluster := harness.StartCluster(t, harness.ClusterOptions{})
	source, random := harness.StartRedis(t), rand.New(rand.NewPCG(9, 9))
	client := source.Connect()
	writeAtRandom(client, random, 1000)
	var followers []*harness.Process
	for _, to := range []*harness.Server{stack.Proxy, node, cluster.Masters[0]} {
		followers = append(followers, harness.StartShoal(t, append([]string{"import", "--follow"}, between(source.Addr, to.Addr)...)...))
	}
	for _, follower := range followers {
		writeAtRandom(client, random, 1000)
		follower.WaitForLog("Following.")
	}
	client.Must("FUNCTION", "LOAD", strings.ReplaceAll(strings.ReplaceAll(harness.Library, "sample", "gone"), "first", "second"))
	client.Must("FUNCTION", "DELETE", "gone")
	writeAtRandom(client, random, 6000)
	fill(source, "late", 5)
	for _, follower := range followers {
		cutOver(t, follower)
	}
	want := contents(source)
	expectContents(t, want, node)
	expectContents(t, want, stack.Masters...)
	expectContents(t, want, cluster.Masters...)
}

func TestOneSourceNeverErasesAnothersKeys(t *testing.T) {
	t.Parallel()
	first, second := startWith(t, "a", "1", "both", "first"), startWith(t, "b", "2", "both", "100")
	target := harness.StartNode(t)
	target.Must("SET", "own", "3")
	process := follow(t, between(first.Addr, target.Addr, "--from", second.Addr, "--on-conflict", "skip"))
	client, writer := target.Connect(), second.Connect()
	writer.Must("INCR", "both")
	writer.Must("DEL", "b", "a", "own")
	writer.Must("SET", "c", "4")
	client.Await(`["1" nil "4" "first" "3"]`, "MGET", "a", "b", "c", "both", "own")
	writer.Must("SWAPDB", 0, 1)
	client.Await(`["1" nil "first" "3"]`, "MGET", "a", "c", "both", "own")
	writer.Must("SET", "d", "5")
	client.Await(`"5"`, "GET", "d")
	first.Must("FLUSHALL")
	client.Await(`[nil nil "5" "3"]`, "MGET", "a", "both", "d", "own")
	cutOver(t, process)
}

func TestAConflictThatArisesLaterStopsTheImport(t *testing.T) {
	t.Parallel()
	first, second, target := startWith(t, "a", "1"), startWith(t, "b", "2"), harness.StartNode(t)
	process := follow(t, between(first.Addr, target.Addr, "--from", second.Addr))
	second.Must("INCR", "a")
	process.WaitForLog(`key "a" in database 0 is in both`)
	if code := process.Wait(); code != 1 {
		t.Errorf("exit code %d", code)
	}
	target.Connect().Expect(`"1"`, "GET", "a")
}

func TestBrokenLinks(t *testing.T) {
	t.Parallel()
	source, target := harness.StartRedis(t, "--repl-backlog-size", "16kb"), harness.StartNode(t)
	relay, writer, client := harness.StartRelay(t, source.Addr), source.Connect(), target.Connect()
	writer.Must("SET", "doomed", 1)
	process := follow(t, between(relay.Addr, target.Addr))

	// The target lets a key expire that the source has kept, by writes that are still on their way.
	writer.Must("HSET", "session", "user", 1)
	writer.Must("EXPIRE", "session", 1000)
	harness.Until(t, "the key has its expiry", func() bool { return client.Must("TTL", "session").Int > 0 })
	relay.Cut()
	writer.Must("PERSIST", "session")
	writer.Must("HSET", "session", "visits", 2)
	writer.Must("INCR", "count")
	client.Must("EXPIRE", "session", 0) // as if the time had passed
	relay.Heal()
	awaitContents(t, contents(source), target)
	source.AwaitInfo("sync_full", "1")

	relay.Cut()
	source.AwaitInfo("connected_slaves", "0")
	writer.Must("DEL", "doomed")
	writer.Pipeline(2000, func(int) []any { return []any{"RPUSH", "more than the backlog", strings.Repeat("x", 100)} })
	relay.Heal()
	want := contents(source)
	awaitContents(t, want, target)
	source.AwaitInfo("sync_full", "2")

	source.Restart()
	process.WaitForLog("it came back empty")
	expectContents(t, want, target)
}

func TestFollowingThroughASentinelFailover(t *testing.T) {
	t.Parallel()
	master, target, port := startWith(t, "count", "0"), harness.StartNode(t), harness.FreePort(t)
	replica := harness.StartRedis(t, "--replicaof", "127.0.0.1", fmt.Sprint(master.Port))
	replica.AwaitInfo("master_link_status", "up")
	settings := fmt.Appendf(nil, "port %d\nbind 127.0.0.1\nsentinel monitor main 127.0.0.1 %d 1\n", port, master.Port)
	harness.StartProcess(t, harness.Require(t, "redis-sentinel"), writeFile(t, t.TempDir(), "sentinel.conf", settings)).WaitForPort(port)
	sentinel := harness.Address(port)
	run(t, 1, between(sentinel, target.Addr), "is a sentinel")
	run(t, 1, between("redis+sentinel://"+sentinel+"/other", target.Addr), `knows no master named "other"`)

	process := follow(t, between("redis+sentinel://"+harness.Address(harness.FreePort(t))+","+sentinel+"/main", target.Addr))
	master.Must("INCR", "count")
	harness.Connect(t, sentinel).Await("+OK", "SENTINEL", "FAILOVER", "main")
	replica.AwaitInfo("role", "master")
	master.Kill()
	replica.Must("INCRBY", "count", 10)
	target.Connect().Await(replica.Must("GET", "count").String(), "GET", "count")
	cutOver(t, process)
	expectContents(t, contents(replica), target)
}

func fillCluster(cluster *harness.Cluster) {
	for shard, master := range cluster.Masters {
		fill(master, "{"+cluster.Key(shard, "tag")+"}", 0)
	}
}

func TestFollowingAStockClusterThroughAFailover(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, Kinds: []harness.Kind{harness.Redis}})
	fillCluster(cluster)
	target, heir := harness.StartNode(t), cluster.Replicas[0][0]
	process := follow(t, between(heir.Addr, target.Addr))
	heir.Promote()
	cluster.Masters[0].Kill()
	heir.Must("INCR", cluster.Key(0, "after"))
	awaitContents(t, contents(heir, cluster.Masters[1], cluster.Masters[2]), target)

	cluster.Masters[1].Must("CLUSTER", "SETSLOT", cluster.Slots(1).First, "MIGRATING", cluster.Masters[2].ID())
	process.WaitForLog("slots are moving in the source cluster")
}

// The live swap needs no import, but it is the other way in that the manual describes.
func TestSwappingAStockClustersNodes(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Kinds: []harness.Kind{harness.Redis}})
	fillCluster(cluster)
	want := contents(cluster.Masters...)
	var ours []*harness.Server
	for _, old := range cluster.Masters {
		node := cluster.AddNode(harness.Shoal)
		node.Must("CLUSTER", "REPLICATE", old.ID())
		ours = append(ours, node)
	}
	for shard, node := range ours {
		node.Promote()
		cluster.Masters[shard].AwaitInfo("role", "slave")
	}
	for _, old := range cluster.Masters {
		id := old.ID()
		old.Kill()
		for _, node := range ours {
			node.Must("CLUSTER", "FORGET", id)
		}
	}
	for _, node := range ours {
		node.AwaitClusterInfo("cluster_known_nodes", "3")
		node.AwaitClusterInfo("cluster_state", "ok")
	}
	expectContents(t, want, ours...)
}

func TestASlotOfTheTargetMovesMeanwhile(t *testing.T) {
	t.Parallel()
	cluster, source := harness.StartCluster(t, harness.ClusterOptions{Shards: 2}), startWith(t, "first", "1")
	from, to, key := cluster.Masters[0], cluster.Masters[1], cluster.Key(0, "moving")
	process, number := follow(t, between(source.Addr, from.Addr)), from.Must("CLUSTER", "KEYSLOT", key).Int
	to.Must("CLUSTER", "SETSLOT", number, "IMPORTING", from.ID())
	from.Must("CLUSTER", "SETSLOT", number, "MIGRATING", to.ID())
	source.Must("RPUSH", key, "asked")
	to.Connect().Await("1", "CLUSTER", "COUNTKEYSINSLOT", number)
	to.Must("CLUSTER", "SETSLOT", number, "NODE", to.ID())
	from.Must("CLUSTER", "SETSLOT", number, "NODE", to.ID())
	source.Connect().Pipeline(100, func(i int) []any { return []any{"RPUSH", key, i} })
	cutOver(t, process)
	expectContents(t, contents(source), from, to)
}
