package bench_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"shoal/test/harness"
)

// BenchmarkTransactions sets a MULTI of two INCRs on two shards beside the same on one.
func BenchmarkTransactions(b *testing.B) {
	stack := harness.StartStack(b, harness.StackOptions{})
	results := newTableOf("A MULTI of two INCRs through a proxy", "two shards / one shard", "p50 µs", "p99 µs", "Thousand transactions/s")
	for _, clients := range []int{1, 50} {
		results.row(fmt.Sprint("Clients: ", clients), takeShortTurns([]int{1, 0}, func(secondShard int) figures {
			return runTransactions(b, stack, clients, secondShard)
		}))
	}
}

func runTransactions(b *testing.B, stack *harness.Stack, clients, secondShard int) figures {
	total := clients * sized(max(1000/clients, 100))
	latencies := make([][]float64, clients)
	var running sync.WaitGroup
	begin := make(chan struct{})
	for i := range clients {
		client := stack.Proxy.Connect()
		defer client.Close()
		request := harness.Encode(nil, "MULTI")
		request = harness.Encode(request, "INCR", stack.Key(0, fmt.Sprint("from", i, "-")))
		request = harness.Encode(request, "INCR", stack.Key(secondShard, fmt.Sprint("to", i, "-")))
		request = harness.Encode(request, "EXEC")
		running.Go(func() {
			<-begin
			for range total / clients {
				sent, err := time.Now(), client.TrySendRaw(request)
				for replies := 0; replies < 4 && err == nil; replies++ {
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
	started := time.Now()
	close(begin)
	if running.Wait(); b.Failed() {
		b.FailNow()
	}
	rate, all := float64(total)/time.Since(started).Seconds()/1000, slices.Concat(latencies...)
	return figures{quantile(all, 0.5), quantile(all, 0.99), rate}
}
