package observer

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

// Nodes count operations since they started, so a slot's traffic is the difference of two samples, taken
// between these two durations apart.
const (
	shortestWindow = time.Second
	longestWindow  = time.Minute
)

type slotSample struct {
	taken    time.Time
	counters []nodes.SlotCounters // By slot, as is owners.
	owners   []string             // The run ID of the process that counted.
}

// Slots returns the load of the slots whose masters answer. With traffic it also measures their operations,
// which takes a second unless that was last done between a second and a minute ago.
func (o *Observer) Slots(ctx context.Context, observation *Observation, traffic bool) (api.Slots, error) {
	var before slotSample
	if traffic {
		o.sampling.Lock()
		defer o.sampling.Unlock()
		if time.Since(o.sample.taken) > longestWindow {
			sample, err := o.sampleSlots(ctx, observation)
			if err != nil {
				return api.Slots{}, err
			}
			o.sample = sample
		}
		before = o.sample
		select {
		case <-ctx.Done():
			return api.Slots{}, ctx.Err()
		case <-time.After(shortestWindow - time.Since(before.taken)):
		}
	}
	now, err := o.sampleSlots(ctx, observation)
	if err != nil {
		return api.Slots{}, err
	}
	if traffic {
		o.sample = now
	}

	result := api.Slots{Slots: make([]api.SlotLoad, 0, topology.SlotCount)}
	for slot := range topology.SlotCount {
		counters := now.counters[slot]
		load := api.SlotLoad{Slot: slot, Keys: counters.Keys, Bytes: counters.Bytes}
		if traffic && before.owners[slot] == now.owners[slot] {
			operations := max(0, counters.Operations-before.counters[slot].Operations)
			load.OperationsPerSecond = float64(operations) / now.taken.Sub(before.taken).Seconds()
		}
		if load.Keys > 0 || load.OperationsPerSecond > 0 {
			result.Slots = append(result.Slots, load)
		}
	}
	for _, shard := range observation.Cluster.Shards {
		result.Estimated = result.Estimated || shard.SlotCount > 0 && shard.Master.Server == "redis"
	}
	return result, nil
}

func (o *Observer) sampleSlots(ctx context.Context, observation *Observation) (slotSample, error) {
	sample := slotSample{taken: time.Now(), counters: make([]nodes.SlotCounters, topology.SlotCount), owners: make([]string, topology.SlotCount)}
	var group errgroup.Group
	var mutex sync.Mutex
	group.SetLimit(parallelProbes)
	for _, shard := range observation.Cluster.Shards {
		if !shard.Master.Up() || shard.SlotCount == 0 {
			continue
		}
		group.Go(func() error {
			report := observation.Reports[shard.Master.ID]
			counters, err := o.pool.SlotCounters(ctx, report, shard.Slots)
			mutex.Lock()
			defer mutex.Unlock()
			runID := report.Info["run_id"]
			for slot := range shard.Slots.All() {
				sample.counters[slot], sample.owners[slot] = counters[slot], runID
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return sample, api.Errorf(api.Unavailable, "cannot measure the slots: %v", err)
	}
	return sample, nil
}

// Holders returns, for each slot that has keys but no owner, the ID of the master that has the most of them.
func (o *Observer) Holders(ctx context.Context, observation *Observation) (map[int]string, error) {
	holders, most := map[int]string{}, map[int]int64{}
	orphans := observation.Cluster.Unassigned()
	for _, shard := range observation.Cluster.Shards {
		if len(orphans) == 0 || !shard.Master.Up() {
			continue
		}
		counts, err := o.pool.CountKeys(ctx, shard.Master.Addr, orphans)
		if err != nil {
			return nil, api.Errorf(api.Unavailable, "cannot look for the keys of the slots without an owner: %v", err)
		}
		for slot, keys := range counts {
			if keys > most[slot] {
				holders[slot], most[slot] = shard.Master.ID, keys
			}
		}
	}
	return holders, nil
}
