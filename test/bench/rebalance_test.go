package bench_test

import (
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

// BenchmarkRebalance times going from three shards to four, as an operator would: `shoal ctl` over our
// nodes, and redis-cli with its deepest useful pipeline over stock Redis. Nothing is pinned, since many
// processes take part.
func BenchmarkRebalance(b *testing.B) {
	keys := sized(1_000_000)
	results := takeTurns(kinds, func(kind harness.Kind) figures {
		return figures{float64(timeRebalance(b, kind, keys).Milliseconds())}
	})
	newTable("Three shards to four", "redis-cli --cluster rebalance", "Milliseconds").row("A million keys", results)
}

func timeRebalance(b *testing.B, kind harness.Kind, keys int) time.Duration {
	cluster := harness.StartCluster(b, harness.ClusterOptions{Kinds: []harness.Kind{kind}})
	for shard, master := range cluster.Masters {
		fillSlots(b, master, cluster.Slots(shard), keys, strings.Repeat("v", 64))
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
