package cluster

// What slot migration needs of the cluster. None of these may be called on an
// event loop or with a stripe held.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/engine"
)

// Discard has whatever keys this master holds in slots deleted in the background,
// also after a crash. It must neither own those slots nor import them key by key.
func (c *Cluster) Discard(ctx context.Context, slots *slot.Set) error {
	round, err := c.change(func(m *bus.Machine) error { return m.MarkStale(slots) })
	if err == nil {
		err = c.await(ctx, round)
	}
	if err == nil {
		c.engine.Exclusive(func(call *engine.Call) { c.sweepAgain(call, slots) })
	}
	return err
}

func (c *Cluster) sweepAgain(call *engine.Call, slots *slot.Set) {
	c.sweeping = *c.sweeping.With(slots.Shared(&c.View().stale).Without(&c.importing))
	c.hide(call)
}

// BeginImport empties slots and hides them, so that a stream can fill them. The
// keys become visible with TakeSlots. If EndImport or a crash comes first, they are deleted.
func (c *Cluster) BeginImport(ctx context.Context, slots *slot.Set) error {
	err := c.Discard(ctx, slots)
	for begun := false; err == nil && !begun; {
		c.engine.Exclusive(func(call *engine.Call) {
			c.forgetSwept(call, slots)
			switch {
			case c.importing.Overlaps(slots) || slots.Without(&c.View().stale).Len() > 0:
				err = errors.New("Some of the slots are being imported already, or have just changed hands")
			case !c.sweeping.Overlaps(slots):
				c.importing, begun = *c.importing.With(slots), true
			}
			c.hide(call)
		})
		if err == nil && !begun {
			time.Sleep(sweepPause)
			err = ctx.Err()
		}
	}
	return err
}

// EndImport follows a successful BeginImport, whatever became of the import.
func (c *Cluster) EndImport(slots *slot.Set) {
	c.engine.Exclusive(func(call *engine.Call) {
		c.importing = *c.importing.Without(slots)
		c.sweepAgain(call, slots)
	})
}

// Store writes nodes.conf, though nothing has changed.
func (c *Cluster) Store(ctx context.Context) error {
	round, _ := c.change(c.requestSave)
	return c.await(ctx, round)
}

// TakeSlots makes this master the owner of slots that the node with the given ID
// owns, at exactly the given epoch, which must be new here. On return that is
// durable and routed, and the other nodes are being told. Once the slots have
// been taken it waits for that even if ctx ends, so an error means that they were not.
func (c *Cluster) TakeSlots(ctx context.Context, slots *slot.Set, from string, epoch uint64) error {
	round, err := c.change(func(m *bus.Machine) error {
		source, err := m.Member(from)
		if err = errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		if slots.Without(source.Slots).Len() > 0 {
			return fmt.Errorf("Node %s does not own all of the slots", from)
		}
		if m.CurrentEpoch() >= epoch {
			return fmt.Errorf("Epoch %d has been used. Try again with a later one", epoch)
		}
		_, err = m.TakeSlots(slots, epoch-1)
		return err
	})
	if err != nil {
		return err
	}
	return c.await(context.WithoutCancel(ctx), round)
}

// Reassert claims slots that this master still owns at a new epoch, higher than
// above, so that no claim made at that epoch can take them.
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

// GiveSlots records that the master with the given ID has taken slots at epoch.
// Clients are sent there from its return on. The View follows once nodes.conf is stored.
// It refuses if this node's own claim to them is as recent.
func (c *Cluster) GiveSlots(slots *slot.Set, to string, epoch uint64) (err error) {
	c.engine.Exclusive(func(call *engine.Call) {
		if _, err = c.handOver(slots, to, func(m *bus.Machine) error { return m.CedeSlots(slots, to, epoch) }); err == nil {
			call.BreakWatches(slots.Has)
		}
	})
	return err
}

// handOver makes a change that gives slots to another node, and redirects their
// clients at once: a write accepted while nodes.conf is being stored would be
// deleted with the slot. The caller holds every stripe.
func (c *Cluster) handOver(slots *slot.Set, to string, input func(*bus.Machine) error) (round uint64, err error) {
	h := &handover{slots: *slots.Shared(c.View().Slots)}
	round, err = c.change(func(m *bus.Machine) error {
		if node := m.Node(to); node != nil {
			h.to = memberOf(node)
		}
		return input(m)
	})
	if err != nil || h.slots.Len() == 0 || to == c.ID() {
		return round, err
	}
	h.round = round
	c.handovers = append(c.handovers, h)
	c.reroute()
	c.engine.Wake()
	return round, nil
}

// retireHandovers drops those that the View of a round covers. Every stripe is held.
func (c *Cluster) retireHandovers(round uint64) {
	c.handovers = slices.DeleteFunc(c.handovers, func(h *handover) bool { return h.round <= round })
}
