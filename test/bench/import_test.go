package bench_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

// BenchmarkImport times copying one stock Redis into three shards: `shoal import`
// into our nodes, and redis-cli into stock ones. Nothing is pinned, since many
// processes take part.
func BenchmarkImport(b *testing.B) {
	const keys = 1_000_000
	source, value := harness.StartRedis(b), strings.Repeat("v", 64)
	source.Connect().Pipeline(keys, func(index int) []any { return []any{"SET", fmt.Sprintf("key:%012d", index), value} })
	results := takeTurns([]harness.Kind{harness.Shoal, harness.Redis}, func(kind harness.Kind) figures {
		seconds := timeImport(b, kind, source, keys).Seconds()
		return figures{keys / seconds, seconds}
	})
	newTable("One Redis into three shards", "redis-cli --cluster import --cluster-copy", "Keys a second", "Seconds").row("A million keys", results)
}

func timeImport(b *testing.B, kind harness.Kind, source *harness.Server, keys int64) time.Duration {
	cluster := harness.StartCluster(b, harness.ClusterOptions{Kinds: []harness.Kind{kind}})
	to := cluster.Masters[0].Addr
	tool := harness.NewProcess(b, "import", harness.Binary(b), "import", "--from", source.Addr, "--to", to)
	if kind == harness.Redis {
		// It prints a line for each key, which is not what is being measured.
		tool = harness.NewProcess(b, "redis-cli", harness.Require(b, "sh"), "-c", `exec "$@" >/dev/null`, "sh",
			harness.Require(b, "redis-cli"), "--cluster", "import", to, "--cluster-from", source.Addr, "--cluster-copy")
	}
	began := time.Now()
	// It may take longer than the harness waits.
	for tool.Start(); tool.Running() && time.Since(began) < 20*time.Minute; {
		time.Sleep(10 * time.Millisecond)
	}
	elapsed, code := time.Since(began), tool.Wait()
	for _, node := range cluster.Nodes {
		keys -= node.Must("DBSIZE").Int
		node.Kill()
	}
	if code != 0 || keys != 0 {
		b.Fatalf("exit code %d, with %d keys missing", code, keys)
	}
	return elapsed
}
