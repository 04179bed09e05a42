package bench_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"shoal/test/harness"
)

// probe sends one command after another until the function that it returns is
// called, which gives each one's wait in milliseconds. Redirections count as answers.
func probe(b *testing.B, server *harness.Server, command func() []any) (stop func() []float64) {
	client, result := server.Connect(), make(chan []float64)
	var stopping atomic.Bool
	go func() {
		var waits []float64
		for len(waits) == 0 || !stopping.Load() {
			request, sentAt := command(), time.Now()
			if _, err := client.TryDo(request...); err != nil {
				b.Error(err)
				stopping.Store(true)
			}
			waits = append(waits, milliseconds(time.Since(sentAt)))
		}
		result <- waits
	}()
	return func() []float64 {
		stopping.Store(true)
		return <-result
	}
}

func milliseconds(duration time.Duration) float64 { return float64(duration.Microseconds()) / 1000 }

func BenchmarkSave(b *testing.B) {
	isolate(b)
	const keys = 1_000_000
	servers := []*harness.Server{startPinned(b, harness.Shoal), startPinned(b, harness.Redis)}
	for _, server := range servers {
		fill(server, keys, "v")
	}
	value := strings.Repeat("w", 64)
	results := newTable("Snapshots of a million keys, on one core", "Redis", "p99.9 ms", "Longest ms", "Save s", "Start s")
	results.row("BGSAVE while a client overwrites keys", takeTurns(servers, func(server *harness.Server) figures {
		stop := probe(b, server, func() []any { return []any{"SET", fmt.Sprintf("key:%012d", rand.IntN(keys)), value} })
		started := time.Now()
		server.Must("BGSAVE")
		server.AwaitInfo("rdb_bgsave_in_progress", "0")
		saving, waits := time.Since(started), stop()
		server.Kill()
		started = time.Now()
		server.Start()
		return figures{quantile(waits, 0.999), quantile(waits, 1), saving.Seconds(), time.Since(started).Seconds()}
	}))
}

func BenchmarkLog(b *testing.B) {
	isolate(b)
	results := newTable("SET with the append-only log", "Redis", loadColumns...)
	set := []string{"-t", "set"}
	for _, w := range []workload{
		{"everysec", 1, 200_000, set}, {"everysec", 16, 1_000_000, set}, {"always", 1, 50_000, set}, {"always", 16, 500_000, set},
	} {
		results.row(w.String(), takeTurns(kinds, func(kind harness.Kind) figures {
			server := startPinned(b, kind, "--appendonly", "yes", "--appendfsync", w.name)
			defer server.Kill()
			return w.run(b, server)
		}))
	}
}
