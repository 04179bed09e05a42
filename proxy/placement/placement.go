// Package placement tells the proxy which server holds which key. A Rule is one
// way of knowing that. Cluster, the rule for a Redis Cluster, reads etcd and
// asks the nodes. Pool, the rule for twemproxy's pools, hashes as twemproxy does.
// Neither carries client traffic.
package placement

import (
	"context"

	"shoal/internal/topology"
)

// Layout is the placement of all keys at one moment. It is never changed once
// a Rule has handed it out.
type Layout struct {
	// Table lists the servers and the slots of each.
	*topology.Table
	// SlotOf returns a key's slot. Keys of one slot always share a server.
	SlotOf func(key []byte) int
}

// Rule is a source of layouts. It is safe for concurrent use.
type Rule interface {
	// Run calls changed with each new layout, one at a time, until ctx ends.
	Run(ctx context.Context, changed func(*Layout))
	// Layout returns the latest layout, which at first may have no shards.
	Layout() *Layout
	// Doubt reports that the server at address failed, fell silent or refused
	// a key, so that the layout may be out of date. It never blocks. A caller
	// repeats it for as long as it waits for a better layout.
	Doubt(address string)
}

// Home returns the address of the master that takes commands which name no key,
// or "" if there is none. Proxies with the same layout agree on it.
func (l *Layout) Home() string {
	for _, shard := range l.Shards {
		if len(shard.Slots) > 0 && !shard.Master.Failed {
			return shard.Master.Addr
		}
	}
	if len(l.Shards) > 0 {
		return l.Shards[0].Master.Addr
	}
	return ""
}

// ShardOf returns the shard that serves a slot, or nil.
func (l *Layout) ShardOf(slot int) *topology.Shard {
	for index := range l.Shards {
		if l.Shards[index].Slots.Contains(slot) {
			return &l.Shards[index]
		}
	}
	return nil
}

// Assigned returns the number of slots that have an owner.
func (l *Layout) Assigned() int { return assigned(l.Table) }

func assigned(table *topology.Table) (count int) {
	for _, shard := range table.Shards {
		count += shard.Slots.Count()
	}
	return count
}
