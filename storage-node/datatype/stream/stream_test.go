package stream

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"shoal/storage-node/datatype"
)

// model is a stream with one group, in plain slices and maps.
type model struct {
	ids     []ID
	texts   map[ID]string
	pending map[ID]Delivery
}

type pair struct {
	stream *Stream
	model  model
}

var groupName = []byte("g")

func (p pair) clone() pair {
	return pair{p.stream.Clone().(*Stream), model{slices.Clone(p.model.ids), maps.Clone(p.model.texts), maps.Clone(p.model.pending)}}
}

func entryText(entry Entry) string {
	var words []string
	for name, value := range entry.Fields() {
		words = append(words, string(name), string(value))
	}
	return strings.Join(words, " ")
}

func (p *pair) step(t *testing.T, random *rand.Rand, limits *datatype.Limits) {
	s, m := p.stream, &p.model
	last := s.Metadata().LastID
	someID := ID{random.Uint64N(last.Milliseconds + 2), random.Uint64N(2)}
	group, _ := s.EditGroup(groupName)
	consumerName := fmt.Appendf(nil, "c%d", random.IntN(50))
	switch choice := random.IntN(1000); {
	case choice < 350:
		id := ID{last.Milliseconds + 1, 0}
		if random.IntN(2) == 0 {
			id, _ = last.Next()
		}
		text := fmt.Sprintf("a %d %s %s", choice, []string{"b", "b", "c"}[choice%3], strings.Repeat("x", choice))
		var fields [][]byte
		for word := range strings.SplitSeq(text, " ") {
			fields = append(fields, []byte(word))
		}
		s.Append(id, fields, limits)
		m.ids, m.texts[id] = append(m.ids, id), text
	case choice < 450:
		position, found := slices.BinarySearchFunc(m.ids, someID, ID.Compare)
		if s.Delete(someID) != found {
			t.Fatalf("Delete(%v) = %v", someID, !found)
		}
		if found {
			m.ids = slices.Delete(m.ids, position, position+1)
		}
	case choice < 460:
		trim := Trim{MaxLength: int64(max(0, len(m.ids)-random.IntN(20))), Approximate: choice%2 == 0}
		m.ids = m.ids[s.Trim(trim):]
		if kept := int64(len(m.ids)); kept < trim.MaxLength || !trim.Approximate && kept != trim.MaxLength {
			t.Fatalf("%+v kept %d", trim, kept)
		}
	case choice < 750:
		consumer, _ := group.TouchConsumer(consumerName, 1)
		group.Assign(someID, consumer, int64(choice), 2)
		m.pending[someID] = Delivery{string(consumerName), int64(choice), 2}
	case choice < 999:
		if _, found := m.pending[someID]; group.Acknowledge(someID) != found {
			t.Fatalf("Acknowledge(%v) = %v", someID, !found)
		}
		delete(m.pending, someID)
	default:
		group.DeleteConsumer(consumerName)
		maps.DeleteFunc(m.pending, func(_ ID, d Delivery) bool { return d.Consumer == string(consumerName) })
	}
}

func (p pair) check(t *testing.T, random *rand.Rand) {
	t.Helper()
	s, m := p.stream, p.model
	if s.Len() != len(m.ids) || len(m.ids) > 0 && s.FirstID() != m.ids[0] {
		t.Fatalf("length %d from %v, want %d", s.Len(), s.FirstID(), len(m.ids))
	}
	top := s.Metadata().LastID.Milliseconds + 1
	for _, bounds := range [][2]ID{{{}, MaxID}, {{random.Uint64N(top), 1}, {random.Uint64N(top), 0}}} {
		var want, forward, backward []ID
		for _, id := range m.ids {
			if !id.Less(bounds[0]) && !bounds[1].Less(id) {
				want = append(want, id)
			}
		}
		for entry := range s.Range(bounds[0], bounds[1]) {
			forward = append(forward, entry.ID)
			if got, _ := s.Get(entry.ID); entryText(entry) != m.texts[entry.ID] || got.ID != entry.ID {
				t.Fatalf("entry %v is %q, want %q", entry.ID, entryText(entry), m.texts[entry.ID])
			}
		}
		for entry := range s.ReverseRange(bounds[0], bounds[1]) {
			backward = append(backward, entry.ID)
		}
		if slices.Reverse(backward); !slices.Equal(forward, want) || !slices.Equal(backward, want) {
			t.Fatalf("range %v has %d entries forward and %d backward, want %d", bounds, len(forward), len(backward), len(want))
		}
	}
	group := s.Group(groupName)
	byConsumer := map[ID]Delivery{}
	for consumer := range group.Consumers() {
		for id := range consumer.Pending(ID{}) {
			delivery, _ := group.Delivery(id)
			delivery.Consumer = consumer.Name()
			byConsumer[id] = delivery
		}
	}
	if !reflect.DeepEqual(maps.Collect(group.Pending(ID{})), m.pending) || !reflect.DeepEqual(byConsumer, m.pending) {
		t.Fatalf("the pending lists differ from the model's %d entries", len(m.pending))
	}
}

