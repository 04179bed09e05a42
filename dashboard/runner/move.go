package runner

// A move goes in batches of slots. Each is stored in the step before any node hears of it, and cleared once
// every slot of it has one owner again, whichever that is. What is left to move is never stored: it is the
// step's slots that the target does not own yet, and their source is whoever owns them now.

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

// A batch is the most that a pause, a cancel or a crash can waste, and the most that is ever half moved.
const (
	streamingBatchBytes = 256 << 20
	streamingBatchSlots = 2048
	classicBatchBytes   = 4 << 20
	classicBatchSlots   = 128
)

const replicaMigration = "cluster-allow-replica-migration"

func (t *turn) move(ctx context.Context) error {
	if batch := t.step.Batch; batch != nil && batch.Job != "" {
		return t.followStream(ctx)
	} else if batch != nil {
		return t.finishClassicBatch(ctx)
	}
	target, err := t.master(t.step.Nodes)
	if err != nil {
		return err
	}
	remaining := topology.RangesWhere(func(slot int) bool { return t.step.Slots.Contains(slot) && !target.Self.Slots.Contains(slot) })
	if len(remaining) == 0 {
		return t.release(ctx)
	}
	owner := t.seen.Cluster.Owner(remaining[0].First)
	if owner == nil {
		return fmt.Errorf("slot %d has no owner", remaining[0].First)
	}
	source, err := t.member(owner.Master.Ref())
	if err != nil {
		return err
	}
	// The target takes an epoch above the highest that it knows, which must include the source's.
	if err := t.agree(ctx, []*nodes.Report{source, target}); err != nil {
		return err
	}
	streaming := source.Node().Streams && target.Node().Streams
	// Listing the slots' sizes takes a while. They matter only if there is progress to note, or if all that
	// the source has would be too much for one batch.
	var counters map[int]nodes.SlotCounters
	if !streaming || remaining.Count() < t.step.Slots.Count() || source.Node().MemoryBytes > t.batchBytes(streaming) {
		if counters, err = t.pool.SlotCounters(ctx, source, remaining); err != nil {
			return err
		}
		t.noteProgress(remaining, counters)
	} else {
		t.step.Moved = api.Amount{}
	}
	t.step.Batch = &api.Batch{Source: refOf(source), Slots: t.chooseBatch(remaining, owner.Slots, counters, streaming)}
	if streaming {
		t.step.Batch.Job = newJobName()
	}
	last := t.step.Batch.Slots.Count() == owner.SlotCount
	if last {
		t.step.Held = append(t.step.Held, t.wouldFollow(ctx, owner)...)
	}
	if err := t.save(ctx); err != nil {
		return err
	}
	if last {
		if err := t.setReplicaMigration(ctx, "no"); err != nil {
			return t.dropBatch(ctx, err)
		}
	}
	if streaming {
		return t.startStream(ctx, source, target)
	}
	return t.finishClassicBatch(ctx)
}

// noteProgress sets what the step has moved to what it was to move, less what is still at the source.
func (t *turn) noteProgress(remaining topology.Ranges, counters map[int]nodes.SlotCounters) {
	moved := t.step.Total
	moved.Slots -= remaining.Count()
	for _, counter := range counters {
		moved.Keys, moved.Bytes = max(0, moved.Keys-counter.Keys), max(0, moved.Bytes-counter.Bytes)
	}
	t.step.Moved = moved
}

func (t *turn) batchBytes(streaming bool) int64 {
	bytes := int64(classicBatchBytes)
	if streaming {
		bytes = streamingBatchBytes
	}
	if rate := t.plan.BytesPerSecond; rate > 0 {
		return min(bytes, rate) // About a second's worth.
	}
	return bytes
}

func (t *turn) chooseBatch(remaining, owned topology.Ranges, counters map[int]nodes.SlotCounters, streaming bool) topology.Ranges {
	slots, bytes := classicBatchSlots, t.batchBytes(streaming)
	if streaming {
		slots = cmp.Or(t.setbacks.batchSlots, streamingBatchSlots)
	}
	var batch topology.Ranges
	for slot := range remaining.All() {
		if bytes -= counters[slot].Bytes; slots == 0 || len(batch) > 0 && bytes < 0 || !owned.Contains(slot) {
			break
		}
		batch, slots = batch.Append(slot), slots-1
	}
	return batch
}

// dropBatch records that no batch is under way, and returns why.
func (t *turn) dropBatch(ctx context.Context, why error) error {
	t.step.Batch = nil
	if err := t.save(ctx); err != nil {
		return err
	}
	return why
}

// rest leaves nothing half done: a stream is cancelled, and a classic batch, which cannot go back, finished.
func (t *turn) rest(ctx context.Context) error {
	if batch := t.step.Batch; batch != nil && batch.Job != "" {
		return t.cancelStream(ctx)
	} else if batch != nil {
		return t.finishClassicBatch(ctx)
	}
	if len(t.step.Held) == 0 {
		return nil
	}
	if err := t.release(ctx); err != nil {
		return err
	}
	return t.save(ctx)
}

// wouldFollow returns the nodes of a shard that would turn into replicas of whoever takes its last slot,
// and copy all of that one's data. A drained shard is to stay a shard.
func (t *turn) wouldFollow(ctx context.Context, shard *api.Shard) []api.NodeRef {
	var followers []api.NodeRef
	for _, node := range shard.Nodes() {
		if !node.Up() || slices.ContainsFunc(t.step.Held, hasID(node.ID)) {
			continue
		}
		if reply, _ := t.pool.Do(ctx, node.Addr, "CONFIG", "GET", replicaMigration); slices.Contains(nodes.List(reply), any("yes")) {
			followers = append(followers, node.Ref())
		}
	}
	return followers
}

func (t *turn) setReplicaMigration(ctx context.Context, value string) error {
	for _, ref := range t.step.Held {
		if report := t.seen.Reports[ref.ID]; report != nil {
			if _, err := t.pool.Do(ctx, report.Addr, "CONFIG", "SET", replicaMigration, value); err != nil {
				return err
			}
		}
	}
	return nil
}

// release gives the held nodes their setting back, once they have heard who has their slots.
func (t *turn) release(ctx context.Context) error {
	if len(t.step.Held) == 0 {
		return nil
	}
	if err := t.agree(ctx, t.members()); err != nil {
		return err
	}
	if err := t.setReplicaMigration(ctx, "yes"); err != nil {
		return err
	}
	t.step.Held = nil
	return nil
}
