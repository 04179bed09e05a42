package planner

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"shoal/internal/topology"
)

// world is a random cluster to balance.
type world struct {
	owners  owners
	weights []float64
	costs   *[topology.SlotCount]float64
}

func eachWorld(t *testing.T, withCosts bool, check func(t *testing.T, w world)) {
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		w := world{weights: make([]float64, 1+random.IntN(12))}
		for shard := range w.weights {
			w.weights[shard] = []float64{1, 1, 1, 2, 0.3, 0}[random.IntN(6)]
		}
		w.weights[random.IntN(len(w.weights))] = 1
		for slot := 0; slot < topology.SlotCount; {
			shard := int16(random.IntN(len(w.weights)))
			for end := min(topology.SlotCount, slot+1+random.IntN(6000)); slot < end; slot++ {
				w.owners[slot] = shard
			}
		}
		if withCosts {
			w.costs = new([topology.SlotCount]float64)
			for slot := range w.costs {
				w.costs[slot] = 0.01 + random.ExpFloat64()
			}
			for range random.IntN(4) {
				w.costs[random.IntN(topology.SlotCount)] = float64(random.IntN(20000) + 1)
			}
		}
		if check(t, w); t.Failed() {
			t.Fatalf("seed %d", seed)
		}
	}
}

// excess returns each shard's load less its fair share.
func (w world) excess(assignment *owners) []float64 {
	loads := make([]float64, len(w.weights))
	for slot, shard := range assignment {
		loads[shard] += (&scale{costs: w.costs}).cost(slot)
	}
	total := sum(loads)
	for shard := range loads {
		loads[shard] -= total * w.weights[shard] / sum(w.weights)
	}
	return loads
}

func runs(assignment *owners) int { return len(slices.Compact(slices.Clone(assignment[:]))) }

func TestBalanceBySlotsIsExactMinimalAndContiguous(t *testing.T) {
	eachWorld(t, false, func(t *testing.T, w world) {
		next := balance(&w.owners, nil, w.weights, false)
		for shard, excess := range w.excess(next) {
			if math.Abs(excess) >= 1 {
				t.Errorf("shard %d is %.1f slots off its share", shard, excess)
			}
		}
		gave, took := map[int16]bool{}, map[int16]bool{}
		for slot := range next {
			if next[slot] != w.owners[slot] {
				gave[w.owners[slot]], took[next[slot]] = true, true
			}
		}
		for shard := range gave {
			if took[shard] {
				t.Errorf("shard %d both gives and takes, so less could have moved", shard)
			}
		}
		if before, after := runs(&w.owners), runs(next); after > before+len(w.weights)-1 {
			t.Errorf("%d ranges became %d, with %d shards", before, after, len(w.weights))
		}
		if *balance(next, nil, w.weights, false) != *next {
			t.Error("a second balance moves more")
		}
	})
}

func TestBalanceByCostComesAsCloseAsTheBiggestSlotAllows(t *testing.T) {
	eachWorld(t, true, func(t *testing.T, w world) {
		next := balance(&w.owners, w.costs, w.weights, false)
		allowed := slices.Max(w.costs[:]) + slackShare*sum(w.costs[:])
		for shard, excess := range w.excess(next) {
			if excess > allowed {
				t.Errorf("shard %d is %.0f over its share, and %.0f would be fair", shard, excess, allowed)
			}
		}
		for slot, shard := range next {
			if w.weights[shard] == 0 {
				t.Fatalf("slot %d is on a shard of weight 0", slot)
			}
		}
		if before, after := w.excess(&w.owners), w.excess(next); !slices.Contains(w.weights, 0) && slices.Max(after) > slices.Max(before)+1e-6 {
			t.Errorf("the fullest shard went from %.0f over to %.0f", slices.Max(before), slices.Max(after))
		}
		if before, after := runs(&w.owners), runs(next); after > before+4*len(w.weights)+6 {
			t.Errorf("%d ranges became %d, with %d shards", before, after, len(w.weights))
		}
	})
}

func TestDrainMovesOnlyTheDrainedSlots(t *testing.T) {
	for _, withCosts := range []bool{false, true} {
		eachWorld(t, withCosts, func(t *testing.T, w world) {
			for slot, shard := range balance(&w.owners, w.costs, w.weights, true) {
				if drained := w.weights[w.owners[slot]] == 0; drained == (shard == w.owners[slot]) || w.weights[shard] == 0 {
					t.Fatalf("slot %d goes from shard %d to %d, with weights %v", slot, w.owners[slot], shard, w.weights)
				}
			}
		})
	}
}

func TestOneBusySlotStaysAndItsNeighboursLeave(t *testing.T) {
	var current owners
	costs := new([topology.SlotCount]float64)
	for slot := range current {
		current[slot], costs[slot] = int16(slot*2/topology.SlotCount), 1
	}
	costs[100] = 1e5
	next := balance(&current, costs, []float64{1, 1}, false)
	if kept := topology.RangesWhere(func(slot int) bool { return next[slot] == 0 }); kept.String() != "100" {
		t.Errorf("the busy shard keeps %s", kept)
	}
}
