package store

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/internal/slot"
	"shoal/storage-node/datatype"
)

type record struct {
	Value    string
	Elements int // of a list, whose Value is their concatenation
	Expiry   int64
}

func recordOf(e *Entry) record {
	r := record{Value: string(e.Value()), Expiry: e.Expiry()}
	if list, ok := e.Object().(*datatype.List); ok {
		r.Value, r.Elements = string(bytes.Join(slices.Collect(list.All()), nil)), list.Len()
	}
	return r
}

type modelled struct {
	*Keyspace
	model  map[string]record
	random *rand.Rand
}

func newModelled(seed uint64) *modelled {
	return &modelled{New(1), map[string]record{}, rand.New(rand.NewPCG(seed, 0))}
}

// step makes one random change. Half the keys share a slot, so its table splits.
func (m *modelled) step(keys, deleteShare int) {
	name := fmt.Sprint("k", m.random.IntN(keys))
	if m.random.IntN(2) == 0 {
		name = "{tag}" + name
	}
	if strings.HasSuffix(name, "77") {
		name += strings.Repeat("long", 70)
	}
	key := KeyOf([]byte(name))
	defer m.Reclaim(LockOf(key.Slot))
	old, r := m.Get(0, key), m.model[name]
	expiry := int64(m.random.IntN(2) * m.random.IntN(10_000))
	switch choice := m.random.IntN(8); {
	case m.random.IntN(100) < deleteShare:
		m.Delete(0, key)
		delete(m.model, name)
		return
	case choice == 0 && old != nil:
		m.SetExpiry(0, key, old, expiry)
		r.Expiry = expiry
	case choice == 1 && (old == nil || old.Object() == nil):
		m.GrowString(0, key, old, len(r.Value)+3).Value()[len(r.Value)] = 'x'
		r.Value += "x\x00\x00"
	case choice >= 3 && r.Elements > 0:
		r = m.changeList(key, old, r)
	case choice == 3:
		r = m.changeList(key, m.SetObject(0, key, datatype.NewList(), expiry), record{Expiry: expiry})
	default:
		value := bytes.Repeat([]byte{byte('a' + m.random.IntN(26))}, m.random.IntN(24))
		m.SetString(0, key, old, value, expiry)
		r = record{Value: string(value), Expiry: expiry}
	}
	m.model[name] = r
}

// changeList pushes or pops as a command would. The elements are of a length
// that takes a list past datatype.MaxPacked, and back, within a few steps.
func (m *modelled) changeList(key Key, entry *Entry, r record) record {
	const elementLength = 400
	limits, workspace := datatype.DefaultLimits(), datatype.Workspace{}
	entry = m.Writable(0, key, entry)
	list := entry.Object().(*datatype.List)
	if form, packed, ok := entry.Packed(); ok {
		list = workspace.Copy(form, packed).(*datatype.List)
	}
	if r.Elements > 1 && m.random.IntN(2) == 0 {
		list.Pop(datatype.Left)
		r.Value, r.Elements = r.Value[elementLength:], r.Elements-1
	} else {
		element := bytes.Repeat([]byte{byte('a' + m.random.IntN(26))}, elementLength)
		list.Push(datatype.Right, element, &limits)
		r.Value, r.Elements = r.Value+string(element), r.Elements+1
	}
	if entry.Boxed() {
		m.Resized(0, key, entry)
	} else if _, ok := m.SetPacked(0, key, entry, list, r.Expiry); !ok {
		m.SetObject(0, key, workspace.Keep(datatype.KindList), r.Expiry)
	}
	return r
}

func drain(s *Snapshot) map[string]record {
	defer s.Close()
	records := map[string]record{}
	for _, e := range s.Drain(0) {
		records[string(e.Key())] = recordOf(e)
	}
	return records
}

func TestSnapshotsKeepTheirInstantUnderWrites(t *testing.T) {
	m := newModelled(1)
	var readers sync.WaitGroup
	for round, deleteShare := range []int{5, 5, 30, 100, 100, 10} {
		want, snapshot, start := maps.Clone(m.model), m.Snapshot(nil), make(chan struct{})
		readers.Go(func() {
			<-start
			if got := drain(snapshot); !maps.Equal(got, want) {
				t.Errorf("snapshot %d differs:\n%s", round, cmp.Diff(want, got))
			}
		})
		for i := range 30_000 {
			if i == 25_000 {
				close(start)
			}
			m.step(4000, deleteShare)
		}
		volatile := 0
		for name, want := range m.model {
			if e := m.Get(0, KeyOf([]byte(name))); e == nil || recordOf(e) != want {
				t.Fatalf("round %d: %s is not %v", round, name, want)
			}
			if want.Expiry != NoExpiry {
				volatile++
			}
		}
		if u := m.Usage(0); u.Keys != len(m.model) || u.Volatile != volatile {
			t.Fatalf("round %d: usage %+v, want %d keys, %d volatile", round, u, len(m.model), volatile)
		}
	}
	readers.Wait()
}

