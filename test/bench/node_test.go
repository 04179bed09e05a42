package bench_test

import (
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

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
		[]workload{{"Lua rate limiter", 16, 60_000, []string{"EVALSHA", sha, "1", "limit:__rand_int__", "60000", "100"}}},
	) {
		for _, server := range servers {
			server.Must("FLUSHALL")
			fill(b, server, sized(100_000), "v")
		}
		results.row(w.String(), w.compare(b, servers))
	}
}

// BenchmarkTenMillion looks for what grows with the keyspace: cache misses, and the collector's work.
func BenchmarkTenMillion(b *testing.B) {
	isolate(b)
	keys := sized(10_000_000)
	servers := []*harness.Server{startPinned(b, harness.Shoal), startPinned(b, harness.Redis)}
	for _, server := range servers {
		fill(b, server, keys, "v")
	}
	results := newTable("A node with 10 million keys under redis-benchmark", "Redis", loadColumns...)
	for _, name := range []string{"SET", "GET"} {
		w := workload{name, 16, 150_000, []string{"-t", name, "-r", strconv.Itoa(keys)}}
		results.row(w.String(), w.compare(b, servers))
	}

	// A value of the same size is overwritten in place. Those of other sizes leave
	// garbage, and their turn is long enough for it to be collected.
	results = newTable("The same node at 80,000 writes a second, offered in pipelines of 16", "Redis", "p99.9 ms", "p99 ms", "Longest ms", "CPU µs a request")
	for _, writes := range []struct {
		name              string
		smallest, largest int
		duration          time.Duration
	}{{"SET of 64 bytes", 64, 64, 2 * time.Second}, {"SET of 64 to 512 bytes", 64, 512, 7 * time.Second}} {
		load := offer{rate: 80_000, pipeline: 16, duration: writes.duration, command: setOf(keys, writes.smallest, writes.largest), reply: "+OK\r\n"}
		results.row(writes.name, load.compare(b, *rounds, servers, 0.999, 0.99, 1))
	}
}

func BenchmarkMemory(b *testing.B) {
	isolate(b)
	// A program that has just been written lies in the page cache in large pieces, each of which counts as
	// resident once a byte of it is used. Read back from the disk, it is as after a reboot.
	for _, program := range []string{harness.Binary(b), harness.Require(b, "redis-server")} {
		for _, line := range [][]string{{"sync", program}, {"dd", "if=" + program, "iflag=nocache", "count=0"}} {
			if output, code := harness.Run(b, harness.Require(b, line[0]), line[1:]...); code != 0 {
				b.Fatal(output)
			}
		}
	}
	results := newTable("Resident memory of a node", "Redis", "RSS MB", "Of which at the start")
	for _, dataset := range []struct {
		name string
		load func(*harness.Server)
	}{
		{"A million 16-byte keys with 64-byte values", func(s *harness.Server) { fill(b, s, sized(1_000_000), "v") }},
		{"The same, overwritten", func(s *harness.Server) { fill(b, s, sized(1_000_000), "v"); fill(b, s, sized(1_000_000), "w") }},
		{"100,000 hashes of 10 small fields", func(s *harness.Server) { fillHashes(s, func(int) string { return "field" }) }},
		{"The same, no two with the same fields", func(s *harness.Server) {
			fillHashes(s, func(i int) string { return fmt.Sprintf("f%04s", strconv.FormatInt(int64(i), 36)) })
		}},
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

func fillHashes(server *harness.Server, fieldPrefix func(hash int) string) {
	server.Connect().Pipeline(sized(100_000), func(i int) []any {
		command := []any{"HSET", fmt.Sprintf("user:%011d", i)}
		for field := range 10 {
			command = append(command, fmt.Sprint(fieldPrefix(i), field), fmt.Sprintf("value%05d", (i+field)%100_000))
		}
		return command
	})
}
