package node_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestKeysExpireUnasked(t *testing.T) {
	t.Parallel()
	server := harness.StartNode(t)
	client := server.Connect()
	client.Pipeline(30_000, func(i int) []any {
		return []any{"SET", fmt.Sprint([]string{"{tag}", "k", "stays"}[i%3], i), "v", "PX", []int{50, 300, 10_000_000}[i%3]}
	})
	client.Await("10000", "DBSIZE")
	server.AwaitInfo("expired_keys", "20000")
}

func TestTheLatestExpiryIsRoundedToSeconds(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		client := server.Connect()
		client.Must("SET", "k", "v", "PXAT", "9223372036854775807")
		client.Expect("9223372036854776", "EXPIRETIME", "k")
	})
}

func TestEveryPolicyKeepsToTheLimit(t *testing.T) {
	t.Parallel()
	const limit, keys = 4 << 20, 20_000
	value := strings.Repeat("v", 500)
	for _, policy := range []string{
		"allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
	} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			client := harness.StartNode(t, "--maxmemory", strconv.Itoa(limit), "--maxmemory-policy", policy).Connect()
			client.Pipeline(100, func(i int) []any { return []any{"SET", fmt.Sprint("lasting", i), value} })
			client.Pipeline(keys, func(i int) []any { return []any{"SET", fmt.Sprint("k", i), value, "EX", 100_000 - i} })
			// Eviction may go on in the background, between the two readings.
			harness.Eventually(t, func() error {
				size, evicted := client.Must("DBSIZE").Int, client.Info()["evicted_keys"]
				if size < limit/1000 || size > limit/500 || evicted != fmt.Sprint(keys+100-size) {
					return fmt.Errorf("%d keys are left, and %s evicted", size, evicted)
				}
				return nil
			})
			if lasting := len(client.Must("KEYS", "lasting*").Elements); strings.HasPrefix(policy, "volatile") && lasting != 100 {
				t.Errorf("only %d keys without an expiry are left", lasting)
			}
			if policy == "volatile-ttl" && survivors(client, "k", 1000) < 900 {
				t.Error("keys with the latest expiries were evicted")
			}
		})
	}
}

func survivors(client *harness.Client, prefix string, count int) int64 {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return client.Must("EXISTS", names).Int
}

func TestUsedKeysOutliveUnusedOnes(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu"} {
		client := harness.StartNode(t, "--maxmemory-policy", policy).Connect()
		value := strings.Repeat("v", 500)
		client.Pipeline(10_000, func(i int) []any { return []any{"SET", fmt.Sprint("k", i), value} })
		if policy == "allkeys-lru" {
			harness.Until(t, "the keys are idle", func() bool { return client.Must("OBJECT", "IDLETIME", "k9999").Int > 0 })
		}
		client.Pipeline(20_000, func(i int) []any { return []any{"GET", fmt.Sprint("k", i%1000)} })
		client.Must("CONFIG", "SET", "maxmemory", "3mb")
		harness.Until(t, "keys are evicted", func() bool { return client.Must("DBSIZE").Int < 6000 })
		if left := survivors(client, "k", 1000); left < 950 {
			t.Errorf("%s kept %d of the 1000 used keys", policy, left)
		}
	}
}

func TestFullNodeRefusesWritesAndServesTheRest(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		const refusal = "OOM command not allowed when used memory > 'maxmemory'."
		client, queued := server.Connect(), server.Connect()
		queued.Must("MULTI")
		queued.Must("SET", "k", "v")
		client.Must("SETRANGE", "big", 8<<20, "x")
		client.Expect("-"+refusal, "SET", "k", "v")
		queued.Expect("-EXECABORT Transaction discarded because of: "+refusal, "EXEC")
		client.Expect("8388609", "STRLEN", "big")
		client.Expect("1", "DEL", "big")
		client.Expect("+OK", "SET", "k", "v")
	}, "--maxmemory", "4mb")
}

func TestKeysAndScanOnALargeDatabase(t *testing.T) {
	t.Parallel()
	const count = 20_000
	client := harness.StartNode(t).Connect()
	client.Pipeline(count, func(i int) []any { return []any{"SET", fmt.Sprint([]string{"{tag}", "k"}[i%2], i), "v"} })
	client.Send("KEYS", "k*")
	client.Send("DEL", "k1")
	if got := len(client.Receive().Elements); got != count/2 {
		t.Errorf("KEYS listed %d keys, want %d", got, count/2)
	}
	client.ExpectNext("1")
	seen := 0
	for cursor, first := "0", true; first || cursor != "0"; first = false {
		reply := client.Must("SCAN", cursor, "COUNT", 100)
		cursor, seen = reply.Elements[0].Text, seen+len(reply.Elements[1].Elements)
	}
	if seen != count-1 {
		t.Errorf("SCAN listed %d keys, want %d", seen, count-1)
	}
}