func TestAccountingMatchesARecount(t *testing.T) {
	m := newModelled(2)
	for _, deleteShare := range []int{10, 100} {
		for range 40_000 {
			m.step(3000, deleteShare)
		}
		want := 0
		for number := range slot.Count {
			for e := range m.SlotEntries(0, number) {
				want += e.Size()
			}
			if table := m.table(0, number); table != nil {
				for s := range table.segments(0) {
					want += s.size()
				}
			}
		}
		if got := m.Usage(0).Bytes; got != want {
			t.Errorf("accounted %d bytes, recounted %d", got, want)
		}
		if drift := int(m.Bytes()) - want; max(drift, -drift) > Stripes*reportBytes {
			t.Errorf("the total is off by %d bytes", drift)
		}
	}
}

func TestScanVisitsEveryKeyThatStays(t *testing.T) {
	for _, deleteShare := range []int{0, 100} {
		m := newModelled(3)
		for range 20_000 * deleteShare / 100 {
			m.step(10_000, 0)
		}
		unseen := map[string]bool{}
		for i := range 3000 {
			name := fmt.Sprint([]string{"{tag}stays", "stays"}[i%2], i)
			m.SetString(0, KeyOf([]byte(name)), nil, nil, NoExpiry)
			unseen[name] = true
		}
		for cursor, first := Cursor(0), true; first || cursor != 0; first = false {
			cursor = m.Scan(0, cursor, 10, nil, func(e *Entry) { delete(unseen, string(e.Key())) })
			if cursor >= 1<<53 {
				t.Fatalf("cursor %d does not fit a double", cursor)
			}
			for range 100 {
				m.step(10_000, deleteShare)
			}
		}
		if len(unseen) > 0 {
			t.Errorf("with %d%% deletes the scan missed %d keys", deleteShare, len(unseen))
		}
	}
}

func TestForeignCursorRestartsItsSlot(t *testing.T) {
	k := New(1)
	for i := range 1000 {
		k.SetString(0, KeyOf(fmt.Append(nil, "{tag}", i)), nil, nil, NoExpiry)
	}
	cursor, seen := k.Scan(0, 0, 500, nil, func(*Entry) {}), 0
	k.Scan(0, cursor^1, 2000, nil, func(*Entry) { seen++ })
	if seen != 1000 {
		t.Errorf("saw %d keys of the slot, want all 1000", seen)
	}
}

func TestSweepFindsExactlyTheExpiredKeys(t *testing.T) {
	m := newModelled(4)
	for now := int64(1); now < 12_000; now += 777 {
		for range 3000 {
			m.step(4000, 5)
		}
		for stripe := range Stripes {
			for more := true; more; {
				var found []*Entry
				found, more = m.Sweep(stripe, 0, now, 16, nil)
				for _, e := range found {
					m.Delete(0, KeyOf(e.Key()))
				}
			}
		}
		maps.DeleteFunc(m.model, func(_ string, r record) bool { return r.Expiry != NoExpiry && r.Expiry < now })
		if got := drain(m.Snapshot(nil)); !maps.Equal(got, m.model) {
			t.Fatalf("at %d:\n%s", now, cmp.Diff(m.model, got))
		}
	}
}

func TestHiddenSlotsAreReachedOnlyByName(t *testing.T) {
	k, key := New(1), KeyOf([]byte("imported"))
	k.SetString(0, key, nil, []byte("v"), 5)
	var hidden slot.Set
	hidden.Add(key.Slot)
	k.SetHidden(hidden)
	found, _ := k.Sweep(StripeOf(key.Slot), 0, 10, 16, nil)
	k.Scan(0, 0, 10, nil, func(e *Entry) { found = append(found, e) })
	if len(found) > 0 || k.Random(0) != nil || k.Usage(0) != (Usage{}) || k.Get(0, key) == nil {
		t.Fatal("a hidden key showed, or could not be fetched by name")
	}
	k.SetHidden(slot.Set{})
	if found, _ = k.Sweep(StripeOf(key.Slot), 0, 10, 16, nil); len(found) != 1 || k.Random(0) == nil {
		t.Fatal("a revealed key stayed hidden")
	}
}

func TestOverwritingAllocatesNothing(t *testing.T) {
	k, key, value := New(1), KeyOf([]byte("key:000000000001")), make([]byte, 64)
	if size := k.SetString(0, key, nil, value, NoExpiry).Size(); size != 96 {
		t.Errorf("a 16-byte key with a 64-byte value takes %d bytes, want 96", size)
	}
	if n := testing.AllocsPerRun(100, func() { k.SetString(0, key, k.Get(0, key), value, NoExpiry) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
