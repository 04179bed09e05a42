package bench_test

import (
	"testing"
	"time"

	"shoal/test/harness"
)

// BenchmarkImport times copying one stock Redis into three shards: `shoal import`
// into our nodes, and redis-cli into stock ones. Nothing is pinned, since many
// processes take part. redis-cli makes a round trip for each key, at a rate that
// does not depend on their number, so it is spared most of them.
func BenchmarkImport(b *testing.B) {
	keys := map[harness.Kind]int{harness.Shoal: sized(1_000_000), harness.Redis: sized(25_000)}
	sources := map[harness.Kind]*harness.Server{}
	for _, kind := range kinds {
		sources[kind] = harness.StartRedis(b)
		fill(b, sources[kind], keys[kind], "v")
	}
	results := takeTurns(kinds, func(kind harness.Kind) figures {
		count := float64(keys[kind])
		seconds := timeImport(b, kind, sources[kind], int64(count)).Seconds()
		return figures{count / seconds, count, seconds}
	})
	newTable("One Redis into three shards", "redis-cli --cluster import --cluster-copy", "Keys a second", "Keys", "Seconds").row("64-byte values", results)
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
	tool.Start()
	code := tool.Wait()
	elapsed := time.Since(began)
	for _, node := range cluster.Nodes {
		keys -= node.Must("DBSIZE").Int
		node.Kill()
	}
	if code != 0 || keys != 0 {
		b.Fatalf("exit code %d, with %d keys missing", code, keys)
	}
	return elapsed
}
