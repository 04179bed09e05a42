package runner

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/dashboard/planner"
	"shoal/internal/topology"
)

// failoverInterval is a little longer than the 5 s after which a node gives a manual failover up.
const failoverInterval = 6 * time.Second

func (t *turn) assign(ctx context.Context) error {
	node, err := t.anyNode(ctx, t.step.Node)
	if err != nil {
		return err
	}
	missing := topology.RangesWhere(func(slot int) bool { return t.step.Slots.Contains(slot) && !node.Self.Slots.Contains(slot) })
	if t.step.Epoch != 0 && (len(node.Members) > 1 || t.hasForeignSlots(node)) {
		return fatalf("%s has meanwhile joined another cluster", t.step.Node)
	}
	var commands []nodes.Command
	if t.step.Epoch != 0 && node.Self.Epoch == 0 {
		commands = append(commands, nodes.Command{"CLUSTER", "SET-CONFIG-EPOCH", t.step.Epoch})
	}
	for slot := range missing.All() {
		if owner := t.seen.Cluster.Owner(slot); owner != nil {
			return fatalf("slot %d has meanwhile gone to %s", slot, owner.Master)
		}
	}
	// The node may still believe in an owner that has let the slots go.
	for _, member := range node.Members {
		if stale := topology.RangesWhere(func(slot int) bool { return member.Slots.Contains(slot) && missing.Contains(slot) }); len(stale) > 0 {
			commands = append(commands, nodes.WithRanges(nodes.Command{"CLUSTER", "DELSLOTSRANGE"}, stale))
		}
	}
	if len(missing) > 0 {
		commands = append(commands, nodes.WithRanges(nodes.Command{"CLUSTER", "ADDSLOTSRANGE"}, missing))
	}
	if t.step.Epoch == 0 { // The claim must beat that of any former owner.
		commands = append(commands, nodes.Command{"CLUSTER", "BUMPEPOCH"})
	}
	_, err = t.pool.Pipeline(ctx, node.Addr, commands)
	return err
}

func (t *turn) join(ctx context.Context) error {
	reports := t.members()
	if len(reports) == 0 && t.plan.Request.Operation != api.Create {
		return errors.New("no member of the cluster answers")
	}
	var outside error
	for _, ref := range t.step.Nodes {
		if t.seen.Reports[ref.ID] != nil {
			continue
		}
		report, err := t.anyNode(ctx, ref)
		if err != nil {
			return err
		}
		// Meeting a node that has joined another cluster since the plan was made would merge the two.
		if t.foreign(report) || t.hasForeignSlots(report) {
			return fatalf("%s has meanwhile joined another cluster", ref)
		}
		t.observer.Introduce(ref.Addr)
		reports, outside = append(reports, report), fmt.Errorf("%s has not joined yet", ref)
	}
	if err := t.agree(ctx, reports); err != nil {
		return err
	}
	return outside
}

// foreign reports whether a newcomer knows other nodes, and none of them ours.
func (t *turn) foreign(newcomer *nodes.Report) bool {
	for id := range newcomer.Members {
		if _, member := t.seen.Cluster.Node(id); id != newcomer.Self.ID && (member || slices.ContainsFunc(t.step.Nodes, hasID(id))) {
			return false
		}
	}
	return len(newcomer.Members) > 1
}

// hasForeignSlots reports whether a newcomer owns slots that this plan has not given it.
func (t *turn) hasForeignSlots(newcomer *nodes.Report) bool {
	return len(newcomer.Self.Slots) > 0 && !slices.ContainsFunc(t.plan.Steps, func(step api.Step) bool {
		return step.Epoch != 0 && step.Node.ID == newcomer.Self.ID && slices.Equal(step.Slots, newcomer.Self.Slots)
	})
}

func hasID(id string) func(api.NodeRef) bool {
	return func(ref api.NodeRef) bool { return ref.ID == id }
}

func (t *turn) replicate(ctx context.Context) error {
	replica, err := t.member(t.step.Node)
	if err != nil {
		return err
	}
	master, err := t.master(t.step.Nodes)
	if err != nil || replica.Self.MasterID == master.Self.ID {
		return err
	}
	_, err = t.pool.Do(ctx, replica.Addr, "CLUSTER", "REPLICATE", master.Self.ID)
	return err
}

