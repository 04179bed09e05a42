// Package bench_test measures Shoal beside its peers. Run it with `make bench`.
//
// One run's absolute figures vary a great deal from the next, so what counts is
// ratios: the contenders take turns for several rounds, each pinned to the last
// core while everything else stays on the others. A figure is the median of a
// contender's turns, and a ratio the median of the rounds' ratios, from which a
// slow spell of the machine cancels out. The results are printed as Markdown tables.
//
// To see that a benchmark works, without figures that mean anything:
//
//	go test ./test/bench -run '^$' -benchtime 1x -bench Values -quick
package bench_test

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

var (
	rounds = flag.Int("rounds", 3, "how many turns each contender gets; twice as many and one more if they are short")
	quick  = flag.Bool("quick", false, "run one round with a twentieth of the keys and requests, as a check of the benchmarks")
)

// sized returns a number of keys or requests, or a duration, as -quick would have it.
func sized[Amount ~int | ~int64](full Amount) Amount {
	if *quick {
		return max(full/20, 1)
	}
	return full
}

// isolate keeps this process, and all that it starts, off the last core until the benchmark ends.
func isolate(b *testing.B) {
	cores := runtime.NumCPU()
	if cores < 2 {
		b.Skip("this benchmark needs two cores")
	}
	confine := func(last int) {
		output, code := harness.Run(b, harness.Require(b, "taskset"), "-a", "-p", "-c", fmt.Sprint("0-", last), strconv.Itoa(os.Getpid()))
		if code != 0 {
			b.Fatal(output)
		}
	}
	confine(cores - 2)
	b.Cleanup(func() { confine(cores - 1) })
}

// pin makes a process that has not started run on the last core.
func pin(b testing.TB, process *harness.Process) {
	process.Args = append([]string{"-c", strconv.Itoa(runtime.NumCPU() - 1), process.Path}, process.Args...)
	process.Path = harness.Require(b, "taskset")
}

func startPinned(b testing.TB, kind harness.Kind, args ...string) *harness.Server {
	server := harness.NewServer(b, kind, args...)
	pin(b, server.Process)
	server.Start()
	return server
}

// A scope ends what was started in it before the benchmark does, so that one row's processes do not disturb the next.
type scope struct {
	testing.TB
	cleanups []func()
}

func newScope(b *testing.B) *scope {
	s := &scope{TB: b}
	b.Cleanup(s.end)
	return s
}

func (s *scope) Cleanup(cleanup func()) { s.cleanups = append(s.cleanups, cleanup) }

func (s *scope) end() {
	for _, cleanup := range slices.Backward(s.cleanups) {
		cleanup()
	}
	s.cleanups = nil
}

// figures are the results of one turn, in the order of a table's columns.
type figures []float64

// turns are one contender's results, a round at a time.
type turns []figures

func (t turns) median(column int) float64 {
	var values []float64
	for _, turn := range t {
		values = append(values, turn[column])
	}
	return quantile(values, 0.5)
}

// takeTurns gives each contender its turns.
func takeTurns[Contender any](contenders []Contender, turn func(Contender) figures) []turns {
	return playRounds(*rounds, contenders, turn)
}

// takeShortTurns is for turns of a fraction of a second, of which many give a steadier ratio than a few long ones.
func takeShortTurns[Contender any](contenders []Contender, turn func(Contender) figures) []turns {
	return playRounds(shortRounds(), contenders, turn)
}

func shortRounds() int { return *rounds*2 + 1 }

func playRounds[Contender any](count int, contenders []Contender, turn func(Contender) figures) []turns {
	if *quick {
		count = 1
	}
	results := make([]turns, len(contenders))
	for range count {
		for i, contender := range contenders {
			results[i] = append(results[i], turn(contender))
		}
	}
	return results
}

func quantile(values []float64, share float64) float64 {
	slices.Sort(values)
	return values[min(int(share*float64(len(values))), len(values)-1)]
}

// A table sets our figures beside a peer's. The ratio is that of the first column.
type table struct{}

func newTable(title, peer string, columns ...string) table {
	return newTableOf(title, "Shoal / "+peer, columns...)
}

// newTableOf is for a table whose cells do not compare Shoal with a peer.
func newTableOf(title, cell string, columns ...string) table {
	fmt.Printf("\n%s. Each cell is %s.\n\n| Case | Ratio | %s |\n|---|---|%s\n",
		title, cell, strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
	return table{}
}

func (table) row(name string, results []turns) {
	ours, theirs := results[0], results[1]
	var ratios []float64
	for round := range ours {
		ratios = append(ratios, ours[round][0]/theirs[round][0])
	}
	ratio, format := quantile(ratios, 0.5), "| %s | **%.2f** |"
	if ratio < 0.1 {
		format = "| %s | **%.2g** |"
	}
	fmt.Printf(format, name, ratio)
	for column := range ours[0] {
		fmt.Printf(" %s / %s |", significant(ours.median(column)), significant(theirs.median(column)))
	}
	fmt.Println()
}

func significant(value float64) string {
	if value >= 1000 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
