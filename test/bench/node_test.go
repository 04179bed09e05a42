package bench_test

import (
	"fmt"
	"slices"
	"testing"

	"shoal/test/harness"
)

var kinds = []harness.Kind{harness.Shoal, harness.Redis}

const rateLimiter = `local count = redis.call('INCR', KEYS[1])
if count == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[1]) end
if count > tonumber(ARGV[2]) then return 0 end
return 1`

func BenchmarkNode(b *testing.B) {
	isolate(b)
	servers := []*harness.Server{startPinned(b, harness.Shoal), startPinned(b, harness.Redis)}
	var sha string
	for _, server := range servers {
		sha = server.Must("SCRIPT", "LOAD", rateLimiter).Text
	}
	results := newTable("A node under redis-benchmark", "Redis", loadColumns...)
	for _, w := range slices.Concat(
		setAndGet(),
		atBothDepths("INCR", "-t", "incr"),
		atBothDepths("LPUSH", "-t", "lpush"),
		atBothDepths("HSET", "-t", "hset"),
		atBothDepths("ZADD", "ZADD", "board", "__rand_int__", "member:__rand_int__"),
		atBothDepths("XADD", "XADD", "events", "*", "field", "value:__rand_int__"),
		[]workload{{"Lua rate limiter", 16, 250_000, []string{"EVALSHA", sha, "1", "limit:__rand_int__", "60000", "100"}}},
	) {
		results.row(w.String(), takeTurns(servers, func(server *harness.Server) figures {
			server.Must("FLUSHALL")
			fill(server, 100_000, "v")
			return w.run(b, server)
		}))
	}
}

func BenchmarkMemory(b *testing.B) {
	isolate(b)
	results := newTable("Resident memory of a node", "Redis", "RSS MB", "Of which at the start")
	for _, dataset := range []struct {
		name string
		load func(*harness.Server)
	}{
		{"A million 16-byte keys with 64-byte values", func(s *harness.Server) { fill(s, 1_000_000, "v") }},
		{"The same, overwritten", func(s *harness.Server) { fill(s, 1_000_000, "v"); fill(s, 1_000_000, "w") }},
		{"100,000 hashes of 10 small fields", fillHashes},
	} {
		results.row(dataset.name, takeTurns(kinds, func(kind harness.Kind) figures {
			server := startPinned(b, kind)
			defer server.Kill()
			empty := megabytes(server)
			dataset.load(server)
			return figures{megabytes(server), empty}
		}))
	}
}

func fillHashes(server *harness.Server) {
	server.Connect().Pipeline(100_000, func(i int) []any {
		command := []any{"HSET", fmt.Sprintf("user:%011d", i)}
		for field := range 10 {
			command = append(command, fmt.Sprint("field", field), fmt.Sprintf("value%05d", (i+field)%100_000))
		}
		return command
	})
}
