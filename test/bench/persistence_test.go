package bench_test

import (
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
	keys := sized(1_000_000)
	servers := []*harness.Server{startPinned(b, harness.Shoal), startPinned(b, harness.Redis)}
	for _, server := range servers {
		fill(b, server, keys, "v")
	}
	value := strings.Repeat("w", 64)
	results := newTable("Snapshots of a million keys, on one core", "Redis", "p99.9 ms", "Longest ms", "Save s", "Start s")
	results.row("BGSAVE while a client overwrites keys", takeTurns(servers, func(server *harness.Server) figures {
		stop := probe(b, server, func() []any { return []any{"SET", keyName(rand.IntN(keys)), value} })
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
