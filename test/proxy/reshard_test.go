package proxy_test

import (
	"fmt"
	"slices"
	"testing"

	"shoal/internal/slot"
	"shoal/test/harness"
)

func TestClassicMigration(t *testing.T) {
	onEachKind(t, harness.StackOptions{Proxies: 2},
		halfMovedSlotIsServed, pushesKeepTheirOrder, fanOutKeepsItsOrder, scanMissesNothing,
		blockedClientFollowsItsSlot, watchIsBrokenByAMove, subscribersFollowTheirSlots, cacheIsFlushedByAMove,
		frozenProxyReadsNothingStale, newShardGetsScriptsAndSettings)
}

func TestStreamingMigration(t *testing.T) {
	t.Parallel()
	stack := harness.StartStack(t, harness.StackOptions{Proxies: 2})
	runScenarios(t, deployment{Stack: stack, kind: harness.Shoal, streaming: true},
		pushesKeepTheirOrder, fanOutKeepsItsOrder, scanMissesNothing, blockedClientFollowsItsSlot, watchIsBrokenByAMove,
		subscribersFollowTheirSlots, cacheIsFlushedByAMove, frozenProxyReadsNothingStale)
}

func halfMovedSlotIsServed(t *testing.T, s deployment) {
	client := s.fresh()
	client.Must("MSET", "{h}moved", 1, "{h}stayed", 2)
	m := s.beginMigration("{h}", s.after(s.Owner("{h}")))
	m.move("{h}moved")
	converse(client, "INCR {h}moved", `2`, "INCR {h}stayed", `3`, "INCR {h}new", `1`, "GET {h}moved", `"2"`,
		"WATCH {h}moved", `+OK`, "MULTI", `+OK`, "INCR {h}moved", `+QUEUED`, "EXEC", `[3]`,
		"MULTI", `+OK`, "INCR {h}new", `+QUEUED`, "EXEC", `[2]`, "DBSIZE", `3`)
	if seen := scanAll(t, []*harness.Client{client}, nil); len(seen) != 3 {
		t.Errorf("SCAN found %v", seen)
	}
	client.Expect(`*nil`, "XREAD", "BLOCK", 1, "STREAMS", "{h}stream", "$")
	if s.kind == harness.Shoal {
		if restarts := figure(m.to, "all", "cross_shard_restarts"); restarts > 0 {
			t.Errorf("the target made %d attempts to lock the stream at the source", restarts)
		}
		other := s.connect()
		converse(other, "SELECT 1", `+OK`, "SET {h}elsewhere 1", `+OK`)
		if seen := scanAll(t, []*harness.Client{other}, nil); !seen["{h}elsewhere"] {
			t.Errorf("in database 1, SCAN found %v", seen)
		}
		other.Must("DEL", "{h}elsewhere")
	}
	// The MSET must wait for its keys to meet, and the INCR must not overtake it.
	redirects := figure(s.Proxy, "proxy", "proxy_retries")
	client.SendRaw("MSET {h}moved 10 {h}stayed 20\r\nINCR {h}stayed\r\n")
	harness.Until(t, "the MSET is being retried", func() bool { return figure(s.Proxy, "proxy", "proxy_retries") > redirects })
	m.finish()
	client.ExpectNext(`+OK`)
	client.ExpectNext(`21`)
}

// pusher returns work that pipelines RPUSH and checks that each ran once, in its turn.
func pusher(client *harness.Client, key string) func() error {
	length := 0
	return func() error {
		var commands [][]any
		for index := range 50 {
			commands = append(commands, []any{"RPUSH", key, length + index}, []any{"LINDEX", key, -1})
		}
		replies, err := exchange(client, commands...)
		for index := 0; index < 50 && err == nil; index++ {
			if got, want := fmt.Sprint(replies[2*index:2*index+2]), fmt.Sprintf(`[%d "%d"]`, length+1, length); got != want {
				err = fmt.Errorf("RPUSH and LINDEX gave %s, want %s", got, want)
			}
			length++
		}
		return err
	}
}

// swapper returns work that overlaps commands on several keys with commands on one of them.
func swapper(client *harness.Client, keys ...string) func() error {
	round := 0
	return func() error {
		var commands [][]any
		for index := range 10 {
			set := []any{"MSET"}
			for _, key := range keys {
				set = append(set, key, round+index)
			}
			commands = append(commands, set, []any{"INCR", keys[index%len(keys)]}, []any{"MGET", keys})
		}
		replies, err := exchange(client, commands...)
		for index := 0; index < 10 && err == nil; index++ {
			want := slices.Repeat([]string{fmt.Sprint(round + index)}, len(keys))
			want[index%len(keys)] = fmt.Sprint(round + index + 1)
			if !slices.Equal(replies[3*index+2].Strings(), want) || replies[3*index].Text != "OK" {
				err = fmt.Errorf("MSET, INCR and MGET gave %v, want %v", replies[3*index:3*index+3], want)
			}
		}
		round += 100
		return err
	}
}

func pushesKeepTheirOrder(t *testing.T, s deployment) {
	during(t, pusher(s.fresh(), "list"), func() {
		for range 6 {
			s.moveOn("list")
		}
	})
}