func (t *turn) sync(ctx context.Context) error {
	for _, ref := range t.step.Nodes {
		report := t.seen.Reports[ref.ID]
		if node, _ := t.seen.Cluster.Node(ref.ID); node.State == api.NodeLoading {
			return t.waitFor(node)
		} else if report == nil {
			return fmt.Errorf("%s does not answer", ref)
		}
		if !report.Self.Replica || report.Node().Synced {
			continue
		}
		// A big copy takes as long as it takes.
		master := t.seen.Reports[report.Self.MasterID]
		if report.Number("master_sync_in_progress") > 0 || master != nil && master.Number("rdb_bgsave_in_progress") > 0 {
			t.busy = time.Now()
		}
		return fmt.Errorf("%s has not copied its master yet; if this lasts, read its log", ref)
	}
	return t.agree(ctx, t.members())
}

func (t *turn) failover(ctx context.Context) error {
	replica, err := t.member(t.step.Node)
	if err != nil || !replica.Self.Replica {
		return err
	}
	command, err := t.failoverCommand(replica.Node())
	if err != nil {
		return err
	}
	if t.due(failoverInterval) {
		if _, err := t.pool.Do(ctx, replica.Addr, command...); err != nil {
			t.prompted = time.Time{}
			return err
		}
	}
	return fmt.Errorf("%s has not been elected yet", replica.Addr)
}

// failoverCommand chooses the gentlest failover that can work now. The plan may be hours old, so it says only
// which risks may be taken.
func (t *turn) failoverCommand(replica api.Node) (nodes.Command, error) {
	shard := t.seen.Cluster.ShardOf(replica.ID)
	if shard == nil {
		return nil, fmt.Errorf("%s follows no known master", replica)
	}
	master, report := shard.Master, t.seen.Reports[shard.Master.ID]
	serving := report != nil && report.Info["cluster_state"] == "ok"
	command := nodes.Command{"CLUSTER", "FAILOVER"}
	switch {
	case master.State == api.NodeLoading:
		return nil, t.waitFor(master)
	case master.Up() && !replica.Synced:
		return nil, fmt.Errorf("%s is not in sync with %s", replica, master)
	case master.Up() && len(master.OpenSlots) > 0:
		return nil, fatalf("%s has meanwhile got a half-moved slot: run `shoal ctl repair` first", master)
	case t.step.Force && !serving && !planner.HasQuorum(&t.seen.Cluster):
		command = append(command, "TAKEOVER")
	case master.State == api.NodeFailed:
		// Only the cluster's verdict counts: a master that just this dashboard cannot reach has writes to hand over.
		command = append(command, "FORCE")
	default:
		return command, nil
	}
	// This waits, since the replicas may just be about to elect a better one.
	return command, planner.CheckHeir(t.plan, shard, replica)
}

// forget resets the leaving nodes before the others forget them, so that they cannot gossip their way back.
// A hard reset gives a node a new ID, under which it can join again at once.
func (t *turn) forget(ctx context.Context) error {
	leaving := func(id string) bool { return slices.ContainsFunc(t.step.Nodes, hasID(id)) }
	for _, ref := range t.step.Nodes {
		shard := t.seen.Cluster.ShardOf(ref.ID)
		switch node, _ := t.seen.Cluster.Node(ref.ID); {
		case node.State == api.NodeLoading: // It cannot be reset yet, and would come back with its data.
			return t.waitFor(node)
		case shard == nil || shard.SlotCount == 0:
		case shard.Master.ID == ref.ID && (!t.step.Force || t.seen.Reports[ref.ID] != nil):
			return fatalf("%s is the master of %d slots, whose data would be lost", ref, shard.SlotCount)
		case !shard.Master.Up() && (!t.step.Force || t.seen.Reports[ref.ID] != nil):
			return fmt.Errorf("%s may hold the last copy of the data of %s, which is %s", ref, shard.Master, shard.Master.State)
		}
	}
	// Replicas go first: a master that was reset would be a stranger to copy from.
	for _, ref := range slices.Backward(t.step.Nodes) {
		if report := t.seen.Reports[ref.ID]; report != nil {
			if _, err := t.pool.Do(ctx, report.Addr, "CLUSTER", "RESET", "HARD"); err != nil {
				return err
			}
			t.observer.Introduce(report.Addr)
		}
	}

	var waiting error
	for _, node := range t.seen.Cluster.Nodes() {
		report := t.seen.Reports[node.ID]
		switch {
		case leaving(node.ID) || report == nil && node.State == api.NodeFailed:
			continue
		case report == nil:
			waiting = t.waitFor(node)
			continue
		}
		for id := range report.Members {
			if !leaving(id) {
				continue
			}
			waiting = fmt.Errorf("%s still remembers node %s", node, id)
			if _, err := t.pool.Do(ctx, report.Addr, "CLUSTER", "FORGET", id); err != nil && !nodes.Refused(err, "Unknown node") {
				return err
			}
		}
	}
	return waiting
}
