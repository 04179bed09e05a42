package planner

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

func (d *draft) failover() error {
	shard, err := d.shard(d.request.Node)
	if err != nil {
		return err
	}
	replica, _ := d.member(d.request.Node)
	if replica.ID == shard.Master.ID {
		var found bool
		if replica, found = bestReplica(shard); !found {
			return refuse("%s has no replica that is up", shard.Master)
		}
		d.request.Node = replica.ID
	}
	d.summarize("Fail over from %s to %s.", shard.Master, replica)
	return d.promote(shard, replica)
}

// A plan's warnings are its record of the risks that were accepted. These words tell two of them.
const (
	lacksCopy   = "has not completed a sync since it started"
	lacksWrites = "lacks, and they would be lost"
)

// CheckHeir returns what would be lost, beyond what the plan was forced to accept, if a replica took over now
// without its master's help. Much may have changed since the plan was made.
func CheckHeir(plan api.Plan, shard *api.Shard, replica api.Node) error {
	warnings := strings.Join(plan.Warnings, "\n")
	switch best, _ := bestReplica(shard); {
	case strings.Contains(warnings, lacksCopy):
	case !replica.HasCopy:
		return fmt.Errorf("%s %s, so the data of %s may be lost", replica, lacksCopy, shard.Master)
	case best.ReplicationOffset > replica.ReplicationOffset && !strings.Contains(warnings, lacksWrites):
		return fmt.Errorf("%s has writes that %s %s", best, replica, lacksWrites)
	}
	return nil
}

func (d *draft) promote(shard *api.Shard, replica api.Node) error {
	master := shard.Master
	best, _ := bestReplica(shard)
	voters, up := countVoters(d.Cluster)
	var err error
	switch {
	case shard.SlotCount == 0:
		return refuse("%s has no slots, so there is nothing to take over", master)
	case !replica.Up():
		return refuse("replica %s is %s", replica, replica.State)
	case master.State == api.NodeLoading:
		return refuseLoading(master)
	case master.Up() && !replica.Synced:
		return refuse("%s is not in sync with %s, and data would be lost: wait for it", replica, master)
	case len(master.OpenSlots) > 0:
		return refuse("%s has a half-moved slot, of which its replica knows nothing: run `shoal ctl repair` first", master)
	case master.Up():
	case !replica.HasCopy:
		err = cmp.Or(checkNoneLoading(shard), d.risk("%s %s, so the data of %s may be lost", replica, lacksCopy, master))
	case best.ReplicationOffset > replica.ReplicationOffset:
		err = d.risk("%s has writes that %s %s", best, replica, lacksWrites)
	default:
		d.warn("%s is %s: writes that it had not yet passed on are lost.", master, master.State)
	}
	withoutVote := !HasQuorum(d.Cluster)
	if err == nil && withoutVote {
		err = d.risk("only %d of %d masters are up, which is no quorum: without their vote, a master that is only cut off goes on taking writes that will be lost", up, voters)
	}
	d.add(api.Step{Kind: api.StepFailover, Node: replica.Ref(), Force: withoutVote}, "Promote %s", replica)
	return err
}

func (d *draft) replaceNode() error {
	dead, err := d.member(d.request.Node)
	if err != nil {
		return err
	}
	if dead.State == api.NodeUp || dead.State == api.NodeLoading {
		return refuse("%s is not dead: add a replica, fail over if need be, and then remove it", dead)
	}
	shard := d.Cluster.ShardOf(dead.ID)
	leads := shard != nil && shard.Master.ID == dead.ID && (shard.SlotCount > 0 || len(shard.Replicas) > 0)
	if leads && (shard.SlotCount == 0 || !slices.ContainsFunc(shard.Replicas, api.Node.Up)) {
		return d.replaceShard(shard)
	}
	if err := d.checkNoOpenSlots(dead); err != nil {
		return err
	}
	switch {
	case leads:
		heir, _ := bestReplica(shard)
		if err := d.promote(shard, heir); err != nil {
			return err
		}
		others := slices.DeleteFunc(slices.Clone(shard.Replicas), func(replica api.Node) bool { return replica.ID == heir.ID })
		shard = &api.Shard{Master: heir, Replicas: others}
	case d.request.Shard != "":
		if shard, err = d.shard(d.request.Shard); err != nil {
			return err
		}
	case shard != nil && shard.Master.ID == dead.ID:
		shard = nil // A master that was failed over: the bus no longer says which shard was its own.
	}
	replica, err := d.addReplicaTo(shard)
	if err != nil {
		return err
	}
	d.summarize("Replace %s with %s.", dead, replica)
	return d.forget(false, dead)
}

