package bench_test

import (
	"fmt"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

func BenchmarkBigKeyMigration(b *testing.B) {
	results := newTable("Moving a hash of 2 million fields", "Redis with redis-cli --cluster reshard",
		"Longest wait of other keys, ms", "Of writes to the hash, ms", "Seconds")
	var pauses []float64
	results.row("One client on each", takeTurns(kinds, func(kind harness.Kind) figures {
		cluster := harness.StartCluster(b, harness.ClusterOptions{Shards: 2, Kinds: []harness.Kind{kind}})
		source, target, hash := cluster.Masters[0], cluster.Masters[1], harness.KeyIn(slot.Range{}, "hash")
		defer source.Kill()
		defer target.Kill()
		source.Connect().Pipeline(sized(2_000_000)/100, func(i int) []any {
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
			if output, code := harness.Run(b, harness.Require(b, "redis-cli"), "--cluster", "reshard", source.Addr,
				"--cluster-from", source.ID(), "--cluster-to", target.ID(), "--cluster-slots", "1", "--cluster-yes"); code != 0 {
				b.Fatal(output)
			}
		} else {
			source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 0, 0, "NODE", target.ID())
			harness.Until(b, "the job succeeds", func() bool {
				return source.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements[0].Field("state").Text == "success"
			})
			pauses = append(pauses, float64(source.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements[0].Field("pause_micros").Int)/1000)
		}
		took := time.Since(started)
		return figures{quantile(append(onSource(), onTarget()...), 1), quantile(onHash(), 1), took.Seconds()}
	}))
	fmt.Printf("\nShoal's source paused the slots for %s ms of that.\n", significant(quantile(pauses, 0.5)))
}
