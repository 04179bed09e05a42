package runner

// The classic way, for when a stock Redis node takes part: the target marks a slot IMPORTING, the source
// marks it MIGRATING and sends its keys with MIGRATE, and then the target and the source, in that order, are
// told the new owner. Every part can be repeated, so an interrupted batch is simply done again from the top.

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

const (
	// keysPerMigrate bounds how long one MIGRATE holds up both nodes.
	keysPerMigrate = 200
	// migrateTimeout is how long the source waits for a silent target, answering nobody meanwhile.
	migrateTimeout = 10 * time.Second
	// migrateDeadline bounds a whole MIGRATE, which may carry a huge key.
	migrateDeadline = 10 * time.Minute
)

func (t *turn) finishClassicBatch(ctx context.Context) error {
	slots := t.step.Batch.Slots
	if t.plan.State != api.PlanRunning && !t.anyOpen(slots) {
		return t.dropBatch(ctx, errAgain)
	}
	// A source that is away would come back with its marks, unless it has been failed over: a replica has none.
	if shard := t.seen.Cluster.ShardOf(t.step.Batch.Source.ID); shard != nil && shard.Master.ID == t.step.Batch.Source.ID {
		if source := shard.Master; !source.Up() && (shard.SlotCount > 0 || source.State != api.NodeFailed) {
			return t.waitFor(source)
		}
	}
	if err := t.gather(ctx, slots); err != nil {
		return err
	}
	t.step.Moved.Slots = min(t.step.Total.Slots, t.step.Moved.Slots+slots.Count())
	return t.dropBatch(ctx, errAgain)
}

// anyOpen reports whether any of the slots may be half moved.
func (t *turn) anyOpen(slots topology.Ranges) bool {
	source, err := t.member(t.step.Batch.Source)
	if err != nil || source.Self.Replica {
		return true
	}
	return slices.ContainsFunc(t.seen.Cluster.Nodes(), func(node api.Node) bool {
		return slices.ContainsFunc(node.OpenSlots, func(open api.OpenSlot) bool { return slots.Contains(open.Slot) })
	})
}

func (t *turn) close(ctx context.Context) error {
	if err := t.markStrays(ctx, t.step.Slots); err != nil {
		return err
	}
	return t.gather(ctx, t.step.Slots)
}

// markStrays marks slots as importing on each master that has keys of them with neither the slot nor a mark,
// as a replica has that took over from a target. The mark lets it send the keys, and keeps them from being
// overlooked if the plan stops half way.
func (t *turn) markStrays(ctx context.Context, slots topology.Ranges) error {
	var outcome error
	for _, report := range t.members() {
		if report.Self.Replica {
			continue
		}
		counts, err := t.pool.CountKeys(ctx, report.Addr, slots)
		if err != nil {
			return err
		}
		for slot := range counts {
			owner := t.seen.Cluster.Owner(slot)
			if owner == nil || report.Self.Slots.Contains(slot) || report.Self.Importing[slot]+report.Self.Migrating[slot] != "" {
				continue
			}
			if _, err := t.pool.Do(ctx, report.Addr, "CLUSTER", "SETSLOT", slot, "IMPORTING", owner.Master.ID); err != nil {
				return err
			}
			outcome = errAgain // The next look shows the marks.
		}
	}
	return outcome
}

// gather makes the master of the step's shard the owner of slots and of all their keys, and leaves no mark.
func (t *turn) gather(ctx context.Context, slots topology.Ranges) error {
	target, err := t.master(t.step.Nodes)
	if err != nil {
		return err
	}
	for _, shard := range t.seen.Cluster.Shards {
		owned := topology.RangesWhere(func(slot int) bool { return slots.Contains(slot) && shard.Slots.Contains(slot) })
		if len(owned) == 0 || shard.Master.ID == target.Self.ID {
			continue
		}
		source, err := t.member(shard.Master.Ref())
		if err != nil {
			return err
		}
		if err := t.migrate(ctx, source, target, owned); err != nil {
			return err
		}
	}
	// What is still marked was left by an earlier attempt, or by somebody else's. The target goes first: while it
	// has a slot marked as migrating, it refuses the keys that come back.
	others := slices.DeleteFunc(t.members(), func(report *nodes.Report) bool { return report == target })
	for _, report := range append([]*nodes.Report{target}, others...) {
		if len(report.Self.Migrating)+len(report.Self.Importing) == 0 {
			continue
		}
		marked := topology.RangesWhere(func(slot int) bool {
			return report.Self.Migrating[slot]+report.Self.Importing[slot] != "" && slots.Contains(slot)
		})
		if err := t.clearMarks(ctx, report, target, marked); err != nil {
			return err
		}
	}
	return nil
}

func (t *turn) migrate(ctx context.Context, source, target *nodes.Report, slots topology.Ranges) error {
	if source.Node().KeysOutsideDB0 > 0 {
		return fatalf("%s has keys outside database 0, which this way of moving would lose", source.Addr)
	}
	if err := t.agree(ctx, []*nodes.Report{source, target}); err != nil {
		return err
	}
	if t.step.Moved.Slots == 0 {
		if err := t.copyFunctions(ctx, source, target); err != nil {
			return err
		}
	}
	if err := t.pool.SetSlots(ctx, target, slots, "IMPORTING", source.Self.ID); err != nil {
		return err
	}
	if err := t.pool.SetSlots(ctx, source, slots, "MIGRATING", target.Self.ID); err != nil {
		return err
	}
	if err := t.sendKeys(ctx, source, target, slots); err != nil {
		return err
	}
	// A source deletes what it has of a slot that it loses, so the target claims nothing on the word of a
	// source that has restarted or been deposed since it was marked.
	now, err := t.pool.Probe(ctx, source.Addr)
	if err != nil {
		return err
	}
	if now.Info["run_id"] != source.Info["run_id"] || now.Self.Replica {
		return fmt.Errorf("%s restarted or lost its place during the batch", source.Addr)
	}
	if err := t.pool.SetSlots(ctx, target, slots, "NODE", target.Self.ID); err != nil {
		return err
	}
	return t.pool.SetSlots(ctx, source, slots, "NODE", target.Self.ID)
}

