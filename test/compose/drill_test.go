// Package compose_test is the drill: it builds the image, starts docker-compose.yml as a user would, and breaks it in
// one way after another under checked writes. It touches only the containers, networks, volumes and images that it
// makes, and removes them. `make test-compose` runs it.
package compose_test

import (
	"crypto/rand"
	"flag"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"shoal/test/harness"
)

var (
	modes    = flag.String("modes", "", "the modes to drill, separated by commas: lossless, default")
	chosen   = flag.String("faults", "", "run only the faults that match this regular expression")
	image    = flag.String("image", "", "drill this image, in place of building one")
	interval = flag.Duration("interval", 50*time.Millisecond, "each writer's pause between writes")
	logLines = flag.Int("log-lines", 40, "how much of each container's log a failure prints")
)

// The ballast gives migrations and syncs something to carry.
const (
	ballastKeys  = 10000
	ballastBytes = 5_000_000
)

type drill struct {
	*project
	writers *writers
}

func TestDrill(t *testing.T) {
	if *modes == "" {
		t.Skip("skipped: `make test-compose` runs it")
	}
	compose, name := findCompose(t), "shoal-drill-"+strings.ToLower(rand.Text()[:8])
	variables := []string{"SHOAL_IMAGE=" + *image}
	if *image == "" {
		importBuilder(t, name+":builder")
		variables = []string{"SHOAL_IMAGE=" + name + ":image", "SHOAL_BUILDER=" + name + ":builder"}
		t.Cleanup(func() { remove(t, "image", name+":image") })
	}
	for mode := range strings.SplitSeq(*modes, ",") {
		lossless, known := map[string]string{"lossless": "yes", "default": "no"}[mode]
		if !known {
			t.Fatalf("there is no mode %q: use lossless or default", mode)
		}
		t.Run(mode, func(t *testing.T) {
			p := newProject(t, compose, name+"-"+mode, append(variables, "SHOAL_LOSSLESS="+lossless)...)
			p.start()
			p.drill(mode == "lossless")
			p.checkNothingLeaked()
		})
	}
	t.Run("a secret given by file", func(t *testing.T) { newProject(t, compose, name+"-given", variables...).checkGivenSecret() })
}

func (p *project) drill(lossless bool) {
	p.loadBallast()
	d := &drill{p, startWriters(p)}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "FAULT\tWRITES\tLONGEST WAIT\tERRORS\tACKNOWLEDGED, LOST")
	defer func() {
		table.Flush()
		p.t.Logf("\n%s", &text)
	}()
	for _, fault := range faults {
		if !regexp.MustCompile(*chosen).MatchString(fault.name) {
			continue
		}
		p.t.Logf("%s  %s", time.Now().UTC().Format(time.TimeOnly), fault.name)
		fault.strike(d)
		d.awaitHealthy()
		seen := d.writers.settle()
		fmt.Fprintf(table, "%s\t%d\t%.2f s\t%s\t%d\n", fault.name, seen.acknowledged, seen.longestWait.Seconds(), describe(seen.errors), seen.lost)
		if seen.lost > 0 && (lossless || fault.promise >= keepsData) {
			p.t.Errorf("%s: %d acknowledged writes were lost", fault.name, seen.lost)
		}
		if len(seen.errors) > 0 && fault.promise == unnoticed {
			p.t.Errorf("%s: requests failed: %s", fault.name, describe(seen.errors))
		}
	}
	if kept := len(p.ask("KEYS", "ballast:*")); kept != ballastKeys {
		p.t.Errorf("%d of the %d keys that were written first are left", kept, ballastKeys)
	}
}

func (p *project) loadBallast() {
	client := harness.Connect(p.t, p.proxies[0])
	defer client.Close()
	client.Must("AUTH", p.password)
	value := strings.Repeat("x", ballastBytes/ballastKeys)
	client.Pipeline(ballastKeys, func(index int) []any { return []any{"SET", fmt.Sprint("ballast:", index), value} })
}

func describe(errors map[string]int) string {
	var kinds []string
	for _, kind := range slices.Sorted(maps.Keys(errors)) {
		kinds = append(kinds, fmt.Sprint(errors[kind], " ", kind))
	}
	if len(kinds) == 0 {
		return "0"
	}
	return strings.Join(kinds, ", ")
}
