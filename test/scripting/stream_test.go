package scripting_test

import (
	"regexp"
	"strconv"
	"testing"

	"shoal/test/harness"
)

// block sends a blocking command on a new connection and waits until that many clients are blocked.
func block(server *harness.Server, blocked int, args ...any) *harness.Client {
	client := server.Connect()
	client.Send(args...)
	server.AwaitInfo("blocked_clients", strconv.Itoa(blocked))
	return client
}

func TestBlockedReadersAllSeeANewEntry(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		server.Must("XADD", "s", "1-1", "old", 1)
		latest := block(server, 1, "XREAD", "BLOCK", 0, "STREAMS", "other", "s", "$", "$")
		counted := block(server, 2, "XREAD", "COUNT", 1, "BLOCK", 0, "STREAMS", "s", "1-1")
		later := block(server, 3, "XREAD", "BLOCK", 0, "STREAMS", "s", "5")
		server.Must("SET", "other", "not a stream")
		server.Must("EVAL", "redis.call('XADD', 's', '2-1', 'a', 1) redis.call('XADD', 's', '2-2', 'b', 2)", 0)
		latest.ExpectNext(`[["s" [["2-1" ["a" "1"]] ["2-2" ["b" "2"]]]]]`)
		counted.ExpectNext(`[["s" [["2-1" ["a" "1"]]]]]`)
		server.Must("DEL", "s")
		server.Must("XADD", "s", "6-1", "c", 3)
		later.ExpectNext(`[["s" [["6-1" ["c" "3"]]]]]`)
		later.Expect("*nil", "XREAD", "BLOCK", 1, "STREAMS", "s", "$")
		later.Must("MULTI")
		later.Must("XREAD", "BLOCK", 0, "STREAMS", "s", "$")
		later.Expect("[*nil]", "EXEC")
	})
}

func TestBlockedConsumersTakeTurns(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		server.Must("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
		first := block(server, 1, "XREADGROUP", "GROUP", "g", "first", "BLOCK", 0, "STREAMS", "s", ">")
		gone := block(server, 2, "XREADGROUP", "GROUP", "g", "gone", "BLOCK", 0, "STREAMS", "s", ">")
		second := block(server, 3, "XREADGROUP", "GROUP", "g", "second", "BLOCK", 0, "STREAMS", "s", ">")
		gone.Close()
		server.AwaitInfo("blocked_clients", "2")
		server.Must("XADD", "s", "1-1", "a", 1)
		server.Must("XADD", "s", "1-2", "b", 2)
		first.ExpectNext(`[["s" [["1-1" ["a" "1"]]]]]`)
		second.ExpectNext(`[["s" [["1-2" ["b" "2"]]]]]`)
		first.Expect(`[2 "1-1" "1-2" [["first" "1"] ["second" "1"]]]`, "XPENDING", "s", "g")
	})
}

func TestBlockedConsumerLearnsThatItsGroupIsGone(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		const unblocked = "-UNBLOCKED the stream key no longer exists"
		for _, c := range []struct {
			change []any
			want   string
		}{
			{[]any{"XGROUP", "DESTROY", "s", "g"}, "-NOGROUP the consumer group this client was blocked on no longer exists"},
			{[]any{"DEL", "s"}, unblocked},
			{[]any{"SET", "s", "text"}, unblocked},
			{[]any{"FLUSHALL"}, unblocked},
		} {
			server.Must("DEL", "s")
			server.Must("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
			consumer := block(server, 1, "XREADGROUP", "GROUP", "g", "c", "BLOCK", 0, "STREAMS", "s", ">")
			server.Must(c.change...)
			consumer.ExpectNext(c.want)
		}
	})
}

