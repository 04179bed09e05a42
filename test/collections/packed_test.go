package collections

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"shoal/internal/resp"
	"shoal/test/harness"
)

// A collection changes its storage at about a kilobyte. These commands take a few
// keys back and forth across that size, in pipelines and during snapshots.
func TestCollectionsThatGrowAndShrinkMatchRedis(t *testing.T) {
	t.Parallel()
	growing := []string{
		"HSET h@ # $", "HSETNX h@ # $", "HINCRBY h@ n 1", "RPUSH l@ $", "LPUSH l@ $ $", "LMOVE l@ l@ LEFT RIGHT", "LSET l@ 0 $",
		"SADD s@ $", "SADD s@ #", "SMOVE s@ s@ $", "ZADD z@ # $", "ZADD z@ XX # $", "ZINCRBY z@ 1 $",
		"EXPIREAT h@ 4102444800", "EXPIREAT l@ 4102444800", "EXPIREAT z@ 4102444800", "PERSIST l@", "SET t@ $", "APPEND t@ $",
	}
	shrinking := []string{
		"HDEL h@ # # # # # #", "LPOP l@ 3", "LTRIM l@ 1 -2", "LREM l@ 0 $", "SREM s@ $ $ $ $ # # # #", "ZPOPMIN z@ 3", "ZREM z@ $ $",
		"RENAME h@ h@", "COPY z@ z@ REPLACE", "SINTERSTORE s@ s@ s@", "ZUNIONSTORE z@ 2 z@ z@", "DEL t@", "RENAME t@ t@",
	}
	ours, theirs, random := newStage(t, harness.Shoal), newStage(t, harness.Redis), rand.New(rand.NewPCG(1, 0))
	for round := range 24 {
		const count = 600
		var requests []byte
		for range count {
			templates := growing
			if round%4 == 3 {
				templates = shrinking
			}
			requests = resp.AppendCommandStrings(requests, fillIn(templates[random.IntN(len(templates))], random)...)
		}
		ours.Do("BGSAVE")
		ours.SendRaw(string(requests))
		theirs.SendRaw(string(requests))
		for index := range count {
			if got, want := ours.Receive().String(), theirs.Receive().String(); got != want {
				t.Fatalf("round %d, reply %d: got %s, want %s", round, index, got, want)
			}
		}
		if got, want := fmt.Sprint(ours.Contents()), fmt.Sprint(theirs.Contents()); got != want {
			t.Fatalf("after round %d:\n got %s\nwant %s", round, got, want)
		}
	}
}

// fillIn replaces @ with the number of a key, # with a small number and $ with a longer element.
func fillIn(template string, random *rand.Rand) []string {
	words := strings.Fields(template)
	for index, word := range words {
		number := random.IntN(40)
		words[index] = strings.NewReplacer(
			"@", fmt.Sprint(number%3), "#", fmt.Sprint(number), "$", fmt.Sprint(strings.Repeat("e", 20+number), number),
		).Replace(word)
	}
	return words
}
