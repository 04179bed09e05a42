package soak_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"

	"shoal/test/harness"
)

// fewestSamples is what a verdict needs: three in each quarter of the run.
const fewestSamples = 12

// gauge is a metric that must stay flat. It has grown if it rises by more than share of itself plus slack.
type gauge struct {
	title, metric string
	unit          float64
	share, slack  float64
}

var gauges = []gauge{
	{"RESIDENT MiB", "process_resident_memory_bytes", 1 << 20, 0.15, 4},
	// The collector's goal follows the live heap, without the sawtooth of the garbage.
	{"HEAP GOAL MiB", "go_memstats_next_gc_bytes", 1 << 20, 0.15, 2},
	{"GOROUTINES", "go_goroutines", 1, 0.05, 4},
	{"DESCRIPTORS", "process_open_fds", 1, 0.05, 4},
}

// compare returns the lowest samples of the second and the last quarter. The first is for warming up. A leak raises
// that floor, and what a fault leaves for a minute, such as a former master's idle links, does not.
func (g gauge) compare(samples []float64) (early, late float64, grown bool) {
	quarter := len(samples) / 4
	early, late = slices.Min(samples[quarter:2*quarter]), slices.Min(samples[len(samples)-quarter:])
	return early, late, late > early*(1+g.share)+g.slack
}

// part is a process that is watched.
type part struct {
	name    string
	process *harness.Process
	metrics string

	pids    []int
	samples map[gauge][]float64
}

func (p *part) sample(t *testing.T) {
	t.Helper()
	var page []byte
	client := http.Client{Timeout: harness.Timeout, Transport: &http.Transport{DisableKeepAlives: true}}
	harness.Eventually(t, func() error {
		response, err := client.Get(p.metrics)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if page, err = io.ReadAll(response.Body); err == nil && response.StatusCode != http.StatusOK {
			err = fmt.Errorf("%s answers %s: %s", p.name, response.Status, page)
		}
		return err
	})
	if p.samples == nil {
		p.samples = map[gauge][]float64{}
	}
	p.pids = slices.Compact(append(p.pids, p.process.PID()))
	for _, g := range gauges {
		_, rest, _ := strings.Cut(string(page), "\n"+g.metric+" ")
		text, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			t.Fatalf("%s has no %s: %.200s", p.name, g.metric, page)
		}
		p.samples[g] = append(p.samples[g], value/g.unit)
	}
}

func judge(t *testing.T, parts []*part) {
	if count := len(parts[0].samples[gauges[0]]); count < fewestSamples {
		t.Fatalf("%d samples are too few to judge by: soak for longer", count)
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "PART\tRESTARTS")
	for _, g := range gauges {
		fmt.Fprint(table, "\t", g.title)
	}
	for _, p := range parts {
		fmt.Fprintf(table, "\n%s\t%d", p.name, len(p.pids)-1)
		for _, g := range gauges {
			early, late, grown := g.compare(p.samples[g])
			fmt.Fprintf(table, "\t%.0f -> %.0f", early, late)
			if grown {
				t.Errorf("%s: %s grew from %.0f to %.0f: %.0f", p.name, g.metric, early, late, p.samples[g])
			}
		}
	}
	table.Flush()
	t.Logf("lowest samples of the second and the last quarter:\n%s", &text)
}

func TestALeakIsToldFromWarmingUpAndFromSpikes(t *testing.T) {
	goroutines := gauges[2]
	for name, test := range map[string]struct {
		at    func(round int) int
		grown bool
	}{
		"warming up":             {func(round int) int { return 10 * min(round, 20) }, false},
		"spikes":                 {func(round int) int { return 50 + round%5/4*10*round }, false},
		"one in every six turns": {func(round int) int { return 50 + round/6 }, true},
	} {
		var samples []float64
		for round := range 100 {
			samples = append(samples, float64(test.at(round)))
		}
		if early, late, grown := goroutines.compare(samples); grown != test.grown {
			t.Errorf("%s: from %v to %v, grown is %v", name, early, late, grown)
		}
	}
}
