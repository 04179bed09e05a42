package planner

import (
	"slices"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// newcomers returns the nodes that the request names or, if it names none, count spares as pick chooses them.
func (d *draft) newcomers(count int, pick picker) ([]api.Node, error) {
	var nodes []api.Node
	for _, newcomer := range d.Newcomers {
		_, member := d.Cluster.Node(newcomer.ID)
		switch {
		case member:
			return nil, refuse("%s is in the cluster already", newcomer)
		case slices.ContainsFunc(nodes, func(node api.Node) bool { return node.ID == newcomer.ID }):
			return nil, refuse("%s is named twice", newcomer)
		case !newcomer.Alone:
			return nil, refuse("%s has slots or belongs to another cluster: use a new node, or clear this one with CLUSTER RESET", newcomer)
		case newcomer.Keys > 0 || !newcomer.Up():
			return nil, refuse("%s holds data, which joining would lose: use an empty node", newcomer)
		}
		nodes = append(nodes, newcomer.Node)
	}
	if len(nodes) > 0 {
		return nodes, nil
	}
	if len(d.Cluster.Spares) < count {
		return nil, refuse("%s needs %d empty nodes and %d are spare: start them and give their addresses", d.request.Operation, count, len(d.Cluster.Spares))
	}
	nodes = pick(d.Cluster.Spares, count)
	for _, node := range nodes {
		d.request.Nodes = append(d.request.Nodes, node.Addr)
	}
	return nodes, nil
}

func (d *draft) join(nodes ...api.Node) {
	d.add(api.Step{Kind: api.StepJoin, Nodes: refs(nodes...)}, "Bring %s into the cluster", list(nodes...))
}

// replicate adds the step that makes replica follow the master of shard. others are the nodes that could
// have been placed there instead.
func (d *draft) replicate(replica api.Node, shard, others []api.Node) {
	master := shard[0]
	if closeness(replica, master) > 0 && slices.ContainsFunc(others, func(node api.Node) bool { return closeness(node, master) < closeness(replica, master) }) {
		d.warn("Replica %s shares a host or zone with its master %s, so they may fail together.", replica, master)
	}
	d.add(api.Step{Kind: api.StepReplicate, Node: replica.Ref(), Nodes: refs(shard...)}, "Make %s a replica of %s", replica, master)
}

func (d *draft) sync(replicas ...api.Node) {
	if len(replicas) > 0 {
		d.add(api.Step{Kind: api.StepSync, Nodes: refs(replicas...)}, "Wait for the first sync of %s", list(replicas...))
	}
}

func (d *draft) create() error {
	if len(d.Cluster.Shards) > 0 {
		return refuse("this dashboard has a cluster already: add shards to it, or use another dashboard")
	}
	size := d.request.Replicas + 1
	nodes, err := d.newcomers(max(size, len(d.Cluster.Spares)/size*size), apartFrom(nil))
	if err != nil {
		return err
	}
	if len(nodes)%size != 0 {
		return refuse("%d nodes do not make shards of %d each: give a multiple of %d, or change the number of replicas", len(nodes), size, size)
	}
	shards := arrange(nodes, len(nodes)/size)
	d.summarize("Create a cluster of %d shards on %d nodes.", len(shards), len(nodes))
	if len(shards) < 3 && size > 1 {
		d.warn("With fewer than 3 shards, the death of a master leaves no quorum to elect its replica.")
	}
	// Slots first: a node's first greeting then carries its claim, and nothing waits for gossip.
	for index, shard := range shards {
		boundary := func(index int) int { return (2*index*topology.SlotCount + len(shards)) / (2 * len(shards)) }
		slots := topology.Ranges{{First: boundary(index), Last: boundary(index+1) - 1}}
		d.add(api.Step{Kind: api.StepAssign, Node: shard[0].Ref(), Slots: slots, Epoch: uint64(index + 1)}, "Give slots %s to %s", slots, shard[0])
	}
	d.join(nodes...)
	var replicas []api.Node
	for _, shard := range shards {
		for _, replica := range shard[1:] {
			d.replicate(replica, shard[:1], nodes)
			replicas = append(replicas, replica)
		}
	}
	d.sync(replicas...)
	return nil
}

func (d *draft) addShard() error {
	nodes, err := d.newcomers(1+d.Cluster.UsualReplicas(), besideShards(d.Cluster.Shards))
	if err != nil {
		return err
	}
	d.summarize("Add a shard with master %s.", nodes[0])
	if usual := d.Cluster.UsualReplicas(); len(nodes)-1 < usual {
		d.warn("The new shard has %d replicas, where others have %d.", len(nodes)-1, usual)
	}
	d.join(nodes...)
	for _, replica := range nodes[1:] {
		d.replicate(replica, nodes[:1], d.Cluster.Nodes())
	}
	d.sync(nodes[1:]...)
	if !d.request.Rebalance {
		return nil
	}
	d.summarize("Add a shard with master %s, and rebalance by %s.", nodes[0], d.measure())
	shards := append(slices.Clone(d.Cluster.Shards), api.Shard{Master: nodes[0], Replicas: nodes[1:]})
	return d.balance(shards, evenWeights(shards), false)
}

func (d *draft) addReplica() error {
	var shard *api.Shard
	if d.request.Shard != "" {
		var err error
		if shard, err = d.shard(d.request.Shard); err != nil {
			return err
		}
	}
	replica, err := d.addReplicaTo(shard)
	d.summarize("Add %s as a replica.", replica)
	return err
}

// addReplicaTo adds the steps that bring in one replica: to shard, or if that is nil to the neediest.
func (d *draft) addReplicaTo(shard *api.Shard) (api.Node, error) {
	var neighbours []api.Node
	if shard != nil {
		neighbours = shard.Nodes()
	}
	nodes, err := d.newcomers(1, apartFrom(neighbours))
	if err != nil {
		return api.Node{}, err
	}
	replica := nodes[0]
	if shard == nil {
		if shard = neediestShard(d.Cluster.Shards, replica); shard == nil {
			return replica, refuse("no master is up for %s to copy", replica)
		}
		d.request.Shard = shard.Master.ID
	}
	switch master := shard.Master; {
	case !master.Up():
		return replica, refuse("master %s is %s, so %s has nothing to copy: mend that first", master, master.State, replica)
	case master.KeysOutsideDB0 > 0 && replica.Server == "redis":
		return replica, refuse("%s has keys outside database 0, which the stock Redis node %s could not serve", master, replica)
	}
	d.join(replica)
	d.replicate(replica, shard.Nodes(), d.Cluster.Nodes())
	d.sync(replica)
	return replica, nil
}
