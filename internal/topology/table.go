// Package topology owns what proxies and dashboards share: the slot table, and the etcd store that holds
// it beside the proxy registry and the other cluster-wide records. It talks to etcd and to nothing else;
// callers fetch CLUSTER NODES text themselves.
package topology

import (
	"context"
	"errors"
	"fmt"
	"reflect"
)

// Table says which shard serves each slot. The bus decides that; a Table is a report of it, and may lag.
// Tables are shared between goroutines and are not changed once built.
type Table struct {
	// Version grows by one with each publication. It is 0 in a table that was not published, and starts
	// again if etcd loses its data, so it is for display: epochs say which of two tables is newer.
	Version int64 `json:"version"`
	// Shards are in the order of their first slots; masters without slots come last.
	Shards []Shard `json:"shards"`
}

// Shard is a master, its replicas and its slots.
type Shard struct {
	Master   Node   `json:"master"`
	Replicas []Node `json:"replicas,omitempty"`
	Slots    Ranges `json:"slots,omitempty"`
	// Epoch is the master's config epoch. Of two claims to a slot, the higher epoch wins.
	Epoch uint64 `json:"epoch"`
}

// Node is one storage node.
type Node struct {
	ID string `json:"id"`
	// Addr is the HOST:PORT for clients. It is empty if the cluster has lost the node's address.
	Addr     string `json:"addr"`
	Hostname string `json:"hostname,omitempty"`
	Zone     string `json:"zone,omitempty"`
	// Failed is set once the cluster has agreed that the node is down.
	Failed bool `json:"failed,omitempty"`
}

// Unassigned is the owner of a slot that no shard serves.
const Unassigned = -1

// Owners returns for each slot the index of its shard in t.Shards, or Unassigned.
func (t *Table) Owners() *[SlotCount]int16 {
	owners := new([SlotCount]int16)
	for slot := range owners {
		owners[slot] = Unassigned
	}
	for index, shard := range t.Shards {
		for slot := range shard.Slots.All() {
			owners[slot] = int16(index)
		}
	}
	return owners
}

// Nodes returns every master and replica.
func (t *Table) Nodes() []Node {
	var nodes []Node
	for _, shard := range t.Shards {
		nodes = append(append(nodes, shard.Master), shard.Replicas...)
	}
	return nodes
}

// Validate reports slots that do not exist or have two owners.
func (t *Table) Validate() error {
	var owned [SlotCount]bool
	for _, shard := range t.Shards {
		if err := shard.Slots.Validate(); err != nil {
			return err
		}
		for slot := range shard.Slots.All() {
			if owned[slot] {
				return fmt.Errorf("slot %d has two owners", slot)
			}
			owned[slot] = true
		}
	}
	return nil
}

// OlderSlots returns the slots that t assigns under a lower epoch than other does.
func (t *Table) OlderSlots(other *Table) Ranges {
	ours, theirs := t.Owners(), other.Owners()
	return RangesWhere(func(slot int) bool {
		return ours[slot] != Unassigned && theirs[slot] != Unassigned &&
			t.Shards[ours[slot]].Epoch < other.Shards[theirs[slot]].Epoch
	})
}

// ErrOlderEpoch is returned by Publish for a table that would take a slot back to an older epoch.
var ErrOlderEpoch = errors.New("the published slot table has a newer epoch")

// Table returns the record that holds the published slot table. Write it only through Publish.
func (s *Store) Table() Record[Table] { return NewRecord[Table](s, "table", 1) }

// Publish makes next the published table, by compare-and-swap, and returns it with its version.
// Publishing what is already there writes nothing.
func (s *Store) Publish(ctx context.Context, next Table) (Table, error) {
	if err := next.Validate(); err != nil {
		return Table{}, fmt.Errorf("publish the slot table: %w", err)
	}
	return s.Table().Update(ctx, func(table *Table) error {
		if older := next.OlderSlots(table); len(older) > 0 {
			return fmt.Errorf("%w for slots %s", ErrOlderEpoch, older)
		}
		if !reflect.DeepEqual(table.Shards, next.Shards) {
			*table = Table{Version: table.Version + 1, Shards: next.Shards}
		}
		return nil
	})
}

// WatchTable calls changed with the published table, at first and after each change, until ctx ends.
// While there is none, as after etcd has lost its data, it calls nothing: the last table stays the best known.
func (s *Store) WatchTable(ctx context.Context, changed func(*Table)) {
	s.Table().Watch(ctx, func(table Table, found bool) {
		if !found {
			return
		}
		if err := table.Validate(); err != nil {
			s.log.Error("ignoring a damaged slot table in etcd", "error", err)
			return
		}
		changed(&table)
	})
}
