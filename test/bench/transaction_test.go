package bench_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"shoal/test/harness"
)

// BenchmarkTransactions sets a MULTI with an INCR on each of several shards beside the same on one.
func BenchmarkTransactions(b *testing.B) {
	stack := harness.StartStack(b, harness.StackOptions{})
	results := newTableOf("A MULTI of INCRs through a proxy", "one INCR on each shard / all on one",
		"p50 µs", "p99 µs", "Thousand transactions/s", "CPU µs in proxy and nodes")
	for _, shards := range [][]int{{0, 1}, {0, 1, 2}} {
		for _, clients := range []int{1, 50} {
			contenders := [][]int{shards, make([]int, len(shards))}
			results.row(fmt.Sprintf("Shards: %d, clients: %d", len(shards), clients), takeShortTurns(contenders, func(shards []int) figures {
				return runTransactions(b, stack, clients, shards)
			}))
		}
	}
}

func runTransactions(b *testing.B, stack *harness.Stack, clients int, shards []int) figures {
	total := clients * sized(max(1000/clients, 100))
	latencies := make([][]float64, clients)
	var running sync.WaitGroup
	begin := make(chan struct{})
	for i := range clients {
		client := stack.Proxy.Connect()
		defer client.Close()
		request := harness.Encode(nil, "MULTI")
		for place, shard := range shards {
			request = harness.Encode(request, "INCR", stack.Key(shard, fmt.Sprint("counter", i, "-", place, "-")))
		}
		request = harness.Encode(request, "EXEC")
		running.Go(func() {
			<-begin
			for range total / clients {
				sent, err := time.Now(), client.TrySendRaw(request)
				for replies := 0; replies < len(shards)+2 && err == nil; replies++ {
					reply, lost := client.TryReceive()
					if err = lost; err == nil {
						err = reply.Err()
					}
				}
				if err != nil {
					b.Error(err)
					return
				}
				latencies[i] = append(latencies[i], float64(time.Since(sent).Microseconds()))
			}
		})
	}
	serversCPU := func() (sum time.Duration) {
		for _, master := range stack.Masters {
			sum += master.CPUTime()
		}
		return sum + stack.Proxy.CPUTime()
	}
	used, started := serversCPU(), time.Now()
	close(begin)
	if running.Wait(); b.Failed() {
		b.FailNow()
	}
	rate, all := float64(total)/time.Since(started).Seconds()/1000, slices.Concat(latencies...)
	return figures{quantile(all, 0.5), quantile(all, 0.99), rate, float64((serversCPU() - used).Microseconds()) / float64(total)}
}
