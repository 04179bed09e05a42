package ctl

// The two steps of a rolling upgrade that a script repeats for each node.

import (
	"context"
	"errors"
	"slices"
	"time"

	"shoal/dashboard/api"
)

const healthPollInterval = 250 * time.Millisecond

// StepDown makes a node safe to stop. A master with slots hands over to its best replica; any other node stays as it is.
func (c *Console) StepDown(ctx context.Context, name string) error {
	cluster, err := c.Client.Check(ctx)
	if err != nil {
		return err
	}
	nodes := slices.DeleteFunc(slices.Concat(cluster.Nodes(), cluster.Spares), func(node api.Node) bool { return !node.Named(name) })
	if len(nodes) != 1 {
		return api.Errorf(api.Refused, "%q names %d nodes: `shoal ctl status` lists their addresses and IDs", name, len(nodes))
	}
	node := nodes[0]
	if shard := cluster.ShardOf(node.ID); shard != nil && shard.Master.ID == node.ID && shard.SlotCount > 0 {
		return c.Operate(ctx, api.Request{Operation: api.Failover, Node: node.ID}, Options{Yes: true, Wait: true})
	}
	return c.show(node, func(p page) { p.line("%s serves no slots, so it has nothing to hand over.", name) })
}

// CheckWithin is Check, but first gives the dashboard time to answer, and the cluster to be healthy with no plan under way.
func (c *Console) CheckWithin(ctx context.Context, patience time.Duration) error {
	bounded, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for bounded.Err() == nil {
		cluster, err := c.Client.Check(bounded)
		if err == nil && cluster.Health == api.HealthOK && cluster.ActivePlan == 0 {
			return c.showHealth(cluster)
		}
		if failure, ok := errors.AsType[*api.Error](err); ok && failure.Code != api.Unavailable {
			return err
		}
		select {
		case <-bounded.Done():
		case <-time.After(healthPollInterval):
		}
	}
	return c.Check(ctx)
}
