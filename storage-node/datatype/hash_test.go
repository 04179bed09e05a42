package datatype

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
)

type hashModel struct {
	hash *Hash
	want map[string]string
}

func (m hashModel) step(t *testing.T, s *script, growing bool) {
	field, value := s.key(), s.value()
	_, existed := m.want[string(field)]
	if s.adds(growing) {
		m.want[string(field)] = string(value)
		if added := m.hash.SetAll([][]byte{field, value}, &s.limits) == 1; added == existed {
			t.Errorf("setting %q: added is %v", field, added)
		}
	} else {
		delete(m.want, string(field))
		if deleted := m.hash.Delete(field); deleted != existed {
			t.Errorf("deleting %q: deleted is %v", field, deleted)
		}
	}
	scribble(field, value)
}

func (m hashModel) compare() error {
	got, walked := map[string]string{}, 0
	for field, value := range m.hash.All() {
		got[string(field)] = string(value)
		walked++
	}
	if !maps.Equal(got, m.want) || walked != len(m.want) || m.hash.Len() != walked {
		return fmt.Errorf("walked %d of %d fields, which differ from the %d wanted", walked, m.hash.Len(), len(m.want))
	}
	for field, want := range m.want {
		if value, found := m.hash.Get([]byte(field)); !found || string(value) != want {
			return fmt.Errorf("field %q is %q, %v; want %q", field, value, found, want)
		}
	}
	return checkTable(m.hash.table)
}

func (m hashModel) clone() model { return hashModel{m.hash.Clone().(*Hash), maps.Clone(m.want)} }

func TestHashModel(t *testing.T) {
	runModel(t, func() model { return hashModel{NewHash(), map[string]string{}} })
}

func numbered(number int) []byte { return strconv.AppendInt([]byte("element:"), int64(number), 10) }

func numberedHash(count int) *Hash {
	hash, limits := NewHash(), DefaultLimits()
	for number := range count {
		hash.Set(numbered(number), []byte("value"), &limits)
	}
	return hash
}

func TestFlatHashKeepsInsertionOrder(t *testing.T) {
	hash, limits := NewHash(), DefaultLimits()
	for _, field := range []string{"c", "a", "b", "a"} {
		hash.Set([]byte(field), []byte(strings.Repeat("v", hash.Len())), &limits)
	}
	var got []string
	for field := range hash.All() {
		got = append(got, string(field))
	}
	if want := []string{"c", "a", "b"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEncodingsFollowLimits(t *testing.T) {
	limits := Limits{
		HashMaxListpackEntries: 2, HashMaxListpackValue: 3, SetMaxIntsetEntries: 2,
		ZSetMaxListpackEntries: 2, ZSetMaxListpackValue: 3,
	}
	for elements, want := range map[string]string{
		"1 2 2":  "listpack intset listpack",
		"1 2 3":  "hashtable hashtable skiplist",
		"abc":    "listpack hashtable listpack",
		"1 1234": "hashtable intset skiplist",
		"01":     "listpack hashtable listpack",
	} {
		hash, set, sorted := NewHash(), NewSet(), NewSortedSet()
		for _, element := range strings.Fields(elements) {
			hash.Set([]byte("f"+element[:1]), []byte(element), &limits)
			set.Add([]byte(element), &limits)
			sorted.Add([]byte(element), 1, &limits)
		}
		if got := hash.Encoding() + " " + set.Encoding() + " " + sorted.Encoding(); got != want {
			t.Errorf("after %s: got %s, want %s", elements, got, want)
		}
	}
}

func TestScanVisitsStayingFieldsOnceWhileTableResizes(t *testing.T) {
	const staying = 3000
	hash, limits, random := numberedHash(staying), DefaultLimits(), rand.New(rand.NewPCG(1, 2))
	visits, extra := map[string]int{}, 0
	for cursor, step := uint64(0), 0; step == 0 || cursor != 0; step++ {
		count, visited := 1+random.IntN(150), 0
		cursor = hash.Scan(cursor, count, func(field, _ []byte) { visits[string(field)]++; visited++ })
		if cursor >= 1<<53 || visited > count+blockCapacity || cursor != 0 && visited < count {
			t.Fatalf("a step of %d visited %d fields and returned cursor %d", count, visited, cursor)
		}
		for range 1500 {
			if step/8%2 == 0 {
				hash.Set(numbered(staying+extra), nil, &limits)
				extra++
			} else {
				extra--
				hash.Delete(numbered(staying + extra))
			}
		}
	}
	for number := range staying {
		if count := visits[string(numbered(number))]; count != 1 {
			t.Fatalf("field %d was visited %d times", number, count)
		}
	}
}

func TestScanMissesNothingWhenTheHashIsRebuilt(t *testing.T) {
	visited := map[string]bool{}
	visit := func(field, _ []byte) { visited[string(field)] = true }
	first, rebuilt := numberedHash(1000), numberedHash(1000)
	cursor := first.Scan(0, 500, visit)
	if cursor>>positionBits == rebuilt.Scan(0, 1, visit)>>positionBits {
		t.Skip("the two seeds have the same fingerprint")
	}
	for cursor != 0 {
		cursor = rebuilt.Scan(cursor, 50, visit)
	}
	if len(visited) != 1000 {
		t.Errorf("visited %d of 1000 fields", len(visited))
	}
}

func TestScanEndsThoughTheHashIsRebuiltAtEveryStep(t *testing.T) {
	cursor := uint64(0)
	for range 100 {
		if cursor = numberedHash(600).Scan(cursor, 100, func(_, _ []byte) {}); cursor == 0 {
			return
		}
	}
	t.Error("the scan did not end")
}

func TestDeletingInScanOrderShrinksTheTable(t *testing.T) {
	hash := numberedHash(30000)
	for cursor := uint64(0); hash.Len() > 0; {
		var fields []string
		cursor = hash.Scan(cursor, 1000, func(field, _ []byte) { fields = append(fields, string(field)) })
		for _, field := range fields {
			hash.Delete([]byte(field))
		}
		if err := checkTable(hash.table); err != nil {
			t.Fatal(err)
		}
	}
	if hash.Size() > 16<<10 || hash.table.buckets != 1 {
		t.Errorf("the empty hash holds %d bytes in %d buckets", hash.Size(), hash.table.buckets)
	}
}
