package bench_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

// BenchmarkSystemCalls counts what a request asks of the kernel at pipeline 1, where that is most of its cost.
func BenchmarkSystemCalls(b *testing.B) {
	if output, code := harness.Run(b, harness.Require(b, "perf"), "stat", "-e", strings.Join(kernelEvents, ","), "true"); code != 0 {
		b.Skipf("perf cannot count system calls here; it usually takes root:\n%s", output)
	}
	isolate(b)
	nodes := startEach(b)
	countKernelWork(b, "A node", "Redis", []*harness.Server{nodes[harness.Shoal], nodes[harness.Redis]})
	countKernelWork(b, "A proxy over three shards", "twemproxy", startProxies(b, 3))
}

var kernelEvents = []string{"raw_syscalls:sys_enter", "context-switches"}

func countKernelWork(b *testing.B, subject, peer string, servers []*harness.Server) {
	results := newTable(subject+" under GET at pipeline 1", peer, "System calls a request", "Context switches a request")
	for _, w := range []workload{
		{"1 client", 1, 5_000, []string{"-t", "get", "-c", "1"}},
		{"50 clients", 1, 20_000, []string{"-t", "get"}},
	} {
		results.row(w.name, takeTurns(servers, func(server *harness.Server) (counts figures) {
			// perf counts in every thread of the server, for as long as the load runs.
			output, code := harness.Run(b, harness.Require(b, "perf"), slices.Concat([]string{
				"stat", "-x", ",", "-e", strings.Join(kernelEvents, ","), "-p", strconv.Itoa(server.PID()), "--", harness.Require(b, "redis-benchmark"),
			}, w.commandLine(server))...)
			for line := range strings.Lines(output) {
				if fields := strings.Split(line, ","); len(fields) > 2 && slices.Contains(kernelEvents, fields[2]) {
					if count, err := strconv.ParseFloat(fields[0], 64); err == nil {
						counts = append(counts, count/float64(sized(w.requests)))
					}
				}
			}
			if code != 0 || len(counts) != len(kernelEvents) || !strings.Contains(output, `"GET"`) {
				b.Fatalf("perf on %s:\n%s", server.Name, output)
			}
			return counts
		}))
	}
}
