package importer

import (
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestLedgerAgreesWithAMapAsItGrowsAndShrinks(t *testing.T) {
	l, err := newLedger()
	if err != nil {
		t.Fatal(err)
	}
	defer l.close()
	random, model := rand.New(rand.NewPCG(1, 2)), map[int]uint16{}
	for range 600_000 {
		number := random.IntN(3 * firstCapacity)
		name := l.fingerprint(uint64(number%2), number/2%2, []byte(strconv.Itoa(number/4)))
		if got := l.get(name); got != model[number] {
			t.Fatalf("entry %d is %d, want %d", number, got, model[number])
		}
		if random.IntN(3) == 0 {
			l.remove(name)
			delete(model, number)
			continue
		}
		model[number] = uint16(1 + random.IntN(valueMask))
		if err := l.set(name, model[number]); err != nil {
			t.Fatal(err)
		}
	}
	if l.count != uint64(len(model)) || l.capacity() == firstCapacity {
		t.Errorf("%d entries in room for %d, want %d", l.count, l.capacity(), len(model))
	}
}