func fanOutKeepsItsOrder(t *testing.T, s deployment) {
	keys := []string{s.Key(0, "a"), s.Key(0, "b"), s.Key(1, "c"), s.Key(2, "d")}
	during(t, swapper(s.fresh(), keys...), func() {
		for range 3 {
			s.moveOn(keys[0])
			s.moveOn(keys[2])
		}
	})
}

func scanMissesNothing(t *testing.T, s deployment) {
	client := s.fresh()
	client.Pipeline(300, func(i int) []any { return []any{"SET", fmt.Sprintf("{%d}%d", i%10, i), i} })
	seen := scanAll(t, []*harness.Client{client, s.connectTo(1)}, func(step int) { s.moveOn(fmt.Sprint(step % 10)) }, "COUNT", "20")
	if len(seen) != 300 {
		t.Errorf("SCAN found %d of 300 keys", len(seen))
	}
}

func blockedClientFollowsItsSlot(t *testing.T, s deployment) {
	client, popper, reader := s.fresh(), s.connect(), s.connect()
	client.Must("XADD", "{q}events", "1-1", "f", "old")
	popper.Send("BLPOP", "{q}list", 50)
	reader.Send("XREAD", "BLOCK", 0, "STREAMS", "{q}events", "$")
	awaitBlocked(t, s.Owner("q"), 2)
	s.Proxy.Freeze() // It must not miss what happens before it has followed.
	to := s.moveOn("q")
	to.Must("RPUSH", "{q}list", "a", "b")
	to.Must("XADD", "{q}events", "2-1", "f", "new")
	s.Proxy.Thaw()
	popper.ExpectNext(`["{q}list" "a"]`)
	reader.ExpectNext(`[["{q}events" [["2-1" ["f" "new"]]]]]`)
	client.Expect(`["b"]`, "LRANGE", "{q}list", 0, -1)
}

func watchIsBrokenByAMove(_ *testing.T, s deployment) {
	client := s.fresh()
	client.Must("WATCH", "watched")
	s.moveOn("watched").Must("SET", "watched", 1)
	converse(client, "MULTI", `+OK`, "INCR watched", `+QUEUED`, "EXEC", `*nil`, "GET watched", `"1"`)
}

func subscribersFollowTheirSlots(t *testing.T, s deployment) {
	publisher, subscriber := s.fresh(), s.connect()
	subscriber.Must("SSUBSCRIBE", "shard")
	s.moveOn("shard")
	publisher.Await(`1`, "SPUBLISH", "shard", "hello")
	subscriber.ExpectNext(`["smessage" "shard" "hello"]`)

	// The owner of slot 0 is where messages are published, so moving it moves every subscriber.
	subscriber.Must("SUBSCRIBE", "news")
	count, first := 0, harness.KeyIn(slot.Range{}, "k")
	during(t, func() error {
		count++
		if _, err := publisher.TryDo("PUBLISH", "news", count); err != nil {
			return err
		}
		message, err := subscriber.TryReceive()
		if want := fmt.Sprintf(`["message" "news" "%d"]`, count); err == nil && message.String() != want {
			return fmt.Errorf("received %s, want %s", message, want)
		}
		return err
	}, func() {
		old := s.Owner(first)
		s.moveOn(first).Connect().Await(`["news" 1]`, "PUBSUB", "NUMSUB", "news")
		old.Connect().Await(`["news" 0]`, "PUBSUB", "NUMSUB", "news")
	})
	subscriber.Expect(`["pong" ""]`, "PING")
	publisher.Expect(`1`, "PUBLISH", "news", "counted")
}

func cacheIsFlushedByAMove(_ *testing.T, s deployment) {
	s.fresh()
	client := s.connect()
	client.Must("HELLO", 3)
	client.Must("CLIENT", "TRACKING", "ON")
	client.Expect(`nil`, "GET", "cached")
	s.moveOn("cached")
	client.ExpectNext(`>["invalidate" nil]`)
}

func frozenProxyReadsNothingStale(_ *testing.T, s deployment) {
	client, other := s.fresh(), s.connectTo(1)
	client.Must("SET", "k", "old")
	s.Proxy.Freeze()
	s.moveOn("k")
	other.Must("SET", "k", "new")
	client.Send("GET", "k")
	s.Proxy.Thaw()
	client.ExpectNext(`"new"`)
}

func newShardGetsScriptsAndSettings(t *testing.T, s deployment) {
	client, other := s.fresh(), s.connectTo(1)
	sha := client.Must("SCRIPT", "LOAD", incrementScript).Text
	client.Must("FUNCTION", "LOAD", library)
	client.Must("CONFIG", "SET", "maxmemory-policy", "volatile-ttl")
	added := s.AddNode(s.kind)
	added.AwaitClusterInfo("cluster_state", "ok")
	s.beginMigration("k", added).finish()
	other.Expect(`1`, "EVALSHA", sha, 1, "k")
	other.Await(`2`, "FCALL", "bump", 1, "k")
	added.Connect().Await(`["maxmemory-policy" "volatile-ttl"]`, "CONFIG", "GET", "maxmemory-policy")

	added.Restart()
	harness.Connect(t, added.Addr).Await(`["maxmemory-policy" "volatile-ttl"]`, "CONFIG", "GET", "maxmemory-policy")
}