// sendKeys empties the source's slots. Where both ends have a key, the source's is what clients were using.
func (t *turn) sendKeys(ctx context.Context, source, target *nodes.Report, slots topology.Ranges) error {
	bytesPerKey := source.BytesPerKey()
	return t.eachKeyList(ctx, source, slots, func(keys []any) error {
		err := t.sendList(ctx, source, target, keys, "REPLACE")
		if nodes.Refused(err, "OOM") {
			return fatalf("%s lacks the memory; raise its maxmemory and resume: %w", target.Addr, err)
		}
		if err == nil {
			t.pace(ctx, bytesPerKey*int64(len(keys)))
		}
		return err
	})
}

// eachKeyList hands remove some keys of one slot at a time, until the node has none in any of the slots.
func (t *turn) eachKeyList(ctx context.Context, node *nodes.Report, slots topology.Ranges, remove func(keys []any) error) error {
	for len(slots) > 0 {
		lists, err := t.pool.Pipeline(ctx, node.Addr, nodes.ForSlots(slots, "GETKEYSINSLOT", keysPerMigrate))
		if err != nil {
			return err
		}
		var again topology.Ranges
		for index, slot := range slices.Collect(slots.All()) {
			if keys := nodes.List(lists[index]); len(keys) > 0 {
				if err := remove(keys); err != nil {
					return err
				}
				again, t.progressed = again.Append(slot), time.Now()
			}
		}
		slots = again
	}
	return nil
}

// pace waits for as long as bytes take at the plan's rate. A plan that is stopping hurries instead.
func (t *turn) pace(ctx context.Context, bytes int64) {
	for began := time.Now(); ctx.Err() == nil; {
		wanted := t.wanted.Load()
		if wanted.ID != t.plan.ID {
			wanted = &t.plan
		}
		if wanted.State != api.PlanRunning || wanted.BytesPerSecond == 0 {
			return
		}
		left := time.Duration(float64(bytes)/float64(wanted.BytesPerSecond)*float64(time.Second)) - time.Since(began)
		if left <= 0 {
			return
		}
		t.pause(ctx, left)
	}
}

func (t *turn) sendList(ctx context.Context, source, target *nodes.Report, keys []any, options ...any) error {
	host, port, _ := net.SplitHostPort(target.Addr)
	command := append(nodes.Command{"MIGRATE", host, port, "", 0, migrateTimeout.Milliseconds()}, options...)
	if login := t.pool.Credentials(); login.Password != "" {
		command = append(command, "AUTH2", cmp.Or(login.User, "default"), login.Password)
	}
	// A call cannot be interrupted, so a frozen source would hold the runner for the whole deadline.
	result := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(ctx, migrateDeadline)
		defer cancel()
		_, err := t.pool.Do(ctx, source.Addr, slices.Concat(command, nodes.Command{"KEYS"}, keys)...)
		result <- err
	}()
	for seen := t.seen; ; seen = t.observer.Latest() {
		if node, _ := seen.Cluster.Node(source.Self.ID); node.State == api.NodeFailed {
			return fmt.Errorf("%s has failed", node)
		}
		select {
		case err := <-result:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-seen.Superseded():
		}
	}
}

// clearMarks ends a node's part in the migration of slots that owner has.
func (t *turn) clearMarks(ctx context.Context, node, owner *nodes.Report, slots topology.Ranges) error {
	if node != owner {
		if err := t.eachKeyList(ctx, node, slots, func(keys []any) error { return t.returnStrays(ctx, node, owner, keys) }); err != nil {
			return err
		}
	}
	// The owner is named before the mark goes: a source that has not heard yet would take writes again.
	if err := t.pool.SetSlots(ctx, node, slots, "NODE", owner.Self.ID); err != nil {
		return err
	}
	return t.pool.SetSlots(ctx, node, slots, "STABLE")
}

// returnStrays sends keys to their owner, unless that has them too: then its copy is the one that clients see.
func (t *turn) returnStrays(ctx context.Context, node, owner *nodes.Report, keys []any) error {
	for _, key := range keys {
		err := t.sendList(ctx, node, owner, []any{key})
		if nodes.Refused(err, "BUSYKEY") {
			_, err = t.pool.Pipeline(ctx, node.Addr, []nodes.Command{{"ASKING"}, {"DEL", key}})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// copyFunctions gives the target the function libraries that the keys' users may call.
func (t *turn) copyFunctions(ctx context.Context, source, target *nodes.Report) error {
	if libraries, err := t.pool.Do(ctx, source.Addr, "FUNCTION", "LIST"); len(nodes.List(libraries)) == 0 {
		if nodes.Refused(err, "") { // The node has no functions, or keeps them from this user.
			return nil
		}
		return err
	}
	payload, err := t.pool.Do(ctx, source.Addr, "FUNCTION", "DUMP")
	if err == nil {
		_, err = t.pool.Do(ctx, target.Addr, "FUNCTION", "RESTORE", payload, "REPLACE")
	}
	return err
}
