package bench_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

// A workload is one run of redis-benchmark.
type workload struct {
	name     string
	pipeline int
	requests int
	args     []string // they follow the standard ones, and may override them
}

func (w workload) String() string { return fmt.Sprintf("%s, pipeline %d", w.name, w.pipeline) }

// atBothDepths sizes the runs to take a second or two.
func atBothDepths(name string, args ...string) []workload {
	return []workload{{name, 1, 50_000, args}, {name, 16, 800_000, args}}
}

func setAndGet() []workload {
	return append(atBothDepths("SET", "-t", "set"), atBothDepths("GET", "-t", "get")...)
}

var loadColumns = []string{"CPU µs a request", "Thousand requests/s", "p50 ms", "p99 ms", "RSS MB"}

// run loads a server, and returns the figures of loadColumns.
func (w workload) run(b *testing.B, server *harness.Server) figures {
	before := server.CPUTime()
	output, code := harness.Run(b, harness.Require(b, "redis-benchmark"), append([]string{
		"-p", strconv.Itoa(server.Port), "-c", "50", "-r", "100000", "-d", "64", "--csv",
		"-P", strconv.Itoa(w.pipeline), "-n", strconv.Itoa(w.requests),
	}, w.args...)...)
	used := server.CPUTime() - before
	// The last line ends with: rate, mean, minimum, p50, p95, p99, maximum.
	fields := strings.Split(strings.Trim(output, "\"\n"), `","`)
	if code != 0 || len(fields) < 8 {
		b.Fatalf("redis-benchmark against %s:\n%s", server.Name, output)
	}
	fromEnd := func(n int) float64 {
		value, err := strconv.ParseFloat(fields[len(fields)-n], 64)
		if err != nil {
			b.Fatalf("redis-benchmark against %s:\n%s", server.Name, output)
		}
		return value
	}
	return figures{float64(used.Microseconds()) / float64(w.requests), fromEnd(7) / 1000, fromEnd(4), fromEnd(2), megabytes(server)}
}

func megabytes(server *harness.Server) float64 { return float64(server.RSS()) / 1e6 }

// fill stores count keys of 16 bytes, named as redis-benchmark names them, with 64-byte values.
func fill(server *harness.Server, count int, letter string) {
	value, client := strings.Repeat(letter, 64), server.Connect()
	defer client.Close()
	client.Pipeline(count, func(i int) []any { return []any{"SET", fmt.Sprintf("key:%012d", i), value} })
}
