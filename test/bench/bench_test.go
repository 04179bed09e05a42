// Package bench_test measures Shoal beside its peers. Run it with `make bench`.
//
// One run's absolute figures vary a great deal from the next, so what counts is
// ratios: the contenders take turns for several rounds, each pinned to the last
// core while everything else stays on the others, and medians are compared.
// The results are printed as Markdown tables.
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

var rounds = flag.Int("rounds", 3, "how many turns each contender gets")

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
func pin(b *testing.B, process *harness.Process) {
	process.Args = append([]string{"-c", strconv.Itoa(runtime.NumCPU() - 1), process.Path}, process.Args...)
	process.Path = harness.Require(b, "taskset")
}

func startPinned(b *testing.B, kind harness.Kind, args ...string) *harness.Server {
	server := harness.NewServer(b, kind, args...)
	pin(b, server.Process)
	server.Start()
	return server
}

// figures are the results of one turn, in the order of a table's columns.
type figures []float64

// takeTurns gives each contender its turns, and returns the medians of each one's figures.
func takeTurns[Contender any](contenders []Contender, turn func(Contender) figures) []figures {
	turns := make([][]figures, len(contenders))
	for range *rounds {
		for i, contender := range contenders {
			turns[i] = append(turns[i], turn(contender))
		}
	}
	medians := make([]figures, len(contenders))
	for i := range contenders {
		for column := range turns[i][0] {
			var values []float64
			for _, turn := range turns[i] {
				values = append(values, turn[column])
			}
			medians[i] = append(medians[i], quantile(values, 0.5))
		}
	}
	return medians
}

func quantile(values []float64, share float64) float64 {
	slices.Sort(values)
	return values[min(int(share*float64(len(values))), len(values)-1)]
}

// A table sets our figures beside a peer's. The ratio is that of the first column.
type table struct{}

func newTable(title, peer string, columns ...string) table {
	fmt.Printf("\n%s. Each cell is Shoal / %s.\n\n| Case | Ratio | %s |\n|---|---|%s\n",
		title, peer, strings.Join(columns, " | "), strings.Repeat("---|", len(columns)))
	return table{}
}

func (table) row(name string, results []figures) {
	ours, theirs := results[0], results[1]
	fmt.Printf("| %s | **%.2f** |", name, ours[0]/theirs[0])
	for i := range ours {
		fmt.Printf(" %s / %s |", significant(ours[i]), significant(theirs[i]))
	}
	fmt.Println()
}

func significant(value float64) string {
	if value >= 1000 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}