func TestClonesFollowTheirOwnModels(t *testing.T) {
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		limits := datatype.Limits{StreamNodeMaxEntries: []int{1, 3, 10, 100}[seed], StreamNodeMaxBytes: 4096}
		pairs := []pair{{New(), model{texts: map[ID]string{}, pending: map[ID]Delivery{}}}}
		pairs[0].stream.CreateGroup(groupName, ID{}, 0)
		for range 12 {
			position := max(0, len(pairs)-1-random.IntN(2))
			pairs = append(pairs, pairs[position].clone())
			for range 2000 {
				pairs[position].step(t, random, &limits)
				pairs[len(pairs)-1].step(t, random, &limits)
			}
		}
		for _, p := range pairs {
			p.check(t, random)
			p.stream.Trim(Trim{ByID: true, MinID: MaxID})
			p.stream.DestroyGroup(groupName)
			if p.stream.Size() != New().Size() {
				t.Fatalf("seed %d: an emptied stream has size %d", seed, p.stream.Size())
			}
		}
	}
}

type number int

func (n number) Compare(other number) int { return int(n - other) }

func TestTreeGrowsAndShrinksInAnyOrder(t *testing.T) {
	const count = 50000
	random := rand.New(rand.NewPCG(1, 0))
	owner := newGeneration()
	var numbers tree[number, int]
	for _, n := range random.Perm(count) {
		numbers.insert(owner, number(n), n)
	}
	for _, n := range random.Perm(count) {
		if n%100 == 0 {
			continue
		}
		if value, found := numbers.remove(owner, number(n)); !found || value != n {
			t.Fatalf("remove(%d) = %d, %v", n, value, found)
		}
	}
	for n := range count {
		var below, above number = -1, count
		numbers.descend(number(n), func(key number, _ int) bool { below = key; return false })
		numbers.ascend(number(n), func(key number, _ int) bool { above = key; return false })
		if int(below) != n/100*100 || int(above) != (n+99)/100*100 {
			t.Fatalf("the neighbours of %d are %d and %d", n, below, above)
		}
	}
}

func TestWritingAfterCloneCopiesLittle(t *testing.T) {
	limits := datatype.DefaultLimits()
	fields := [][]byte{[]byte("field"), []byte("value")}
	s := New()
	group, _ := s.CreateGroup(groupName, ID{}, 0)
	consumer, _ := group.TouchConsumer([]byte("c"), 0)
	next := uint64(1)
	for ; next <= 200000; next++ {
		s.Append(ID{next, 0}, fields, &limits)
		group.Assign(ID{next, 0}, consumer, 0, 1)
	}
	allocations := testing.AllocsPerRun(10, func() {
		s.Clone()
		s.Append(ID{next, 0}, fields, &limits)
		group, _ := s.EditGroup(groupName)
		group.Acknowledge(ID{next / 2, 0})
		next += 2
	})
	if allocations > 60 {
		t.Errorf("a clone, an append and an acknowledgement made %v allocations", allocations)
	}
}

// BenchmarkLargeStream takes a snapshot before every write to 10 million entries, a million of them pending.
func BenchmarkLargeStream(b *testing.B) {
	const entries = 10_000_000
	limits := datatype.DefaultLimits()
	fields := [][]byte{[]byte("field"), []byte("value")}
	s := New()
	group, _ := s.CreateGroup(groupName, ID{}, 0)
	consumer, _ := group.TouchConsumer([]byte("c"), 0)
	next := uint64(1)
	for ; next <= entries; next++ {
		if s.Append(ID{next, 0}, fields, &limits); next%10 == 0 {
			group.Assign(ID{next, 0}, consumer, 0, 1)
		}
	}
	b.ReportAllocs()
	for ; b.Loop(); next++ {
		s.Clone()
		s.Append(ID{next, 0}, fields, &limits)
		somewhere := ID{next * 7919 % entries / 10 * 10, 0}
		group, _ := s.EditGroup(groupName)
		group.Acknowledge(somewhere)
		s.Delete(somewhere)
	}
}

func BenchmarkAppend(b *testing.B) {
	limits := datatype.DefaultLimits()
	fields := [][]byte{[]byte("field"), []byte("value")}
	s := New()
	b.ReportAllocs()
	for next := uint64(1); b.Loop(); next++ {
		s.Append(ID{next / 100, next%100 + 1}, fields, &limits)
	}
	b.ReportMetric(float64(s.Size())/float64(s.Len()), "B/entry")
}
