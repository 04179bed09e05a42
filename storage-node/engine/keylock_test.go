package engine

import (
	"math/rand/v2"
	"slices"
	"testing"
)

// Random claims come, give up and go. No key has two holders, no claim is granted
// ahead of an earlier one for the same key, and none waits with nothing in its way.
func TestKeyLocksAreExclusiveFairAndLive(t *testing.T) {
	type attempt struct {
		claim
		keys           [][]byte
		whole, granted bool
	}
	clash := func(a, b *attempt) bool {
		return a.whole || b.whole || slices.ContainsFunc(a.keys, func(key []byte) bool {
			return slices.ContainsFunc(b.keys, func(other []byte) bool { return key[0] == other[0] })
		})
	}
	var table keyLocks
	var live []*attempt // in order of arrival
	random := rand.New(rand.NewPCG(1, 2))
	for step := 0; step < 20_000 || len(live) > 0; step++ {
		if step < 20_000 && random.IntN(12) >= len(live) {
			a := &attempt{whole: random.IntN(20) == 0}
			for i := random.IntN(3); i >= 0 && !a.whole; i-- {
				a.keys = append(a.keys, []byte{byte('a' + random.IntN(8))})
			}
			a.granted = table.request(&a.claim, slices.Values(a.keys), a.whole, false, func() { a.granted = true })
			live = append(live, a)
		} else {
			at := random.IntN(len(live))
			table.passOn(table.withdraw(&live[at].claim, true))
			live = slices.Delete(live, at, at+1)
		}
		for i, a := range live {
			if blocked := slices.ContainsFunc(live[:i], func(earlier *attempt) bool { return clash(a, earlier) }); a.granted == blocked {
				t.Fatalf("step %d: the claim for %q (whole: %v) is granted: %v, with an earlier one in its way: %v", step, a.keys, a.whole, a.granted, blocked)
			}
		}
	}
	if len(table.byKey)+len(table.claims)+len(table.wholes) > 0 || table.stripes.Load() != 0 {
		t.Errorf("left behind: keys %v, %d claims, stripes %x", table.byKey, len(table.claims), table.stripes.Load())
	}
}
