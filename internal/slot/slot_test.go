package slot

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sigurn/crc16"
)

// The slots are what CLUSTER KEYSLOT answers on Redis 7.0.
func TestOf(t *testing.T) {
	for key, want := range map[string]int{"": 0, "123456789": 12739, "foo": 12182, "bar": 5061, "{foo}.x": 12182} {
		if got := Of([]byte(key)); got != want {
			t.Errorf("Of(%q) = %d, want %d", key, got, want)
		}
	}
}

func TestOfAgreesWithAPlainCRC(t *testing.T) {
	random, table := rand.NewChaCha8([32]byte{1}), crc16.MakeTable(crc16.CRC16_XMODEM)
	for round := range 10_000 {
		key := make([]byte, round%50)
		_, _ = random.Read(key)
		if got, want := Of(key), int(crc16.Checksum(Tag(key), table))%Count; got != want {
			t.Fatalf("Of(%q) = %d, want %d", key, got, want)
		}
	}
}

func TestTag(t *testing.T) {
	for key, want := range map[string]string{
		"a{b}c": "b", "a{b}{c}": "b", "a{{b}}": "{b", "}a{b}": "b",
		"a{}{b}": "a{}{b}", "a{b": "a{b", "a}b": "a}b", "{": "{",
	} {
		if got := string(Tag([]byte(key))); got != want {
			t.Errorf("Tag(%q) = %q, want %q", key, got, want)
		}
	}
}

func TestSet(t *testing.T) {
	var set Set
	set.AddRange(Range{60, 130})
	set.Add(0)
	set.Add(Count - 1)
	set.Remove(64)
	if got, want := set.String(), "0 60-63 65-130 16383"; got != want {
		t.Errorf("set is %s, want %s", got, want)
	}
	if set.Len() != 72 || len(slices.Collect(set.All())) != 72 || set.Has(64) || !set.Has(65) {
		t.Errorf("wrong members in %v", &set)
	}
	for slot := range set.All() {
		set.Remove(slot)
	}
	if set != (Set{}) {
		t.Errorf("%v is left after removing every slot", &set)
	}
}

func TestRangesAtTheEdgesOfWords(t *testing.T) {
	edges := []int{0, 1, 62, 63, 64, 65, 127, 128, 200, Count - 65, Count - 64, Count - 1}
	for i, first := range edges {
		for _, last := range edges[i:] {
			var whole, single Set
			whole.AddRange(Range{first, last})
			for slot := first; slot <= last; slot++ {
				single.Add(slot)
			}
			if got := whole.Ranges(); whole != single || !slices.Equal(got, []Range{{first, last}}) {
				t.Errorf("%d-%d became %v", first, last, got)
			}
		}
	}
}

func TestSetHasTheBitOrderOfTheBus(t *testing.T) {
	var set Set
	set.Add(77)
	bitmap, err := binary.Append(nil, binary.LittleEndian, set)
	if err != nil || bitmap[77/8] != 1<<(77%8) {
		t.Errorf("bitmap starts %x, error %v", bitmap[:16], err)
	}
}