// replaceShard gives the place of a dead master that has no heir to an empty node.
func (d *draft) replaceShard(shard *api.Shard) error {
	dead := shard.Master
	if err := checkNoneLoading(shard); err != nil {
		return err
	}
	importers := d.importersFrom(shard)
	if err := d.checkNoOpenSlots(dead, slices.Collect(maps.Keys(importers))...); err != nil {
		return err
	}
	nodes, err := d.newcomers(1, apartFrom(nil))
	if err != nil {
		return err
	}
	if shard.SlotCount > 0 {
		if err := d.risk("%s has no replica that is up, so all the data of its %d slots would be lost", dead, shard.SlotCount); err != nil {
			return err
		}
	}
	d.summarize("Replace %s with %s, which starts empty.", dead, nodes[0])
	d.join(nodes[0])
	gone := []api.Node{dead}
	for _, replica := range shard.Replicas {
		if replica.Up() {
			d.replicate(replica, nodes, nil)
		} else {
			gone = append(gone, replica)
		}
	}
	if err := d.forget(true, gone...); err != nil {
		return err
	}
	for _, other := range d.Cluster.Shards {
		if slots := topology.RangesWhere(func(slot int) bool { return importers[slot] == other.Master.ID }); len(slots) > 0 {
			d.add(api.Step{Kind: api.StepAssign, Node: other.Master.Ref(), Slots: slots}, "Give slots %s to %s, which has some of their keys", slots, other.Master)
		}
	}
	if slots := topology.RangesWhere(func(slot int) bool { return shard.Slots.Contains(slot) && importers[slot] == "" }); len(slots) > 0 {
		d.add(api.Step{Kind: api.StepAssign, Node: nodes[0].Ref(), Slots: slots}, "Give %d slots to %s", slots.Count(), nodes[0])
	}
	return nil
}

// importersFrom returns, for each slot that is half moved out of shard, the ID of the master that it was going to.
func (d *draft) importersFrom(shard *api.Shard) map[int]string {
	importers := map[int]string{}
	for _, other := range d.Cluster.Shards {
		for _, open := range other.Master.OpenSlots {
			if open.Importing && shard.Slots.Contains(open.Slot) && other.Master.Up() {
				importers[open.Slot] = other.Master.ID
			}
		}
	}
	return importers
}

// checkNoneLoading comes before a shard's data is given up. A replica that is loading may have it, so --force is
// not to be suggested.
func checkNoneLoading(shard *api.Shard) error {
	if index := slices.IndexFunc(shard.Replicas, func(replica api.Node) bool { return replica.State == api.NodeLoading }); index >= 0 {
		return refuseLoading(shard.Replicas[index])
	}
	return nil
}

// repair gives an owner to the slots that have none, and ends every unfinished classic migration.
func (d *draft) repair() error {
	if err := d.assignOrphans(); err != nil {
		return err
	}
	open := map[int]bool{}
	for _, node := range d.Cluster.Nodes() {
		for _, mark := range node.OpenSlots {
			open[mark.Slot] = true
		}
	}
	closing := map[*api.Shard]topology.Ranges{}
	for _, slot := range slices.Sorted(maps.Keys(open)) {
		shard, err := d.finalOwner(slot)
		if err != nil {
			return err
		}
		closing[shard] = closing[shard].Append(slot)
	}
	for index, shard := range d.Cluster.Shards {
		if slots := closing[&d.Cluster.Shards[index]]; len(slots) > 0 {
			d.add(api.Step{Kind: api.StepClose, Nodes: refs(shard.Nodes()...), Slots: slots}, "Gather the keys of slots %s on %s", slots, shard.Master)
		}
	}
	d.summarize("Repair the slots that are half moved or have no owner.")
	if len(d.plan.Steps) == 0 {
		d.summarize("Every slot has one owner, and none is half moved.")
	}
	return nil
}

// finalOwner decides where a half-moved slot ends: on the target if its owner is sending it there, and
// otherwise where it is.
func (d *draft) finalOwner(slot int) (*api.Shard, error) {
	owner := d.Cluster.Owner(slot)
	if owner == nil {
		return d.heirOf(slot), nil
	}
	if !owner.Master.Up() {
		return nil, refuse("slot %d is half moved and its owner %s is %s: bring it back, fail over or replace it first", slot, owner.Master, owner.Master.State)
	}
	for _, mark := range owner.Master.OpenSlots {
		target := d.Cluster.ShardOf(mark.Peer)
		switch {
		case mark.Slot != slot || mark.Importing || target == nil:
		case target.Master.Up():
			return target, nil
		case target.Master.State == api.NodeLoading:
			return nil, refuseLoading(target.Master)
		default:
			return owner, d.risk("keys of slot %d that have reached %s, which is %s, would be lost unless a replica that took over has them", slot, target.Master, target.Master.State)
		}
	}
	return owner, nil
}

func (d *draft) assignOrphans() error {
	orphans := d.Cluster.Unassigned()
	if len(orphans) == 0 {
		return nil
	}
	// A master that does not answer may own slots of which the others have not heard.
	for _, shard := range d.Cluster.Shards {
		if !shard.Master.Up() {
			return refuse("slots %s have no owner, but master %s is %s and may hold them: bring it back or forget it first", orphans, shard.Master, shard.Master.State)
		}
	}
	taking := map[*api.Shard]topology.Ranges{}
	for slot := range orphans.All() {
		heir := d.heirOf(slot)
		taking[heir] = taking[heir].Append(slot)
	}
	for index, shard := range d.Cluster.Shards {
		if slots := taking[&d.Cluster.Shards[index]]; len(slots) > 0 {
			d.add(api.Step{Kind: api.StepAssign, Node: shard.Master.Ref(), Slots: slots}, "Give slots %s to %s", slots, shard.Master)
		}
	}
	return nil
}

// heirOf returns the shard that should take a slot with no owner: one that still has its keys, or else the
// one with the fewest slots.
func (d *draft) heirOf(slot int) *api.Shard {
	if holder := d.Cluster.ShardOf(d.Holders[slot]); holder != nil {
		return holder
	}
	smallest := slices.MinFunc(d.Cluster.Shards, func(a, b api.Shard) int { return a.SlotCount - b.SlotCount })
	return d.Cluster.ShardOf(smallest.Master.ID)
}
