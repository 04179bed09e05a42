package observer

// Nodes disagree, for a while after every change, and an address may have passed to a stranger. So a node
// counts by its ID, never by its address. Membership spreads from the node that most others know, which
// leaves out one that has been forgotten or reset. A member that answers is believed about itself; about a
// silent one, the peer that has seen its highest epoch is believed. Rival claims go to the higher epoch.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

// survey is the raw result of asking addresses.
type survey struct {
	seeds     []string
	pointedAt []string                 // The seeds and the introduced addresses: where a cluster may be adopted from.
	reports   map[string]*nodes.Report // By address.
	failures  map[string]error         // By address.
}

func (s *survey) asked(address string) bool {
	return address == "" || s.reports[address] != nil || s.failures[address] != nil
}

// byID returns one report for each node. Of two addresses for one node, the one that its peers use wins.
func (s *survey) byID() (reports map[string]*nodes.Report, knownBy map[string]int) {
	reports, knownBy = map[string]*nodes.Report{}, map[string]int{}
	listedAt := map[api.NodeRef]bool{}
	for _, report := range s.reports {
		for _, member := range report.Members {
			if !member.Myself {
				knownBy[member.ID]++
				listedAt[api.NodeRef{ID: member.ID, Addr: member.Addr}] = true
			}
		}
	}
	for _, report := range sortedReports(s.reports) {
		if id := report.Self.ID; reports[id] == nil || listedAt[api.NodeRef{ID: id, Addr: report.Addr}] {
			reports[id] = report
		}
	}
	return reports, knownBy
}

// members returns the reports of our cluster's nodes by ID, and whether that cluster replaces the known one.
func (s *survey) members(published, previous *topology.Table) (members map[string]*nodes.Report, replaces bool) {
	known := cmp.Or(published, previous).Nodes()
	reports, knownBy := s.byID()
	candidates := slices.DeleteFunc(sortedReports(reports), (*nodes.Report).Alone)
	ours := slices.DeleteFunc(slices.Clone(candidates), func(report *nodes.Report) bool {
		return !slices.ContainsFunc(known, func(node topology.Node) bool { return report.Members[node.ID].ID != "" })
	})
	if len(ours) == 0 {
		// A cluster that is merely down is not given up for another. One whose every address has
		// been taken by strangers is gone.
		replaces = len(known) > 0 && !slices.ContainsFunc(known, func(node topology.Node) bool { return s.reports[node.Addr] == nil })
		if len(known) > 0 && !replaces {
			return nil, false
		}
		ours = slices.DeleteFunc(candidates, func(report *nodes.Report) bool { return !slices.Contains(s.pointedAt, report.Addr) })
	}
	if len(ours) == 0 {
		return nil, replaces
	}
	anchor := slices.MaxFunc(ours, func(a, b *nodes.Report) int {
		return cmp.Or(cmp.Compare(knownBy[a.Self.ID], knownBy[b.Self.ID]), cmp.Compare(a.Self.Slots.Count(), b.Self.Slots.Count()))
	})
	members = map[string]*nodes.Report{anchor.Self.ID: anchor}
	for queue := []*nodes.Report{anchor}; len(queue) > 0; queue = queue[1:] {
		for id := range queue[0].Members {
			if members[id] == nil && reports[id] != nil {
				members[id] = reports[id]
				queue = append(queue, reports[id])
			}
		}
	}
	return members, replaces
}

// merge adds a survey up to an observation. published is nil if etcd has no table.
func merge(found survey, published, previous *topology.Table) *Observation {
	reports, replaces := found.members(published, previous)
	known := cmp.Or(published, previous)
	members := mergeMembers(reports)
	if len(reports) == 0 && !replaces {
		members = remembered(known)
	}
	for _, node := range slices.Concat(previous.Nodes(), known.Nodes()) {
		if member, ok := members[node.ID]; ok && reports[node.ID] == nil {
			member.Zone, member.Addr = cmp.Or(member.Zone, node.Zone), cmp.Or(member.Addr, node.Addr)
			members[node.ID] = member
		}
	}
	observation := &Observation{
		Table:      topology.FromMembers(slices.Collect(maps.Values(members))),
		Reports:    reports,
		Replaces:   replaces,
		superseded: make(chan struct{}),
	}
	observation.describe(found, members)
	observation.diagnose(found)
	return observation
}

