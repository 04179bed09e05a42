package hyperloglog

import (
	"bytes"
	"strconv"
	"testing"
)

func filled(t testing.TB, first, last, sparseMaxBytes int) []byte {
	sketch := New()
	for i := first; i <= last; i++ {
		var err error
		if sketch, _, err = Add(sketch, []byte(strconv.Itoa(i)), sparseMaxBytes); err != nil {
			t.Fatal(err)
		}
	}
	return sketch
}

func TestSelfTestPasses(t *testing.T) {
	if err := SelfTest(3000); err != nil {
		t.Fatal(err)
	}
}

func TestSparseBecomesDenseAtTheLimit(t *testing.T) {
	if sketch := filled(t, 1, 500, 3000); IsDense(sketch) || len(sketch) > 3000 {
		t.Errorf("500 elements take %d bytes", len(sketch))
	}
	promoted := filled(t, 1, 5000, 3000)
	converted, err := ToDense(filled(t, 1, 5000, 1<<20))
	if err != nil || !bytes.Equal(promoted, converted) {
		t.Errorf("promoting early and converting late give different sketches (error %v)", err)
	}
}

func TestUnionEqualsAddingEverything(t *testing.T) {
	var union Registers
	for _, sketch := range [][]byte{filled(t, 1, 300, 3000), filled(t, 200, 9000, 3000)} {
		if err := union.Merge(sketch); err != nil {
			t.Fatal(err)
		}
	}
	want := filled(t, 1, 9000, 3000)
	if count, _ := Count(want); union.Count() != count {
		t.Errorf("the union counts %d, want %d", union.Count(), count)
	}
	if got, err := union.StoreIn(New(), 3000); err != nil || !bytes.Equal(got, want) {
		t.Errorf("the stored union differs (error %v)", err)
	}
}

func FuzzDamagedSketch(f *testing.F) {
	whole := filled(f, 1, 40, 3000)
	f.Add(whole)
	f.Add(whole[:len(whole)-1])
	f.Add(whole[:headerSize])
	f.Add(append(New(), bytes.Repeat([]byte{0x7f, 0xff, 0xff}, 1000)...))
	f.Add(append([]byte("HYLL\x00"), bytes.Repeat([]byte{0xff}, denseSize-5)...))
	f.Fuzz(func(t *testing.T, sketch []byte) {
		if !IsSketch(sketch) {
			return
		}
		var union Registers
		count, err := Count(sketch)
		if mergeErr := union.Merge(sketch); (mergeErr == nil) != (err == nil) || err == nil && union.Count() != count {
			t.Fatalf("Count gives %d, %v but Merge gives %d, %v", count, err, union.Count(), mergeErr)
		}
		DescribeRuns(sketch)
		if after, _, addErr := Add(bytes.Clone(sketch), sketch, 100); !IsSketch(after) || err == nil && addErr != nil {
			t.Fatalf("Add broke a sketch: %v", addErr)
		}
	})
}
