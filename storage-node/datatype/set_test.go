package datatype

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"testing"

	"shoal/internal/resp"
)

type setModel struct {
	set      *Set
	want     map[string]bool
	integers bool
}

func (m setModel) step(t *testing.T, s *script, growing bool) {
	member := s.key()
	if m.integers {
		number := int64(s.IntN(s.universe) - s.universe/2)
		member = strconv.AppendInt(nil, number<<[]int{0, 0, 0, 0, 0, 0, 16, 40}[number&7], 10)
	}
	existed := m.want[string(member)]
	switch {
	case s.adds(growing):
		m.want[string(member)] = true
		if added := m.set.Add(member, &s.limits); added == existed {
			t.Errorf("adding %q: added is %v", member, added)
		}
	case len(m.want) > 0 && s.IntN(4) == 0:
		popped := string(m.set.Pop([]byte("kept"))[len("kept"):])
		if !m.want[popped] {
			t.Errorf("popped %q, which was not a member", popped)
		}
		delete(m.want, popped)
	default:
		delete(m.want, string(member))
		if removed := m.set.Remove(member); removed != existed {
			t.Errorf("removing %q: removed is %v", member, removed)
		}
	}
	scribble(member)
}

func (m setModel) compare() error {
	got, walked := map[string]bool{}, 0
	var numbers []int64
	for member := range m.set.All() {
		got[string(member)] = m.set.Contains(member)
		number, _ := resp.ParseInt(member)
		numbers = append(numbers, number)
		walked++
	}
	if !maps.Equal(got, m.want) || walked != len(m.want) || m.set.Len() != walked {
		return fmt.Errorf("walked %d of %d members, which differ from the %d wanted", walked, m.set.Len(), len(m.want))
	}
	if m.set.Encoding() == "intset" && !slices.IsSorted(numbers) {
		return fmt.Errorf("the intset is out of order: %v", numbers)
	}
	return checkTable(m.set.table)
}

func (m setModel) clone() model {
	return setModel{m.set.Clone().(*Set), maps.Clone(m.want), m.integers}
}

func TestSetModel(t *testing.T) {
	runModel(t, func() model { return setModel{NewSet(), map[string]bool{}, false} })
}

func TestIntegerSetModel(t *testing.T) {
	runModel(t, func() model { return setModel{NewSet(), map[string]bool{}, true} })
}

func TestSamplesAreUniform(t *testing.T) {
	limits := DefaultLimits()
	for _, shape := range []struct {
		prefix string
		length int
	}{{"", 20}, {"m", 20}, {"m", 300}} {
		set := NewSet()
		for number := range shape.length {
			set.Add([]byte(shape.prefix+strconv.Itoa(number)), &limits)
		}
		for _, count := range []int{1, 10, shape.length / 2, shape.length + 5} {
			for _, repeats := range []bool{false, true} {
				const mean = 300
				counts, want := map[string]int{}, count
				if !repeats {
					want = min(count, shape.length)
				}
				for range mean * shape.length / want {
					var picks []string
					for member := range set.Sample(count, repeats) {
						picks = append(picks, string(member))
						counts[string(member)]++
					}
					if slices.Sort(picks); len(picks) != want || !repeats && len(slices.Compact(picks)) != want {
						t.Fatalf("%v: a sample of %d, repeats %v, is %q", shape, count, repeats, picks)
					}
				}
				for member := range set.All() {
					// Eight standard deviations: chance alone never gets there.
					if got := counts[string(member)]; math.Abs(float64(got-mean)) > 8*math.Sqrt(mean) {
						t.Errorf("%v: samples of %d picked %s %d times, want about %d", shape, count, member, got, mean)
					}
				}
			}
		}
	}
}
