package observer

import (
	"fmt"
	"slices"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// Codes of the problems that a plan may cause in passing.
const (
	ProblemRefusing     = "master-refusing"
	ProblemOpenSlots    = "open-slots"
	ProblemDisagreement = "disagreement"
)

// fullMemory is the share of maxmemory above which a master is reported.
const fullMemory = 0.9

func (o *Observation) report(severity api.Severity, code, advice, format string, args ...any) {
	o.Cluster.Problems = append(o.Cluster.Problems, api.Problem{
		Severity: severity, Code: code, Message: fmt.Sprintf(format, args...), Advice: advice,
	})
}

// diagnose fills in the problems and the health.
func (o *Observation) diagnose(found survey) {
	cluster := &o.Cluster
	cluster.Problems = []api.Problem{}
	o.diagnoseSeeds(found)
	if len(cluster.Shards) > 0 {
		o.diagnoseSlots()
		o.diagnoseNodes()
		o.diagnoseRedundancy()
	}
	Summarize(cluster)
}

func (o *Observation) diagnoseSeeds(found survey) {
	for _, seed := range found.seeds {
		report := found.reports[seed]
		switch {
		case report == nil && len(o.Cluster.Shards) == 0:
			o.report(api.Warning, "seed-unreachable", "Start the node, or correct --seed.", "The seed cannot be used: %v.", found.failures[seed])
		case report != nil && !report.Alone() && o.Reports[report.Self.ID] == nil:
			o.report(api.Warning, "foreign-seed", "Correct --seed. To adopt that cluster instead, use an empty --dir or another --etcd-prefix.",
				"The seed %s is not part of the cluster in the slot table, and is ignored.", seed)
		}
	}
}

func (o *Observation) diagnoseSlots() {
	if missing := o.Cluster.Unassigned(); len(missing) > 0 {
		o.report(api.Critical, "slots-unassigned", "Run `shoal ctl repair`.", "No shard owns slots %s.", missing)
	}
	for _, shard := range o.Cluster.Shards {
		master := shard.Master
		switch {
		case shard.SlotCount == 0:
		case master.State == api.NodeLoading:
			o.report(api.Critical, "master-loading", "Wait for it.", "Master %s is still loading its data.", master)
		case !master.Up():
			advice := "Start it again. If its data is gone for good, run `shoal ctl replace-node`."
			if slices.ContainsFunc(shard.Replicas, func(replica api.Node) bool { return replica.HasCopy }) {
				advice = fmt.Sprintf("A replica should take over in a moment. If none does, run `shoal ctl failover %s`.", master)
			}
			o.report(api.Critical, "master-down", advice, "Master %s of %d slots is %s%s.", master, shard.SlotCount, master.State, reason(master))
		case o.Reports[master.ID].Info["cluster_state"] != "ok":
			o.report(api.Critical, ProblemRefusing, "It serves again once it reaches most masters and, with cluster-require-full-coverage, every slot is served.",
				"Master %s refuses clients because it sees the cluster as down.", master)
		default:
			o.Cluster.SlotsServed += shard.SlotCount
		}
	}
	if dissenters := o.Dissenters(); len(dissenters) > 0 {
		o.report(api.Warning, ProblemDisagreement, "This passes within seconds of a change. If it lasts, check that the nodes reach each other's bus ports.",
			"%s the others about who owns which slots.", plural(len(dissenters), "node disagrees with", "nodes disagree with"))
	}
}

func (o *Observation) diagnoseNodes() {
	for _, node := range o.Cluster.Nodes() {
		shard := o.Cluster.ShardOf(node.ID)
		serving := shard != nil && shard.Master.ID == node.ID && shard.SlotCount > 0
		switch {
		case serving && node.MaxMemoryBytes > 0 && float64(node.MemoryBytes) > fullMemory*float64(node.MaxMemoryBytes):
			o.report(api.Notice, "memory-full", "Unless it is a cache that evicts, raise maxmemory or add a shard.",
				"Master %s uses %d%% of its maxmemory.", node, 100*node.MemoryBytes/node.MaxMemoryBytes)
		case serving:
		case node.State == api.NodeUnreachable || node.State == api.NodeFailed:
			o.report(api.Warning, "node-down", "Start it again, or run `shoal ctl replace-node` or `shoal ctl forget-node`.",
				"Node %s is %s%s.", node, node.State, reason(node))
		case shard == nil:
			o.report(api.Warning, "replica-unattached", "Remove it with `shoal ctl forget-node`, and add it again.",
				"Replica %s follows a master that the cluster does not know.", node)
		case shard.Master.ID != node.ID && shard.Master.Up() && !node.Synced:
			o.report(api.Warning, "replica-syncing", "Wait for it. If it lasts, read its log.", "Replica %s is not in sync with %s.", node, shard.Master)
		}
		if len(node.OpenSlots) > 0 {
			o.report(api.Warning, ProblemOpenSlots, "Unless a migration is running, run `shoal ctl repair`.",
				"Node %s has %s in an unfinished migration.", node, plural(len(node.OpenSlots), "slot", "slots"))
		}
	}
}

func (o *Observation) diagnoseRedundancy() {
	members := o.Cluster.Nodes()
	voters, bare := 0, 0
	for _, shard := range o.Cluster.Shards {
		master := shard.Master
		if shard.SlotCount == 0 {
			if master.Up() {
				o.report(api.Notice, "shard-empty", "Run `shoal ctl rebalance` to give it a share.", "Master %s has no slots.", master)
			}
			continue
		}
		voters++
		if len(shard.Replicas) == 0 {
			bare++
			continue
		}
		otherHost := func(node api.Node) bool { return node.Host() != master.Host() }
		otherZone := func(node api.Node) bool { return node.Zone != master.Zone && node.Zone != "" && master.Zone != "" }
		for _, apart := range []func(api.Node) bool{otherHost, otherZone} {
			if slices.ContainsFunc(members, apart) && !slices.ContainsFunc(shard.Replicas, apart) {
				o.report(api.Notice, "replicas-together", "Add a replica elsewhere with `shoal ctl add-replica`.",
					"Master %s shares its host or zone with all its replicas.", master)
				break
			}
		}
	}
	if bare > 0 {
		o.report(api.Notice, "no-replica", "Add one with `shoal ctl add-replica`.", "%s no replica.", plural(bare, "shard has", "shards have"))
	}
	if voters > bare && voters < 3 {
		o.report(api.Notice, "few-masters", "Add shards until there are three.", "With fewer than three masters, no replica can be elected when one dies.")
	}
}

// Dissenters returns the addresses of the members that answered with other slot owners than Table has.
func (o *Observation) Dissenters() []string {
	var addresses []string
	for _, report := range o.SortedReports() {
		if slices.ContainsFunc(o.Table.Shards, func(shard topology.Shard) bool {
			return !slices.Equal(report.Members[shard.Master.ID].Slots, shard.Slots)
		}) {
			addresses = append(addresses, report.Addr)
		}
	}
	return addresses
}

// Summarize sorts a cluster's problems and sets its health and summary from them.
func Summarize(cluster *api.Cluster) {
	ranks := []api.Severity{api.Critical, api.Warning, api.Notice}
	slices.SortStableFunc(cluster.Problems, func(a, b api.Problem) int {
		return slices.Index(ranks, a.Severity) - slices.Index(ranks, b.Severity)
	})
	switch {
	case len(cluster.Shards) == 0:
		cluster.Health, cluster.Summary = api.HealthEmpty, "There is no cluster yet: create one, or adopt one with --seed."
	case cluster.SlotsServed < topology.SlotCount:
		cluster.Health = api.HealthDown
		cluster.Summary = fmt.Sprintf("%d of %d slots are not served. %s", topology.SlotCount-cluster.SlotsServed, topology.SlotCount, cluster.Problems[0].Message)
	case len(cluster.Problems) > 0 && cluster.Problems[0].Severity != api.Notice:
		cluster.Health, cluster.Summary = api.HealthDegraded, "All slots are served. "+cluster.Problems[0].Message
	default:
		cluster.Health = api.HealthOK
		cluster.Summary = fmt.Sprintf("All %d slots are served, by %s on %s.", topology.SlotCount,
			plural(len(cluster.Shards), "shard", "shards"), plural(len(cluster.Nodes()), "node", "nodes"))
	}
}

func reason(node api.Node) string {
	if node.Error == "" {
		return ""
	}
	return " (" + node.Error + ")"
}

func plural(count int, one, many string) string {
	if count == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", count, many)
}
