package datatype

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
)

func pack(t *testing.T, object Object) (Form, []byte) {
	t.Helper()
	packing, ok := Measure(object, MaxPacked)
	if !ok {
		t.Fatalf("%d elements cannot be packed", object.Len())
	}
	packed := make([]byte, packing.Length)
	packing.Write(packed)
	return packing.Form, packed
}

func hashOf(fieldsAndValues ...string) *Hash {
	hash, limits := NewHash(), DefaultLimits()
	for pair := range slices.Chunk(fieldsAndValues, 2) {
		hash.Set([]byte(pair[0]), []byte(pair[1]), &limits)
	}
	return hash
}

func contentsOf(hash *Hash) (contents []string) {
	for field, value := range hash.All() {
		contents = append(contents, string(field), string(value))
	}
	return contents
}

func TestCommonFieldsAreStoredOnce(t *testing.T) {
	contents := []string{"given name", "a", "family name", "b", "", ""}
	var packed []byte
	for range sightingsNeeded {
		_, packed = pack(t, hashOf(contents...))
	}
	if want := shapeNumberSize + len("1a1b0"); len(packed) != want {
		t.Fatalf("the hash takes %d bytes, want %d", len(packed), want)
	}
	view := View(formRecord, packed).(*Hash)
	var scanned []string
	view.Scan(0, 1, func(field, value []byte) { scanned = append(scanned, string(field), string(value)) })
	if !slices.Equal(contentsOf(view), contents) || !slices.Equal(scanned, contents) || !slices.Equal(contentsOf(view.Clone().(*Hash)), contents) {
		t.Errorf("walked %q and scanned %q, want %q", contentsOf(view), scanned, contents)
	}
	sampled := 0
	for field, value := range view.Sample(9, true) {
		if want, found := view.Get(field); !found || string(value) != string(want) {
			t.Errorf("sampled %q with %q", field, value)
		}
		sampled++
	}
	if sampled != 9 {
		t.Errorf("sampled %d fields, want 9", sampled)
	}
}

func TestOverwritingOneHashMakesNoShape(t *testing.T) {
	limits, workspace := DefaultLimits(), Workspace{}
	form, packed := pack(t, hashOf(fmt.Sprint("visitor-", rand.Int()), "0"))
	for range 2 * sightingsNeeded {
		workspace.Reset()
		draft := workspace.Copy(form, packed).(*Hash)
		draft.Set([]byte(contentsOf(draft)[0]), []byte("1"), &limits)
		if form, packed = pack(t, draft); form != formHash {
			t.Fatal("a list of fields that one hash has became a shape")
		}
	}
}

// The fields are few, so that their lists recur, and the values carry a hash past
// MaxPacked and past the limits. A hash that is never packed is the model.
func TestPackedHashFollowsAPlainOne(t *testing.T) {
	random, workspace, records, kept := rand.New(rand.NewPCG(3, 4)), Workspace{}, 0, 0
	for range 2000 {
		limits := Limits{HashMaxListpackEntries: 4, HashMaxListpackValue: 600}
		model, hash := hashOf("the first field", ""), hashOf("the first field", "")
		for range 30 {
			if _, ok := Measure(hash, MaxPacked); ok {
				form, packed := pack(t, hash)
				workspace.Reset()
				hash = workspace.Copy(form, packed).(*Hash)
			} else if hash == &workspace.hash {
				if hash = workspace.Keep(KindHash).(*Hash); hash.record != nil {
					kept++
				}
			}
			if hash.record != nil {
				records++
			}
			field := fmt.Append(nil, "field number ", random.IntN(4))
			value := []byte(strings.Repeat(fmt.Sprint(random.IntN(10)), random.IntN(1+random.IntN(700))))
			if random.IntN(200) == 0 {
				limits.HashMaxListpackEntries = 2
			}
			if random.IntN(3) == 0 {
				if got, want := hash.Delete(field), model.Delete(field); got != want {
					t.Fatalf("deleting %q gave %v", field, got)
				}
			} else if got, want := hash.Set(field, value, &limits), model.Set(field, value, &limits); got != want {
				t.Fatalf("setting %q gave %v", field, got)
			}
			got, want := contentsOf(hash), contentsOf(model)
			if model.table != nil {
				slices.Sort(got)
				slices.Sort(want)
			}
			if !slices.Equal(got, want) || hash.Len() != model.Len() || hash.Encoding() != model.Encoding() {
				t.Fatalf("got %s %q, want %s %q", hash.Encoding(), got, model.Encoding(), want)
			}
		}
	}
	if records < 1000 || kept == 0 {
		t.Errorf("only %d steps were on a record, and %d records outgrew packing", records, kept)
	}
}

func TestShapesAreBounded(t *testing.T) {
	registry := new(shapeRegistry)
	fieldsOf := func(number int) pairs { return hashOf(fmt.Sprint("a field with number ", number), "").flat }
	var running sync.WaitGroup
	for range 2 {
		running.Go(func() {
			for number := range maxShapes + 500 {
				for flat, i := fieldsOf(number), 0; i < 2*sightingsNeeded; i++ {
					if s := registry.shapeOf(flat); s != nil && registry.places[s.number].Load() != s {
						t.Errorf("shape %d is not in its place", s.number)
					}
				}
			}
		})
	}
	running.Wait()
	known := 0
	for number := range maxShapes + 500 {
		if registry.shapeOf(fieldsOf(number)) != nil {
			known++
		}
	}
	if known != maxShapes || registry.count.Load() != maxShapes {
		t.Errorf("%d lists have a shape, and there are %d shapes; want %d", known, registry.count.Load(), maxShapes)
	}
}
