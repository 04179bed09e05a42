package planner

// Balancing gives every slot a cost and every shard a goal, and then moves slots only from shards above
// their goal to shards below it, so no slot moves that need not. A slot goes only if that brings both ends
// closer to their goals: one very busy slot stays where it is, and its neighbours leave. Slots are taken in
// runs, first those that touch the receiver's own, so that ranges stay few and long.

import (
	"cmp"
	"math"
	"slices"

	"shoal/internal/topology"
)

// owners gives for each slot the index of its shard.
type owners = [topology.SlotCount]int16

// scale is a balancing in progress.
type scale struct {
	owners owners
	costs  *[topology.SlotCount]float64
	// excess is each shard's load less its goal.
	excess []float64
	// slack is an excess too small to be worth a move.
	slack float64
}

// slackShare is, for measures that vary from slot to slot and moment to moment, how near to its goal a
// shard counts as balanced, as a share of the average load.
const slackShare = 0.01

// balance returns new owners that share the costs out by weight. nil costs count slots, exactly. A shard of
// weight 0 is emptied. With drainOnly, no other shard gives anything up.
func balance(current *owners, costs *[topology.SlotCount]float64, weights []float64, drainOnly bool) *owners {
	s := &scale{owners: *current, costs: costs}
	loads := make([]float64, len(weights))
	for slot, shard := range current {
		loads[shard] += s.cost(slot)
	}
	goals := shareOut(loads, weights, drainOnly)
	if costs == nil {
		roundGoals(goals, loads)
	} else {
		s.slack = slackShare * sum(loads) / float64(len(loads))
	}
	for shard := range loads {
		s.excess = append(s.excess, loads[shard]-goals[shard])
	}

	givers := slices.DeleteFunc(s.neediestFirst(), func(shard int) bool { return s.excess[shard] <= 0 })
	for _, giver := range slices.Backward(givers) {
		for _, receiver := range s.neediestFirst() {
			if min(s.excess[giver], -s.excess[receiver]) > s.slack {
				s.transfer(giver, receiver)
			}
		}
	}
	for giver, weight := range weights {
		if weight == 0 {
			s.empty(giver, weights)
		}
	}
	return &s.owners
}

// shareOut returns each shard's goal. With keepLoads, a shard of some weight that is over its share keeps
// what it has, and the others are filled to one level.
func shareOut(loads, weights []float64, keepLoads bool) []float64 {
	goals, weights, total := make([]float64, len(loads)), slices.Clone(weights), sum(loads)
	for settled := false; !settled; {
		settled = true
		level := total / sum(weights)
		for shard, weight := range weights {
			if weight == 0 {
				continue
			}
			goals[shard] = level * weight
			if keepLoads && loads[shard] > goals[shard] {
				goals[shard], weights[shard], total, settled = loads[shard], 0, total-loads[shard], false
			}
		}
	}
	return goals
}

// roundGoals makes goals whole. The odd slots go first to shards that have them already.
func roundGoals(goals, loads []float64) {
	var uneven []int
	for shard, goal := range goals {
		if goals[shard] = math.Floor(goal + 1e-6); goal-goals[shard] > 1e-6 {
			uneven = append(uneven, shard)
		}
	}
	slices.SortStableFunc(uneven, func(a, b int) int { return cmp.Compare(loads[b]-goals[b], loads[a]-goals[a]) })
	for _, shard := range uneven[:topology.SlotCount-int(sum(goals))] {
		goals[shard]++
	}
}

func (s *scale) cost(slot int) float64 {
	if s.costs == nil {
		return 1
	}
	return s.costs[slot]
}

func (s *scale) neediestFirst() []int {
	shards := make([]int, len(s.excess))
	for shard := range shards {
		shards[shard] = shard
	}
	slices.SortStableFunc(shards, func(a, b int) int { return cmp.Compare(s.excess[a], s.excess[b]) })
	return shards
}

func (s *scale) give(slot, receiver int) {
	s.excess[s.owners[slot]] -= s.cost(slot)
	s.excess[receiver] += s.cost(slot)
	s.owners[slot] = int16(receiver)
}

// transfer moves slots until one of the two shards is at its goal.
func (s *scale) transfer(giver, receiver int) {
	for _, slot := range s.offer(giver, receiver) {
		wanted := min(s.excess[giver], -s.excess[receiver])
		if s.cost(slot) < 2*wanted {
			s.give(slot, receiver)
		} else if wanted <= s.slack {
			return
		}
	}
}

// offer lists the giver's slots in the order in which the receiver should take them: ranges that touch the
// receiver's, from the touching end; then short ranges before long ones, from the top.
func (s *scale) offer(giver, receiver int) []int {
	owns := func(shard, slot int) bool {
		return slot >= 0 && slot < topology.SlotCount && int(s.owners[slot]) == shard
	}
	rank := func(one topology.Range) int {
		if owns(receiver, one.First-1) || owns(receiver, one.Last+1) {
			return one.Last - one.First - topology.SlotCount
		}
		return one.Last - one.First
	}
	ranges := topology.RangesWhere(func(slot int) bool { return owns(giver, slot) })
	slices.SortStableFunc(ranges, func(a, b topology.Range) int { return rank(a) - rank(b) })
	var offered []int
	for _, one := range ranges {
		slots := slices.Collect(topology.Ranges{one}.All())
		if !owns(receiver, one.First-1) {
			slices.Reverse(slots)
		}
		offered = append(offered, slots...)
	}
	return offered
}

// empty hands on the slots that fitted nowhere, each run to the shard that is then furthest below its goal.
func (s *scale) empty(giver int, weights []float64) {
	receiver := -1
	for slot, owner := range s.owners {
		if int(owner) != giver {
			continue
		}
		if receiver < 0 || s.excess[receiver]+s.cost(slot) > s.slack {
			shards := s.neediestFirst()
			receiver = shards[slices.IndexFunc(shards, func(shard int) bool { return weights[shard] > 0 })]
		}
		s.give(slot, receiver)
	}
}

func sum(values []float64) float64 {
	total := 0.0
	for _, value := range values {
		total += value
	}
	return total
}
