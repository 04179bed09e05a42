package planner

import (
	"maps"
	"slices"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// emptySlotShare is the part of the average slot's cost that even an empty slot has, so that slots which
// hold nothing yet are spread too.
const emptySlotShare = 0.01

func (d *draft) rebalance() error {
	shards := d.Cluster.Shards
	weights := evenWeights(shards)
	for _, name := range slices.Sorted(maps.Keys(d.request.Weights)) {
		shard, err := d.shard(name)
		if err != nil {
			return err
		}
		weights[indexOf(shards, shard.Master.ID)] = d.request.Weights[name]
	}
	if err := d.balance(shards, weights, false); err != nil {
		return err
	}
	d.summarize("Rebalance %d shards by %s.", len(shards), d.measure())
	if len(d.plan.Steps) == 0 {
		d.summarize("The shards are already balanced by %s.", d.measure())
	}
	return nil
}

// evenWeights gives every shard the same share, except one with no slots whose master is down.
func evenWeights(shards []api.Shard) []float64 {
	weights := make([]float64, len(shards))
	for index, shard := range shards {
		if shard.SlotCount > 0 || shard.Master.Up() {
			weights[index] = 1
		}
	}
	return weights
}

func (d *draft) drainShard() error {
	leaving, err := d.shard(d.request.Shard)
	if err != nil {
		return err
	}
	d.summarize("Move every slot off %s.", leaving.Master)
	if leaving.SlotCount == 0 {
		d.summarize("%s has no slots.", leaving.Master)
		return nil
	}
	shards := d.Cluster.Shards
	weights := evenWeights(shards)
	voters, _ := countVoters(d.Cluster)
	for index, shard := range shards {
		// A shard that is empty may have been drained on purpose: it is filled only if there is no other.
		if shard.Master.ID == leaving.Master.ID || shard.SlotCount == 0 && voters > 1 {
			weights[index] = 0
		}
	}
	return d.balance(shards, weights, true)
}

func (d *draft) moveSlots() error {
	target, err := d.shard(d.request.Shard)
	if err != nil {
		return err
	}
	slots, _ := topology.ParseRanges(d.request.Slots)
	err = d.reshard(d.Cluster.Shards, func(current *owners) *owners {
		next, index := *current, indexOf(d.Cluster.Shards, target.Master.ID)
		for slot := range slots.All() {
			next[slot] = int16(index)
		}
		return &next
	})
	d.summarize("Move slots %s to %s.", slots, target.Master)
	if len(d.plan.Steps) == 0 {
		d.summarize("%s already owns slots %s.", target.Master, slots)
	}
	return err
}

func (d *draft) balance(shards []api.Shard, weights []float64, drainOnly bool) error {
	if sum(weights) == 0 {
		return refuse("no shard would be left to take the slots: add one first")
	}
	for _, shard := range shards {
		if shard.SlotCount > 0 && !shard.Master.Up() {
			return refuse("master %s is %s: bring it back, fail over or replace it first", shard.Master, shard.Master.State)
		}
	}
	if d.measure() == api.ByTraffic && d.Slots.Estimated {
		return refuse("stock Redis nodes do not count traffic by slot: balance by slots, keys or memory")
	}
	return d.reshard(shards, func(current *owners) *owners { return balance(current, d.costs(), weights, drainOnly) })
}

// costs returns each slot's cost by the request's measure, or nil where slots are simply to be counted.
func (d *draft) costs() *[topology.SlotCount]float64 {
	var costs [topology.SlotCount]float64
	for slot, load := range d.loads {
		switch d.measure() {
		case api.ByKeys:
			costs[slot] = float64(load.Keys)
		case api.ByMemory:
			costs[slot] = float64(load.Bytes)
		case api.ByTraffic:
			costs[slot] = load.OperationsPerSecond
		}
	}
	least := emptySlotShare * sum(costs[:]) / topology.SlotCount
	if least == 0 {
		if d.measure() != api.BySlots {
			d.warn("There is nothing to measure for %s, so slots are counted instead.", d.measure())
		}
		return nil
	}
	for slot := range costs {
		costs[slot] += least
	}
	return &costs
}

// reshard adds the steps that take the slots to the owners that decide returns, or that a preview decided.
func (d *draft) reshard(shards []api.Shard, decide func(current *owners) *owners) error {
	current, err := d.currentOwners()
	if err != nil {
		return err
	}
	var next *owners
	if len(d.request.Moves) == 0 {
		next = decide(current)
	} else if next, err = applyMoves(shards, current, d.request.Moves); err != nil {
		return err
	}

	moves := map[[2]int16]topology.Ranges{}
	for slot := range current {
		if pair := [2]int16{current[slot], next[slot]}; pair[0] != pair[1] {
			moves[pair] = moves[pair].Append(slot)
		}
	}
	d.request.Moves = nil
	for _, pair := range slices.SortedFunc(maps.Keys(moves), func(a, b [2]int16) int { return slices.Compare(a[:], b[:]) }) {
		if err := d.addMove(shards[pair[0]], shards[pair[1]], moves[pair]); err != nil {
			return err
		}
	}
	if len(moves) == 0 {
		return nil
	}
	for index, shard := range shards {
		after := topology.RangesWhere(func(slot int) bool { return int(next[slot]) == index })
		d.plan.Balance = append(d.plan.Balance, api.Balance{Master: shard.Master.Ref(), Before: d.share(shard.Slots), After: d.share(after)})
	}
	return d.checkOutcome(shards)
}

func (d *draft) currentOwners() (*owners, error) {
	for _, node := range d.Cluster.Nodes() {
		if len(node.OpenSlots) > 0 {
			return nil, refuse("slot %d is in an unfinished migration on %s: run `shoal ctl repair` first", node.OpenSlots[0].Slot, node)
		}
	}
	var current owners
	assigned := 0
	for index, shard := range d.Cluster.Shards {
		assigned += shard.SlotCount
		for slot := range shard.Slots.All() {
			current[slot] = int16(index)
		}
	}
	if assigned < topology.SlotCount {
		return nil, refuse("%d slots have no owner: run `shoal ctl repair` first", topology.SlotCount-assigned)
	}
	return &current, nil
}

func applyMoves(shards []api.Shard, current *owners, moves []api.Move) (*owners, error) {
	next := *current
	for _, move := range moves {
		from, to := indexOf(shards, move.From), indexOf(shards, move.To)
		for slot := range move.Slots.All() {
			if to < 0 || int(current[slot]) != from {
				return nil, api.Errorf(api.Conflict, "the cluster has changed since the preview, at slot %d: preview again", slot)
			}
			next[slot] = int16(to)
		}
	}
	return &next, nil
}

func (d *draft) addMove(from, to api.Shard, slots topology.Ranges) error {
	for _, master := range []api.Node{from.Master, to.Master} {
		if !master.Up() {
			return refuse("master %s is %s, so slots cannot move from or to it", master, master.State)
		}
	}
	stock := slices.ContainsFunc(to.Nodes(), func(node api.Node) bool { return node.Server == "redis" })
	if from.Master.KeysOutsideDB0 > 0 && (stock || !from.Master.Streams || !to.Master.Streams) {
		return refuse("%s has keys outside database 0, which would be lost on the way to the shard of %s: stock Redis Cluster has only that one", from.Master, to.Master)
	}
	total := d.share(slots).Amount
	d.plan.Total = d.plan.Total.Plus(total)
	d.request.Moves = append(d.request.Moves, api.Move{From: from.Master.ID, To: to.Master.ID, Slots: slots})
	d.add(api.Step{Kind: api.StepMove, Node: from.Master.Ref(), Nodes: refs(to.Nodes()...), Slots: slots, Total: total},
		"Move %d slots from %s to %s", total.Slots, from.Master, to.Master)
	return nil
}

// checkOutcome refuses a balance that overfills a master or leaves too few to hold an election.
func (d *draft) checkOutcome(shards []api.Shard) error {
	voters, up := 0, 0
	for index, shard := range shards {
		change, master := d.plan.Balance[index], shard.Master
		growth := change.After.Bytes - change.Before.Bytes
		if growth > 0 && master.MaxMemoryBytes > 0 && master.MemoryBytes+growth > master.MaxMemoryBytes {
			if err := d.risk("%s would need %d bytes and its maxmemory is %d, so it would refuse or evict keys", master, master.MemoryBytes+growth, master.MaxMemoryBytes); err != nil {
				return err
			}
		}
		if change.After.Slots > 0 {
			voters++
			if master.Up() {
				up++
			}
		}
	}
	if 2*up <= voters {
		return refuse("only %d of the %d masters left with slots would be up, which is no quorum: mend the others first", up, voters)
	}
	if before, _ := countVoters(d.Cluster); voters < 3 && voters < before {
		return d.risk("only %d of %d masters would keep slots, and with fewer than 3 the death of one leaves no quorum to elect a replica", voters, before)
	}
	return nil
}

func (d *draft) share(slots topology.Ranges) api.Share {
	share := api.Share{Ranges: append(topology.Ranges{}, slots...)}
	for slot := range slots.All() {
		share.Amount = share.Plus(api.Amount{Slots: 1, Keys: d.loads[slot].Keys, Bytes: d.loads[slot].Bytes})
		share.OperationsPerSecond += d.loads[slot].OperationsPerSecond
	}
	return share
}

func indexOf(shards []api.Shard, masterID string) int {
	return slices.IndexFunc(shards, func(shard api.Shard) bool { return shard.Master.ID == masterID })
}
