package planner

import (
	"slices"

	"shoal/dashboard/api"
)

// forget adds the step that takes nodes out of the cluster. With force they may still own slots.
func (d *draft) forget(force bool, nodes ...api.Node) error {
	for _, node := range nodes {
		if node.State == api.NodeLoading {
			return refuseLoading(node)
		}
	}
	for _, member := range d.Cluster.Nodes() {
		if member.State == api.NodeFailed && !slices.Contains(refs(nodes...), member.Ref()) {
			d.warn("%s is down and will still remember %s. If it returns, forget that again.", member, list(nodes...))
		}
	}
	d.add(api.Step{Kind: api.StepForget, Nodes: refs(nodes...), Force: force}, "Take %s out of the cluster", list(nodes...))
	return nil
}

func (d *draft) removeShard() error {
	if err := d.drainShard(); err != nil {
		return err
	}
	shard, _ := d.shard(d.request.Shard)
	if len(d.Cluster.Shards) == 1 {
		return refuse("the shard of %s is the only one", shard.Master)
	}
	if index := indexOf(d.Cluster.Shards, shard.Master.ID); shard.SlotCount > 0 && (len(d.plan.Balance) == 0 || d.plan.Balance[index].After.Slots > 0) {
		return api.Errorf(api.Conflict, "the moves would leave slots on %s: preview again", shard.Master)
	}
	if err := d.checkNoOpenSlots(shard.Master); err != nil {
		return err
	}
	d.summarize("Remove the shard of %s. Its nodes are left running, empty.", shard.Master)
	return d.forget(false, shard.Nodes()...)
}

func (d *draft) removeReplica() error {
	node, err := d.member(d.request.Node)
	if err != nil {
		return err
	}
	if indexOf(d.Cluster.Shards, node.ID) >= 0 {
		return refuse("%s is a master: fail over first, or remove its shard", node)
	}
	return d.forgetNode()
}

func (d *draft) forgetNode() error {
	node, err := d.member(d.request.Node)
	if err != nil {
		return err
	}
	switch shard := d.Cluster.ShardOf(node.ID); {
	case shard == nil:
	case shard.Master.ID == node.ID && shard.SlotCount > 0:
		return refuse("%s owns %d slots, whose data would be lost: fail over, remove its shard, or replace it if it is dead", node, shard.SlotCount)
	case shard.Master.ID == node.ID && len(shard.Replicas) > 0:
		return refuse("%s has replicas, which cannot forget their master: remove its shard instead", node)
	case shard.Master.ID != node.ID:
		if err := d.checkNotLastCopy(shard, node); err != nil {
			return err
		}
	}
	if err := d.checkNoOpenSlots(node); err != nil {
		return err
	}
	d.summarize("Forget %s.", node)
	if node.Up() {
		d.summarize("Remove %s. It is left running, empty.", node)
	}
	return d.forget(false, node)
}

// checkNotLastCopy refuses to drop a replica that may have keys which its master cannot give.
func (d *draft) checkNotLastCopy(shard *api.Shard, replica api.Node) error {
	master := shard.Master
	switch {
	case !master.Up() && shard.SlotCount == 0:
		return d.checkNoOpenSlots(master)
	case !master.Up():
		return refuse("master %s is %s, so %s may hold the last copy of its data: fail over first", master, master.State, replica)
	case shard.SlotCount == 0:
		return nil
	case len(shard.Replicas) == 1:
		d.warn("The shard of %s is left without a replica.", master)
	}
	if replica.HasCopy && !replica.Synced && replica.Keys > master.Keys {
		return d.risk("%s is not in sync with %s and has more keys, of which it may hold the last copy", replica, master)
	}
	return nil
}

// checkNoOpenSlots refuses to drop a node that may hold keys of a half-moved slot, other than the excepted.
func (d *draft) checkNoOpenSlots(leaving api.Node, excepted ...int) error {
	for _, node := range d.Cluster.Nodes() {
		for _, open := range node.OpenSlots {
			if (node.ID == leaving.ID || open.Peer == leaving.ID) && !slices.Contains(excepted, open.Slot) {
				return refuse("%s may hold keys of slot %d, which is half moved: run `shoal ctl repair` first", leaving, open.Slot)
			}
		}
	}
	return nil
}
