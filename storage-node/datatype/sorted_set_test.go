package datatype

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"sort"
	"testing"
)

type scored struct {
	score  float64
	member string
}

func compareScored(a, b scored) int {
	return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.member, b.member))
}

func collectScored(members iter.Seq2[[]byte, float64]) (all []scored) {
	for member, score := range members {
		all = append(all, scored{score, string(member)})
	}
	return all
}

type sortedSetModel struct {
	set    *SortedSet
	want   []scored
	scores map[string]float64
	tied   bool // all scores are equal
}

func (m *sortedSetModel) forget(member string) {
	if score, found := m.scores[member]; found {
		rank, _ := slices.BinarySearchFunc(m.want, scored{score, member}, compareScored)
		m.want = slices.Delete(m.want, rank, rank+1)
		delete(m.scores, member)
	}
}

func (m *sortedSetModel) step(t *testing.T, s *script, growing bool) {
	member, score := s.key(), 0.0
	if !m.tied {
		score = []float64{float64(s.IntN(20)), s.NormFloat64(), math.Inf(1), math.Inf(-1), s.Float64() * 1e18}[s.IntN(5)]
	}
	old, existed := m.scores[string(member)]
	switch {
	case s.adds(growing):
		if previous, found := m.set.Put(member, score, &s.limits); found != existed || previous != old {
			t.Errorf("putting %q: got %v, %v; want %v, %v", member, previous, found, old, existed)
		}
		entry := scored{score, string(member)}
		m.forget(entry.member)
		rank, _ := slices.BinarySearchFunc(m.want, entry, compareScored)
		m.want, m.scores[entry.member] = slices.Insert(m.want, rank, entry), score
	case !growing && s.IntN(100) == 0:
		start := s.IntN(len(m.want) + 1)
		end := min(start+s.IntN(200), len(m.want))
		m.set.RemoveRange(start, end)
		for _, entry := range m.want[start:end] {
			delete(m.scores, entry.member)
		}
		m.want = slices.Delete(m.want, start, end)
	default:
		m.forget(string(member))
		if removed := m.set.Remove(member); removed != existed {
			t.Errorf("removing %q: removed is %v", member, removed)
		}
	}
	scribble(member)
}

func (m *sortedSetModel) compare() error {
	if got := collectScored(m.set.All()); !slices.Equal(got, m.want) {
		return fmt.Errorf("the %d members differ from the %d wanted", len(got), len(m.want))
	}
	for rank := 0; rank < len(m.want); rank += 1 + len(m.want)/100 {
		if err := m.compareAround(rank); err != nil {
			return fmt.Errorf("rank %d: %w", rank, err)
		}
	}
	if m.set.order != nil {
		if count, bytes := recount(m.set.order.root); count != len(m.want) || bytes != m.set.order.bytes {
			return fmt.Errorf("the tree has %d members in %d bytes, but accounts for %d", count, bytes, m.set.order.bytes)
		}
	}
	return checkTable(m.set.table)
}

func (m *sortedSetModel) compareAround(rank int) error {
	entry := m.want[rank]
	member := []byte(entry.member)
	gotRank, _ := m.set.Rank(member)
	gotScore, _ := m.set.Score(member)
	if gotRank != rank || gotScore != entry.score {
		return fmt.Errorf("%v has rank %d and score %v", entry, gotRank, gotScore)
	}
	got := []int{m.set.CountBelowScore(entry.score, false), m.set.CountBelowScore(entry.score, true)}
	want := []int{
		sort.Search(len(m.want), func(index int) bool { return m.want[index].score >= entry.score }),
		sort.Search(len(m.want), func(index int) bool { return m.want[index].score > entry.score }),
	}
	if m.tied {
		got = append(got, m.set.CountBelowMember(member, false), m.set.CountBelowMember(member, true))
		want = append(want, rank, rank+1)
	}
	if !slices.Equal(got, want) {
		return fmt.Errorf("the counts below %v are %v, want %v", entry, got, want)
	}
	end := min(rank+90, len(m.want))
	backwards := collectScored(m.set.Range(rank, end, true))
	slices.Reverse(backwards)
	if !slices.Equal(collectScored(m.set.Range(rank, end, false)), m.want[rank:end]) || !slices.Equal(backwards, m.want[rank:end]) {
		return fmt.Errorf("the range up to %d differs", end)
	}
	return nil
}

func recount(n *node) (count, bytes int) {
	count, bytes = n.len(), n.size()
	for _, b := range n.branches {
		below, size := recount(b.node)
		count, bytes = count+below, bytes+size
	}
	return count, bytes
}

func (m *sortedSetModel) clone() model {
	return &sortedSetModel{m.set.Clone().(*SortedSet), slices.Clone(m.want), maps.Clone(m.scores), m.tied}
}

func TestSortedSetModel(t *testing.T) {
	runModel(t, func() model { return &sortedSetModel{set: NewSortedSet(), scores: map[string]float64{}} })
}

func TestSortedSetModelWithTiedScores(t *testing.T) {
	runModel(t, func() model { return &sortedSetModel{set: NewSortedSet(), scores: map[string]float64{}, tied: true} })
}

func TestSlidingWindowKeepsItsSize(t *testing.T) {
	set, limits, settled := NewSortedSet(), DefaultLimits(), 0
	for number := range 60000 {
		set.Add(numbered(number), float64(number), &limits)
		set.RemoveRange(0, set.Len()-5000)
		if number == 10000 {
			settled = set.Size()
		}
	}
	if set.Size() > settled*3/2 {
		t.Errorf("the size grew from %d to %d", settled, set.Size())
	}
}