func mergeMembers(reports map[string]*nodes.Report) map[string]topology.Member {
	members := map[string]topology.Member{}
	peers, accusers := map[string]int{}, map[string]int{}
	for _, report := range sortedReports(reports) {
		for id, member := range report.Members {
			if member.Myself {
				continue
			}
			peers[id]++
			if member.Failed {
				accusers[id]++
			}
			if best, ok := members[id]; !ok || member.Epoch > best.Epoch {
				members[id] = member
			}
		}
	}
	for id, report := range reports {
		self := report.Self
		self.Addr, self.Zone = report.Addr, report.Info["zone"]
		members[id] = self
	}
	for id, member := range members {
		member.Failed = 2*accusers[id] > peers[id]
		// Just after a failover, a replica may still name the old master, which is now a replica too.
		if master := members[member.MasterID]; member.Replica && master.Replica {
			member.MasterID = master.MasterID
		}
		members[id] = member
	}
	return members
}

// remembered stands in for the reports of a cluster of which no node answers.
func remembered(table *topology.Table) map[string]topology.Member {
	members := map[string]topology.Member{}
	for _, shard := range table.Shards {
		members[shard.Master.ID] = topology.Member{Node: shard.Master, Epoch: shard.Epoch, Slots: shard.Slots}
		for _, replica := range shard.Replicas {
			members[replica.ID] = topology.Member{Node: replica, Replica: true, MasterID: shard.Master.ID}
		}
	}
	return members
}

// describe fills in the shards, the unattached replicas and the spares.
func (o *Observation) describe(found survey, members map[string]topology.Member) {
	cluster := &o.Cluster
	cluster.Shards, cluster.Unattached, cluster.Spares = []api.Shard{}, []api.Node{}, []api.Node{}
	placed := map[string]bool{}
	for _, shard := range o.Table.Shards {
		described := api.Shard{
			Master:    o.describeNode(found, shard.Master),
			Replicas:  []api.Node{},
			Slots:     append(topology.Ranges{}, shard.Slots...),
			SlotCount: shard.Slots.Count(),
			Epoch:     shard.Epoch,
		}
		placed[shard.Master.ID] = true
		for _, replica := range shard.Replicas {
			node := o.describeNode(found, replica)
			if node.Synced {
				node.LagBytes = max(0, described.Master.ReplicationOffset-node.ReplicationOffset)
			}
			described.Replicas = append(described.Replicas, node)
			placed[replica.ID] = true
		}
		cluster.Shards = append(cluster.Shards, described)
	}
	for _, id := range slices.Sorted(maps.Keys(members)) {
		if !placed[id] {
			cluster.Unattached = append(cluster.Unattached, o.describeNode(found, members[id].Node))
		}
	}
	reports, _ := found.byID()
	for _, report := range sortedReports(reports) {
		if _, member := members[report.Self.ID]; !member && report.Alone() && report.Node().Keys == 0 {
			cluster.Spares = append(cluster.Spares, report.Node())
		}
	}
}

func (o *Observation) describeNode(found survey, member topology.Node) api.Node {
	node := api.Node{ID: member.ID, Addr: member.Addr, Hostname: member.Hostname, Zone: member.Zone, State: api.NodeUnreachable}
	switch {
	case o.Reports[member.ID] != nil:
		node = o.Reports[member.ID].Node()
	case nodes.Loading(found.failures[member.Addr]):
		node.State = api.NodeLoading
		return node // The cluster may have given it up while it was away, but it is back with its data.
	case found.failures[member.Addr] != nil:
		node.Error = found.failures[member.Addr].Error()
	case found.reports[member.Addr] != nil:
		node.Error = fmt.Sprintf("another node answers at %s", member.Addr)
	default:
		node.Error = "the cluster has no address for it"
	}
	if member.Failed {
		node.State = api.NodeFailed
	}
	return node
}
