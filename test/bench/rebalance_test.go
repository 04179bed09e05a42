package bench_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

// BenchmarkRebalance times going from three shards to four, as an operator would: `shoal ctl` over our
// nodes, and redis-cli with its deepest useful pipeline over stock Redis. Nothing is pinned, since many
// processes take part.
func BenchmarkRebalance(b *testing.B) {
	const keys = 1_000_000
	results := takeTurns([]harness.Kind{harness.Shoal, harness.Redis}, func(kind harness.Kind) figures {
		return figures{float64(timeRebalance(b, kind, keys).Milliseconds())}
	})
	newTable("Three shards to four", "redis-cli --cluster rebalance", "Milliseconds").row("A million keys", results)
}

func timeRebalance(b *testing.B, kind harness.Kind, keys int) time.Duration {
	cluster := harness.StartCluster(b, harness.ClusterOptions{Kinds: []harness.Kind{kind}})
	value := strings.Repeat("v", 64)
	for shard, master := range cluster.Masters {
		var names []string
		slots := cluster.Slots(shard)
		for index := range keys {
			name := fmt.Sprintf("key:%012d", index)
			if number := slot.Of([]byte(name)); slots.First <= number && number <= slots.Last {
				names = append(names, name)
			}
		}
		master.Connect().Pipeline(len(names), func(index int) []any { return []any{"SET", names[index], value} })
	}
	fourth := cluster.AddNode(kind)
	fourth.AwaitClusterInfo("cluster_state", "ok")

	rebalance := func() (string, int) {
		return harness.Run(b, harness.Require(b, "redis-cli"), "--cluster", "rebalance", fourth.Addr,
			"--cluster-use-empty-masters", "--cluster-pipeline", "1000")
	}
	if kind == harness.Shoal {
		dashboard := harness.StartDashboard(b, "--seed", fourth.Addr)
		defer dashboard.Stop()
		dashboard.WaitForLog("Published the slot table")
		rebalance = func() (string, int) { return dashboard.Ctl("rebalance", "--yes", "--wait") }
	}
	began := time.Now()
	output, code := rebalance()
	elapsed := time.Since(began)
	if moved := fourth.Must("DBSIZE").Int; code != 0 || moved < int64(keys/5) {
		b.Fatalf("exit code %d, with %d keys moved:\n%s", code, moved, output)
	}
	for _, node := range cluster.Nodes {
		node.Kill()
	}
	return elapsed
}
