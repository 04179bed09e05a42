package bench_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

func stopCluster(cluster *harness.Cluster) {
	for _, node := range cluster.Nodes {
		node.Kill()
	}
}

func mustSucceed(b *testing.B) func(output string, code int) {
	return func(output string, code int) {
		if code != 0 {
			b.Fatal(output)
		}
	}
}

func redisCLI(b *testing.B, args ...string) {
	mustSucceed(b)(harness.Run(b, harness.Require(b, "redis-cli"),
		append(append([]string{"--cluster"}, args...), "--cluster-pipeline", "1000", "--cluster-yes")...))
}

func BenchmarkRebalance(b *testing.B) {
	results := newTable("Three shards to four", "Redis with redis-cli --cluster rebalance", "Seconds")
	results.row("A million keys", takeTurns(kinds, func(kind harness.Kind) figures {
		cluster := harness.StartCluster(b, harness.ClusterOptions{Kinds: []harness.Kind{kind}})
		defer stopCluster(cluster)
		value := strings.Repeat("v", 64)
		for shard, master := range cluster.Masters {
			var keys []string
			for i, slots := 0, cluster.Slots(shard); i < 1_000_000; i++ {
				key := fmt.Sprintf("key:%012d", i)
				if number := slot.Of([]byte(key)); slots.First <= number && number <= slots.Last {
					keys = append(keys, key)
				}
			}
			master.Connect().Pipeline(len(keys), func(i int) []any { return []any{"SET", keys[i], value} })
		}
		rebalance := func() { redisCLI(b, "rebalance", cluster.Masters[0].Addr, "--cluster-use-empty-masters") }
		added := cluster.AddNode(kind)
		added.AwaitClusterInfo("cluster_state", "ok")
		if kind == harness.Shoal {
			dashboard := harness.StartDashboard(b, "--seed", cluster.Masters[0].Addr)
			defer dashboard.Kill()
			harness.Until(b, "the dashboard sees the new master", func() bool {
				output, _ := dashboard.Ctl("status")
				return strings.Contains(output, added.Addr)
			})
			rebalance = func() { mustSucceed(b)(dashboard.Ctl("rebalance", "--yes", "--wait")) }
		}
		started := time.Now()
		rebalance()
		took := time.Since(started)
		if keys := added.Must("DBSIZE").Int; keys < 240_000 {
			b.Fatalf("only %d keys moved", keys)
		}
		return figures{took.Seconds()}
	}))
}

func BenchmarkBigKeyMigration(b *testing.B) {
	results := newTable("Moving a hash of 2 million fields", "Redis with redis-cli --cluster reshard",
		"Longest wait of other keys, ms", "Of writes to the hash, ms", "Seconds")
	results.row("One client on each", takeTurns(kinds, func(kind harness.Kind) figures {
		cluster := harness.StartCluster(b, harness.ClusterOptions{Shards: 2, Kinds: []harness.Kind{kind}})
		defer stopCluster(cluster)
		source, target, hash := cluster.Masters[0], cluster.Masters[1], harness.KeyIn(slot.Range{}, "hash")
		source.Connect().Pipeline(2_000_000/100, func(i int) []any {
			command := []any{"HSET", hash}
			for j := range 100 {
				command = append(command, fmt.Sprint("field:", i*100+j), "a value")
			}
			return command
		})
		// The clients rest between commands, to leave the two nodes a core each.
		repeat := func(command ...any) func() []any {
			return func() []any { time.Sleep(time.Millisecond); return command }
		}
		onSource, onTarget := probe(b, source, repeat("INCR", cluster.Key(0, "other"))), probe(b, target, repeat("INCR", cluster.Key(1, "other")))
		onHash := probe(b, source, repeat("HINCRBY", hash, "count", 1))
		started := time.Now()
		if kind == harness.Redis {
			redisCLI(b, "reshard", source.Addr, "--cluster-from", source.ID(), "--cluster-to", target.ID(), "--cluster-slots", "1")
		} else {
			source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 0, 0, "NODE", target.ID())
			harness.Until(b, "the job succeeds", func() bool {
				return source.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements[0].Field("state").Text == "success"
			})
		}
		took := time.Since(started)
		return figures{quantile(append(onSource(), onTarget()...), 1), quantile(onHash(), 1), took.Seconds()}
	}))
}
