package ctl

import (
	"cmp"
	"context"
	"slices"
	"time"

	"shoal/dashboard/api"
)

// Status shows the shards, nodes and proxies, and what is wrong.
func (c *Console) Status(ctx context.Context) error {
	cluster, err := c.Client.Check(ctx)
	if err != nil {
		return err
	}
	return c.show(cluster, func(p page) {
		p.line("%s: %s", cluster.Health, cluster.Summary)
		p.nodes(cluster)
		if len(cluster.Proxies) > 0 {
			rows := [][]any{{"PROXY", "VERSION", "TABLE", "STARTED"}}
			for _, proxy := range cluster.Proxies {
				rows = append(rows, []any{proxy.Addr, proxy.Version, proxy.TableVersion, when(proxy.StartedAt)})
			}
			p.line("")
			p.table(rows)
		}
		p.line("")
		p.line("Slot table version %d. Leading dashboard: %s.", cluster.TableVersion, cmp.Or(cluster.Dashboard.Leader, "none"))
		if cluster.ActivePlan != 0 {
			p.line("Plan %d is under way: see `shoal ctl plan`.", cluster.ActivePlan)
		}
		p.problems(cluster)
	})
}

func (p page) nodes(cluster api.Cluster) {
	rows := [][]any{{"NODE", "ID", "ROLE", "STATE", "ZONE", "KEYS", "MEMORY", "OPS/S", "SLOTS"}}
	add := func(indent string, node api.Node, role, last string) {
		name := cmp.Or(node.Addr, "no address")
		if node.Hostname != "" {
			name += " (" + node.Hostname + ")"
		}
		row := []any{indent + name, node.ID[:min(8, len(node.ID))], role, node.State, cmp.Or(node.Zone, "-"), "-", "-", "-", last}
		if node.Error == "" {
			copy(row[5:], []any{count(node.Keys), size(node.MemoryBytes), count(node.OperationsPerSecond)})
		}
		rows = append(rows, row)
	}
	for _, shard := range cluster.Shards {
		slots := "none"
		if shard.SlotCount > 0 {
			slots = clip(shard.Slots.String(), 40) + " (" + count(shard.SlotCount) + ")"
		}
		add("", shard.Master, "master", slots)
		for _, replica := range shard.Replicas {
			if replica.Up() && !replica.Synced {
				replica.State = "syncing"
			}
			add("  ", replica, "replica", "")
		}
	}
	for _, node := range cluster.Unattached {
		add("", node, "unattached", "")
	}
	for _, node := range cluster.Spares {
		add("", node, "spare", "")
	}
	if len(rows) > 1 {
		p.line("")
		p.table(rows)
	}
}

func (p page) problems(cluster api.Cluster) {
	for _, problem := range cluster.Problems {
		p.line("")
		p.line("%s: %s", problem.Severity, problem.Message)
		p.line("  %s", problem.Advice)
	}
}

// Check asks every node now, shows what is wrong, and fails unless the cluster is healthy.
func (c *Console) Check(ctx context.Context) error {
	cluster, err := c.Client.Check(ctx)
	if err != nil {
		return err
	}
	return c.showHealth(cluster)
}

func (c *Console) showHealth(cluster api.Cluster) error {
	err := c.show(cluster, func(p page) {
		p.line("%s: %s", cluster.Health, cluster.Summary)
		p.problems(cluster)
	})
	if err == nil && cluster.Health != api.HealthOK {
		return errUnhealthy
	}
	return err
}

// Slots shows the limit heaviest slots.
func (c *Console) Slots(ctx context.Context, by api.Measure, limit int) error {
	weight, known := map[api.Measure]func(api.SlotLoad) float64{
		api.ByKeys:    func(load api.SlotLoad) float64 { return float64(load.Keys) },
		api.ByMemory:  func(load api.SlotLoad) float64 { return float64(load.Bytes) },
		api.ByTraffic: func(load api.SlotLoad) float64 { return load.OperationsPerSecond },
	}[by]
	if !known || limit < 1 {
		return api.Errorf(api.Invalid, "--by must be keys, memory or traffic, and --limit at least 1")
	}
	slots, err := c.Client.Slots(ctx)
	if err != nil {
		return err
	}
	cluster, err := c.Client.Cluster(ctx)
	if err != nil {
		return err
	}
	slices.SortStableFunc(slots.Slots, func(a, b api.SlotLoad) int { return cmp.Compare(weight(b), weight(a)) })
	slots.Slots = slots.Slots[:min(limit, len(slots.Slots))]
	return c.show(slots, func(p page) {
		rows := [][]any{{"SLOT", "MASTER", "KEYS", "MEMORY", "OPS/S"}}
		for _, load := range slots.Slots {
			owner := cmp.Or(cluster.Owner(load.Slot), &api.Shard{})
			rows = append(rows, []any{load.Slot, owner.Master, count(load.Keys), size(load.Bytes), count(load.OperationsPerSecond)})
		}
		p.table(rows)
		if slots.Estimated {
			p.line("Stock Redis nodes count only keys by slot: their memory is estimated, and their traffic unknown.")
		}
	})
}

// Events shows the last limit events, the newest at the bottom.
func (c *Console) Events(ctx context.Context, limit int) error {
	events, err := c.Client.Events(ctx, limit)
	if err != nil {
		return err
	}
	return c.show(events, func(p page) {
		rows := [][]any{{"TIME", "KIND", "BY", "WHAT"}}
		for _, event := range slices.Backward(events) {
			rows = append(rows, []any{when(event.Time), event.Kind, cmp.Or(event.Actor, "-"), event.Message})
		}
		p.table(rows)
	})
}

func when(moment time.Time) string { return moment.Local().Format(time.DateTime) }
