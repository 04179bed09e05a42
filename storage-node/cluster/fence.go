package cluster

import (
	"context"
	"errors"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
)

// Reassert claims slots that this master still owns at a new epoch, higher than
// above, so that no claim made at that epoch can take them. It must not be called
// on an event loop or with a stripe held.
func (c *Cluster) Reassert(ctx context.Context, slots *slot.Set, above uint64) error {
	round, err := c.change(func(m *bus.Machine) error {
		if slots.Without(m.Myself().Slots).Len() > 0 {
			return errors.New("This node no longer owns all of the slots")
		}
		_, err := m.TakeSlots(slots, above)
		return err
	})
	if err != nil {
		return err
	}
	return c.await(ctx, round)
}

// NodeTimeout returns the node timeout in force.
func (c *Cluster) NodeTimeout() time.Duration { return nodeTimeout(c.engine.Config.Get()) }

// Up reports whether the cluster's state is ok here, which includes that this node reaches a majority of masters.
func (v *View) Up() bool { return v.health.Up }

// LiveReplicas returns the IDs of a master's replicas that have not failed.
func (v *View) LiveReplicas(master string) (ids []string) {
	for i := range v.members {
		if member := &v.members[i]; member.Master == master && !member.Failed {
			ids = append(ids, member.ID)
		}
	}
	return ids
}
