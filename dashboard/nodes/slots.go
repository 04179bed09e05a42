package nodes

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"shoal/internal/topology"
)

const setSlotLanes = 32

// SlotCounters is what one slot holds, and the operations on it since its node started.
type SlotCounters struct {
	Keys, Bytes, Operations int64
}

// SlotCounters returns the counters of those of the given slots that have any. Stock Redis counts only keys
// by slot, so for it the bytes are an estimate from its average key, and there are no operations.
func (p *Pool) SlotCounters(ctx context.Context, node *Report, slots topology.Ranges) (map[int]SlotCounters, error) {
	counters := make(map[int]SlotCounters, slots.Count())
	if node.Features != nil {
		reply, err := p.Do(ctx, node.Addr, "SHOAL", "SLOTSTATS")
		for _, row := range List(reply) {
			if fields := List(row); len(fields) >= 4 && slots.Contains(int(Integer(fields[0]))) {
				counters[int(Integer(fields[0]))] = SlotCounters{Integer(fields[1]), Integer(fields[2]), Integer(fields[3])}
			}
		}
		return counters, err
	}

	counts, err := p.CountKeys(ctx, node.Addr, slots)
	bytesPerKey := node.BytesPerKey()
	for slot, keys := range counts {
		counters[slot] = SlotCounters{Keys: keys, Bytes: keys * bytesPerKey}
	}
	return counters, err
}

// CountKeys returns the number of keys in those of the given slots that have any, owned or not.
func (p *Pool) CountKeys(ctx context.Context, addr string, slots topology.Ranges) (map[int]int64, error) {
	replies, err := p.Pipeline(ctx, addr, ForSlots(slots, "COUNTKEYSINSLOT"))
	if err != nil {
		return nil, err
	}
	counts := map[int]int64{}
	for index, slot := range slices.Collect(slots.All()) {
		if keys := Integer(replies[index]); keys > 0 {
			counts[slot] = keys
		}
	}
	return counts, nil
}

// BytesPerKey estimates the size of the node's average key.
func (r *Report) BytesPerKey() int64 {
	return max(1, r.Number("used_memory_dataset")/max(1, r.Node().Keys))
}

// SetSlots sends CLUSTER SETSLOT slot arguments... for each slot. Stock Redis stores its configuration once
// for a whole pipeline. Our nodes answer each command only when it is stored, but store once for all the
// commands that are waiting, so they are sent the slots over many connections.
func (p *Pool) SetSlots(ctx context.Context, node *Report, slots topology.Ranges, arguments ...any) error {
	commands := ForSlots(slots, "SETSLOT", arguments...)
	perLane := len(commands)
	if node.Features != nil {
		perLane = (len(commands) + setSlotLanes - 1) / setSlotLanes
	}
	var group errgroup.Group
	for lane := range slices.Chunk(commands, max(1, perLane)) {
		group.Go(func() error {
			_, err := p.Pipeline(ctx, node.Addr, lane)
			return err
		})
	}
	return group.Wait()
}

// ForSlots returns CLUSTER subcommand slot arguments... for each slot.
func ForSlots(slots topology.Ranges, subcommand string, arguments ...any) []Command {
	var commands []Command
	for slot := range slots.All() {
		commands = append(commands, append(Command{"CLUSTER", subcommand, slot}, arguments...))
	}
	return commands
}

// WithRanges returns command followed by the first and last slot of each range.
func WithRanges(command Command, slots topology.Ranges) Command {
	for _, one := range slots {
		command = append(command, one.First, one.Last)
	}
	return command
}
