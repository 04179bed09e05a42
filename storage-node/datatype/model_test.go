package datatype

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// A model pairs a collection with the plainest Go value that behaves like it.
type model interface {
	// step makes one random change to both, mostly an addition if growing, and checks what it returns.
	step(t *testing.T, s *script, growing bool)
	// compare only reads. It says how the two differ, or how the collection is malformed.
	compare() error
	clone() model
}

// script is the seeded source of a model's choices.
type script struct {
	*rand.Rand
	limits   Limits
	universe int // how many different keys there are
	longOdds int // one string in so many is long; none if 0
}

// key returns one of a fixed universe of strings.
func (s *script) key() []byte {
	number := s.IntN(s.universe)
	if s.longOdds > 0 && number%s.longOdds == 1 {
		return []byte(strings.Repeat("k", maxInline-5+number%10) + strconv.Itoa(number))
	}
	if number == 0 {
		return []byte{}
	}
	return []byte("k" + strconv.Itoa(number))
}

func (s *script) value() []byte {
	length := s.IntN(12)
	if s.longOdds > 0 && s.IntN(s.longOdds) == 0 {
		length = []int{63, 64, 65, 127, 128, 129, 255, 256, 5000, 17000}[s.IntN(10)]
	}
	return []byte(strings.Repeat(string(rune('a'+s.IntN(3))), length))
}

// adds reports whether this step should add rather than remove.
func (s *script) adds(growing bool) bool { return (s.IntN(10) < 8) == growing }

// scribble overwrites arguments, as the next read from the network would.
func scribble(arguments ...[]byte) {
	for _, argument := range arguments {
		clear(argument)
	}
}

// runModel grows and shrinks a collection twice. On the way it takes clones,
// which other goroutines read or write while the original goes on changing.
func runModel(t *testing.T, create func() model) {
	scenarios := []struct{ universe, steps, longOdds int }{
		{5, 400, 0}, {40, 1200, 0}, {40, 1200, 20}, {700, 6000, 0}, {700, 6000, 2}, {9000, 50000, 40},
	}
	for seed, scenario := range scenarios {
		t.Run(fmt.Sprintf("seed %d", seed), func(t *testing.T) {
			t.Parallel()
			newScript := func(stream int) *script {
				limits := DefaultLimits()
				limits.ListMaxListpackSize = []int{-2, 3, -1}[seed%3]
				return &script{rand.New(rand.NewPCG(uint64(seed), uint64(stream))), limits, scenario.universe, scenario.longOdds}
			}
			check := func(m model, when string, step int) {
				if err := m.compare(); err != nil {
					t.Errorf("%s step %d: %v", when, step, err)
				}
			}
			var others sync.WaitGroup
			defer others.Wait()
			s, current := newScript(0), create()
			for step := 0; step < scenario.steps && !t.Failed(); step++ {
				current.step(t, s, step*4/scenario.steps%2 == 0)
				if step%(scenario.steps/24) != 0 {
					continue
				}
				check(current, "at", step)
				if frozen := current; s.IntN(2) == 0 {
					others.Go(func() { check(frozen, "frozen at", step) })
					current = frozen.clone()
					continue
				}
				copied := current.clone()
				others.Go(func() {
					own := newScript(step + 1)
					for range 200 {
						copied.step(t, own, step%3 == 0)
					}
					check(copied, "copied at", step)
				})
			}
			check(current, "after", scenario.steps)
		})
	}
}

// checkTable recomputes what a table keeps count of. The long strings are counted by their holder.
func checkTable(t *table) error {
	if t == nil {
		return nil
	}
	bytes, count, covered, deepest := 0, 0, 0, 0
	for _, p := range t.pages {
		bytes += cap(p.buckets) * bucketSize
	}
	for id := range uint32(t.buckets) {
		b := t.bucket(id)
		bytes += b.size()
		count += b.len()
		for _, text := range b.long {
			bytes += longSize(text)
		}
		spare := t.depth - b.depth
		if spare == 0 {
			deepest++
		}
		for _, entry := range t.directory[b.prefix<<spare:][:1<<spare] {
			if covered++; entry != id {
				return fmt.Errorf("the directory leads to bucket %d for the prefix of bucket %d", entry, id)
			}
		}
	}
	got, want := [...]int{t.bytes, t.count, len(t.directory), t.deepest}, [...]int{bytes, count, covered, deepest}
	if got != want {
		return fmt.Errorf("the table's bytes, count, directory and deepest are %v, want %v", got, want)
	}
	return nil
}
