package bench_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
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

// atBothDepths sizes the runs to take about a third of a second.
func atBothDepths(name string, args ...string) []workload {
	return []workload{{name, 1, 12_000, args}, {name, 16, 160_000, args}}
}

func setAndGet() []workload {
	return append(atBothDepths("SET", "-t", "set"), atBothDepths("GET", "-t", "get")...)
}

var loadColumns = []string{"CPU µs a request", "Thousand requests/s", "p50 ms", "p99 ms", "RSS MB"}

// The places of figures among loadColumns.
const cpuColumn, rateColumn, p50Column, p99Column = 0, 1, 2, 3

// compare gives the servers their turns under the workload.
func (w workload) compare(b *testing.B, servers []*harness.Server) []turns {
	return takeShortTurns(servers, func(server *harness.Server) figures { return w.run(b, server) })
}

// with returns the workload with more options.
func (w workload) with(options ...string) workload {
	w.args = slices.Concat(options, w.args)
	return w
}

// commandLine returns the arguments of redis-benchmark.
func (w workload) commandLine(server *harness.Server) []string {
	return append([]string{
		"-p", strconv.Itoa(server.Port), "-c", "50", "-r", strconv.Itoa(sized(100_000)), "-d", "64", "--csv",
		"-P", strconv.Itoa(w.pipeline), "-n", strconv.Itoa(sized(w.requests)),
	}, w.args...)
}

// connectionCost returns the CPU time that a server spends on the workload's connections alone, TLS handshakes
// included. In a short turn that would pass for a part of each request's cost.
func (w workload) connectionCost(b *testing.B, server *harness.Server) time.Duration {
	if !strings.HasPrefix(w.args[0], "-") { // a command, and no options
		w.args = nil
	}
	before := server.CPUTime()
	if output, code := harness.Run(b, harness.Require(b, "redis-benchmark"), append(w.commandLine(server), "-d", "1", "-P", "1", "-n", "50", "PING")...); code != 0 {
		b.Fatalf("redis-benchmark against %s:\n%s", server.Name, output)
	}
	return server.CPUTime() - before
}

// run loads a server, and returns the figures of loadColumns.
func (w workload) run(b *testing.B, server *harness.Server) figures {
	connecting := w.connectionCost(b, server)
	before := server.CPUTime()
	output, code := harness.Run(b, harness.Require(b, "redis-benchmark"), w.commandLine(server)...)
	used := server.CPUTime() - before - connecting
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
	return figures{float64(used.Microseconds()) / float64(sized(w.requests)), fromEnd(7) / 1000, fromEnd(4), fromEnd(2), megabytes(server)}
}

func megabytes(server *harness.Server) float64 { return float64(server.RSS()) / 1e6 }

// keyName returns a key of 16 bytes, named as redis-benchmark names them.
func keyName(index int) []byte {
	name := strconv.AppendInt(append(make([]byte, 0, 16), "key"...), 1e12+int64(index), 10)
	name[len("key")] = ':'
	return name
}

var everySlot = slot.Range{Last: slot.Count - 1}

// fill stores count keys with 64-byte values.
func fill(b testing.TB, server *harness.Server, count int, letter string) {
	fillSlots(b, server, everySlot, count, strings.Repeat(letter, 64))
}

// fillSlots stores those of count keys that lie in slots.
func fillSlots(b testing.TB, server *harness.Server, slots slot.Range, count int, value string) {
	client, set, content := server.Connect(), []byte("SET"), []byte(value)
	defer client.Close()
	var batch []byte
	for index := 0; index < count; batch = batch[:0] {
		unanswered := 0
		for ; index < count && len(batch) < 100<<10; index++ {
			name := keyName(index)
			if number := slot.Of(name); slots.First <= number && number <= slots.Last {
				batch, unanswered = resp.AppendCommand(batch, set, name, content), unanswered+1
			}
		}
		client.SendRaw(string(batch))
		for range unanswered {
			if reply, err := client.TryReceive(); reply.Text != "OK" {
				b.Fatalf("filling %s: reply %v, error %v", server.Name, reply, err)
			}
		}
	}
}
