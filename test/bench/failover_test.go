package bench_test

import (
	"testing"
	"time"

	"shoal/test/harness"
)

// BenchmarkFailover measures how long writes through our proxy stop when masters
// fail, over our nodes and over stock ones.
func BenchmarkFailover(b *testing.B) {
	results := newTable("Failover through the proxy at a node timeout of 2 s", "Redis", "seconds until writes are accepted")
	for _, fault := range []struct {
		name            string
		shards, victims int
		inject          func(*harness.Process)
	}{
		{"A master is killed", 3, 1, (*harness.Process).Kill},
		{"A master freezes", 3, 1, (*harness.Process).Freeze},
		{"3 of 7 masters are killed", 7, 3, (*harness.Process).Kill},
	} {
		results.row(fault.name, takeTurns([]harness.Kind{harness.Shoal, harness.Redis}, func(kind harness.Kind) figures {
			return figures{timeFailover(b, kind, fault.shards, fault.victims, fault.inject).Seconds()}
		}))
	}
}

func timeFailover(b *testing.B, kind harness.Kind, shards, victims int, inject func(*harness.Process)) time.Duration {
	stack := harness.StartStack(b, harness.StackOptions{Cluster: harness.ClusterOptions{
		Shards: shards, Replicas: 1, Kinds: []harness.Kind{kind}, NodeTimeout: 2 * time.Second,
		Args: []string{"--cluster-require-full-coverage", "no"},
	}})
	defer func() {
		stack.Proxy.Kill()
		stack.Dashboard.Kill()
		for _, node := range stack.Nodes {
			node.Kill()
		}
	}()
	client := stack.Proxy.Connect()
	start := time.Now()
	for _, master := range stack.Masters[:victims] {
		inject(master.Process)
	}
	for shard := range victims {
		client.Await("+OK", "SET", stack.Key(shard, "key"), "value")
	}
	return time.Since(start)
}