func TestStreamAndSketchEvents(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, server *harness.Server) {
		listener := server.Connect()
		listener.Must("SUBSCRIBE", "__keyspace@0__:k")
		for _, c := range []struct {
			command []any
			events  []string
		}{
			{[]any{"XADD", "k", "1-1", "a", 1}, []string{"xadd"}},
			{[]any{"XADD", "k", "MAXLEN", 1, "1-2", "a", 1}, []string{"xadd", "xtrim"}},
			{[]any{"XGROUP", "CREATE", "k", "g", 0}, []string{"xgroup-create"}},
			{[]any{"XREADGROUP", "GROUP", "g", "c", "STREAMS", "k", ">"}, []string{"xgroup-createconsumer"}},
			{[]any{"XCLAIM", "k", "g", "d", 0, "1-2"}, []string{"xgroup-createconsumer"}},
			{[]any{"XACK", "k", "g", "1-2"}, nil},
			{[]any{"XGROUP", "SETID", "k", "g", 0}, []string{"xgroup-setid"}},
			{[]any{"XGROUP", "DELCONSUMER", "k", "g", "c"}, []string{"xgroup-delconsumer"}},
			{[]any{"XGROUP", "DESTROY", "k", "g"}, []string{"xgroup-destroy"}},
			{[]any{"XDEL", "k", "1-2"}, []string{"xdel"}},
			{[]any{"XTRIM", "k", "MAXLEN", 0}, nil},
			{[]any{"XSETID", "k", "9"}, []string{"xsetid"}},
			{[]any{"DEL", "k"}, []string{"del"}},
			{[]any{"PFADD", "k", "a"}, []string{"pfadd"}},
			{[]any{"PFCOUNT", "k"}, nil},
			{[]any{"PFMERGE", "k"}, []string{"pfadd"}},
		} {
			server.Must(c.command...)
			for _, event := range c.events {
				listener.ExpectNext(`["message" "__keyspace@0__:k" "` + event + `"]`)
			}
		}
	}, "--notify-keyspace-events", "KA")
}

func TestEffectsRebuildStreamsAndFunctions(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--appendonly", "yes", "--stream-node-max-entries", "3")
	replicas := []*harness.Server{harness.StartNode(t), harness.StartRedis(t)}
	for _, replica := range replicas {
		replica.Must("REPLICAOF", "127.0.0.1", master.Port)
		replica.AwaitInfo("master_link_status", "up")
	}
	master.Must("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
	woken := block(master, 1, "XREADGROUP", "GROUP", "g", "woken", "COUNT", 1, "BLOCK", 0, "STREAMS", "s", ">")
	master.Must("FUNCTION", "LOAD", `#!lua name=l
		redis.register_function('add', function() for i = 1, 20 do redis.call('XADD', 's', 'MAXLEN', '~', 14, '*', 'n', math.random()) end end)`)
	master.Must("FCALL", "add", 0)
	firstID := woken.Receive().Elements[0].Elements[1].Elements[0].Elements[0].Text
	for _, command := range [][]any{
		{"XREADGROUP", "GROUP", "g", "a", "COUNT", 4, "STREAMS", "s", ">"},
		{"XREADGROUP", "GROUP", "g", "a", "COUNT", 2, "STREAMS", "s", 0},
		{"XREADGROUP", "GROUP", "g", "b", "COUNT", 2, "NOACK", "STREAMS", "s", ">"},
		{"XCLAIM", "s", "g", "c", 0, firstID, "IDLE", 5000},
		{"XTRIM", "s", "MAXLEN", "~", 11},
		{"XAUTOCLAIM", "s", "g", "d", 0, 0, "COUNT", 4},
		{"XREADGROUP", "GROUP", "g", "a", "COUNT", 2, "STREAMS", "s", ">"},
	} {
		master.Must(command...)
	}
	// Each server has its own nodes, and its own clock for when it saw a consumer.
	local := regexp.MustCompile(`"(radix-tree-\w+|seen-time)" \d+`)
	describe := func(server *harness.Server) string {
		return local.ReplaceAllString(server.Must("XINFO", "STREAM", "s", "FULL", "COUNT", 0).String(), "") + server.Must("FUNCTION", "LIST").String()
	}
	want := describe(master)
	master.Must("SET", "done", 1)
	for _, replica := range replicas {
		replica.Connect().Await(`"1"`, "GET", "done")
	}
	master.Stop()
	master.Restart()
	for _, server := range append(replicas, master) {
		if got := describe(server); got != want {
			t.Errorf("%s has\n%s\nwant\n%s", server.Addr, got, want)
		}
	}
}
