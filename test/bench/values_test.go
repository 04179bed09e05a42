package bench_test

import (
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

// BenchmarkValues shows whether the cost of a request grows in line with its value.
func BenchmarkValues(b *testing.B) {
	isolate(b)
	nodes := newScope(b)
	compareValues(b, "A node with larger values", "Redis", []*harness.Server{startPinned(nodes, harness.Shoal), startPinned(nodes, harness.Redis)})
	nodes.end()
	compareValues(b, "A proxy over three shards with larger values", "twemproxy", startProxies(b, 3))
}

func compareValues(b *testing.B, title, peer string, servers []*harness.Server) {
	results := newTable(title, peer, "CPU µs a request", "CPU µs a KB", "MB/s", "p50 ms", "RSS MB")
	for _, value := range []struct {
		name                           string
		bytes, keys, clients, requests int
	}{
		{"1 KB", 1 << 10, 10_000, 50, 12_000},
		{"100 KB", 100 << 10, 200, 50, 2_000},
		{"2 MB", 2 << 20, 16, 1, 160},
		{"32 MB", 32 << 20, 1, 1, 10},
	} {
		keys, kilobytes := sized(value.keys), float64(value.bytes>>10)
		for _, server := range servers {
			fillSlots(b, server, everySlot, keys, strings.Repeat("v", value.bytes))
		}
		for _, name := range []string{"SET", "GET"} {
			w := workload{name, 1, value.requests, []string{
				"-t", name, "-d", strconv.Itoa(value.bytes), "-r", strconv.Itoa(keys), "-c", strconv.Itoa(value.clients),
			}}
			results.row(name+" of "+value.name, takeTurns(servers, func(server *harness.Server) figures {
				load := w.run(b, server)
				return figures{load[cpuColumn], load[cpuColumn] / kilobytes, load[rateColumn] * float64(value.bytes) / 1000, load[p50Column], megabytes(server)}
			}))
		}
	}
}
