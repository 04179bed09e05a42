package observer

import (
	"fmt"
	"slices"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// Changes tells, as events, what happened between two slot tables.
func Changes(before, after *topology.Table) []api.Event {
	var events []api.Event
	add := func(kind, format string, args ...any) {
		events = append(events, api.Event{Kind: kind, Message: fmt.Sprintf(format, args...)})
	}
	if len(before.Shards) == 0 {
		add("cluster-found", "Published the slot table of a cluster of %s.", plural(len(after.Nodes()), "node", "nodes"))
		return events
	}

	gone := map[string]topology.Node{}
	for _, node := range before.Nodes() {
		gone[node.ID] = node
	}
	for _, node := range after.Nodes() {
		old, known := gone[node.ID]
		delete(gone, node.ID)
		switch {
		case !known:
			add("node-joined", "Node %s joined.", node.Addr)
		case node.Failed && !old.Failed:
			add("node-failed", "Node %s failed.", node.Addr)
		case old.Failed && !node.Failed:
			add("node-recovered", "Node %s is back.", node.Addr)
		case old.Addr != node.Addr:
			add("node-moved", "Node %s is now at %s.", old.Addr, node.Addr)
		}
	}

	oldOwners := before.Owners()
	for _, shard := range after.Shards {
		gained := map[int16]topology.Ranges{}
		for slot := range shard.Slots.All() {
			gained[oldOwners[slot]] = gained[oldOwners[slot]].Append(slot)
		}
		for index, old := range before.Shards {
			slots := gained[int16(index)]
			switch {
			case len(slots) == 0 || old.Master.ID == shard.Master.ID:
			case slices.ContainsFunc(old.Replicas, func(replica topology.Node) bool { return replica.ID == shard.Master.ID }):
				add("failover", "Replica %s took over from %s.", shard.Master.Addr, old.Master.Addr)
			default:
				add("migration", "%s moved from %s to %s: %s.", plural(slots.Count(), "slot", "slots"), old.Master.Addr, shard.Master.Addr, slots)
			}
		}
	}
	for _, node := range before.Nodes() {
		if _, left := gone[node.ID]; left {
			add("node-left", "Node %s left.", node.Addr)
		}
	}
	return events
}
