package replication

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

// Each setup is measured this many times under each load, for about this long.
const turns, turnSeconds = 3, 0.75

// contenders are the setups that BenchmarkSet compares.
var contenders = []struct {
	name     string
	kind     harness.Kind
	replicas int
	args     string
	baseline int // the index of the default setup to compare it with
}{
	{"Default, one replica", harness.Shoal, 1, "", 0},
	{"Lossless, one replica", harness.Shoal, 1, "--lossless yes", 0},
	{"Redis, one replica", harness.Redis, 1, "", 0},
	{"Default, the log alone", harness.Shoal, 0, "--appendonly yes", 3},
	{"Lossless, the log alone", harness.Shoal, 0, "--lossless yes --appendonly yes", 3},
}

type setLoad struct{ clients, pipeline int }

// cost is the outcome of one turn.
type cost struct {
	rate     float64 // requests a second
	p50, p99 float64 // milliseconds
	cpu      float64 // the master's microseconds for a request
}

// BenchmarkSet prints what lossless mode costs, as a Markdown table. The setups
// take turns, and each row is the turn with the median throughput.
func BenchmarkSet(b *testing.B) {
	var masters []*harness.Server
	for _, setup := range contenders {
		args := append(strings.Fields(setup.args), "--save", "", "--auto-aof-rewrite-percentage", "0")
		master := harness.StartServer(b, setup.kind, args...)
		for range setup.replicas {
			harness.StartServer(b, setup.kind, "--save", "", "--replicaof", "127.0.0.1", strconv.Itoa(master.Port))
		}
		client := master.Connect()
		client.Await("+OK", "SET", "ready", "yes")
		client.Must("WAIT", setup.replicas, 0)
		masters = append(masters, master)
	}
	fmt.Print("\n| Clients | Pipeline | Setup | Thousand SET/s | Against the default | p50 ms | p99 ms | Master's CPU µs a SET |\n|---|---|---|---|---|---|---|---|\n")
	for _, load := range []setLoad{{1, 1}, {50, 1}, {50, 16}} {
		costs := load.medians(b, masters)
		for i, c := range costs {
			fmt.Printf("| %d | %d | %s | %.1f | %.2f | %.2f | %.2f | %.1f |\n", load.clients, load.pipeline,
				contenders[i].name, c.rate/1000, c.rate/costs[contenders[i].baseline].rate, c.p50, c.p99, c.cpu)
		}
	}
	fmt.Println()
}

func (l setLoad) medians(b *testing.B, masters []*harness.Server) (medians []cost) {
	costs := make([][]cost, len(masters))
	batch := l.clients * l.pipeline
	for range 1 + turns { // the first is a short one, which sizes the next
		for i, master := range masters {
			requests := 200 * batch
			if taken := len(costs[i]); taken > 0 {
				requests = max(int(costs[i][taken-1].rate*turnSeconds), 10*batch)
			}
			costs[i] = append(costs[i], l.run(b, master, requests))
		}
	}
	for _, taken := range costs {
		slices.SortFunc(taken[1:], func(x, y cost) int { return int(x.rate - y.rate) })
		medians = append(medians, taken[1+turns/2])
	}
	return medians
}

func (l setLoad) run(b *testing.B, master *harness.Server, requests int) cost {
	before := master.CPUTime()
	output, code := harness.Run(b, harness.Require(b, "redis-benchmark"), strings.Fields(fmt.Sprintf(
		"-p %d -t set -r 100000 -d 64 --csv -c %d -P %d -n %d", master.Port, l.clients, l.pipeline, requests))...)
	c := cost{cpu: float64((master.CPUTime() - before).Microseconds()) / float64(requests)}
	rows, err := csv.NewReader(strings.NewReader(output)).ReadAll()
	if code != 0 || err != nil || len(rows) != 2 {
		b.Fatalf("redis-benchmark against %s:\n%s", master.Name, output)
	}
	for column, figure := range map[string]*float64{"rps": &c.rate, "p50_latency_ms": &c.p50, "p99_latency_ms": &c.p99} {
		index := slices.Index(rows[0], column)
		if index < 0 {
			b.Fatalf("redis-benchmark gave no %s:\n%s", column, output)
		}
		if *figure, err = strconv.ParseFloat(rows[1][index], 64); err != nil {
			b.Fatal(err)
		}
	}
	return c
}
