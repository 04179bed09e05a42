package migration

import (
	"slices"
	"sync"
	"sync/atomic"

	"shoal/internal/command"
	"shoal/internal/slot"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
)

// The gate postpones the commands that touch what is changing hands. With nothing
// held, it costs a command one atomic load.
type gate struct {
	engine *engine.Engine
	mutex  sync.Mutex // of those who replace holds
	holds  atomic.Pointer[[]*hold]
}

// A hold stops a master's every command on some slots, or else writes to some keys.
type hold struct {
	slots          *slot.Set
	keys           map[string]struct{}
	waited, lifted atomic.Bool
}

var execSpec = command.MustByName("exec")

func (g *gate) guard(c *engine.Call) engine.Verdict {
	holds := g.holds.Load()
	if holds == nil {
		return engine.Proceed
	}
	for _, h := range *holds {
		if h.covers(c) && (h.slots == nil || !g.engine.Replica()) {
			// In this order, either lift sees that someone waits or this sees it lifted.
			if h.waited.Store(true); !h.lifted.Load() {
				return engine.Postpone
			}
		}
	}
	return engine.Proceed
}

func (h *hold) covers(c *engine.Call) bool {
	if c.LocksWholeNode() || c.Spec == execSpec && h.slots != nil && slices.ContainsFunc(c.WatchedKeys(), h.hasSlotOf) {
		return true
	}
	if c.Slot == effect.NoSlot {
		return h.slots == nil && c.Flags&command.Write != 0 // SWAPDB would put other keys under the names
	}
	if h.slots != nil && c.Slot != effect.ManySlots {
		return h.slots.Has(c.Slot)
	}
	if h.slots == nil && c.Flags&(command.Write|command.MayReplicate) == 0 {
		return false
	}
	for key := range c.AllKeys() {
		if _, held := h.keys[string(key)]; held || h.slots != nil && h.hasSlotOf(key) {
			return true
		}
	}
	return false
}

func (h *hold) hasSlotOf(key []byte) bool { return h.slots.Has(slot.Of(key)) }

// holdsKeysIn reports whether a MIGRATE has yet to delete a key in one of slots.
func (g *gate) holdsKeysIn(slots *slot.Set) bool {
	holds := g.holds.Load()
	return holds != nil && slices.ContainsFunc(*holds, func(h *hold) bool {
		for key := range h.keys {
			if slots.Has(slot.Of([]byte(key))) {
				return true
			}
		}
		return false
	})
}

// add puts a hold in force for the commands that have not yet been admitted.
func (g *gate) add(h *hold) (lift func()) {
	g.edit(func(holds []*hold) []*hold { return append(holds, h) })
	return sync.OnceFunc(func() {
		g.edit(func(holds []*hold) []*hold {
			return slices.DeleteFunc(holds, func(other *hold) bool { return other == h })
		})
		if h.lifted.Store(true); h.waited.Load() {
			g.engine.Wake()
		}
	})
}

// pause holds slots, and returns once no command is running in them.
func (g *gate) pause(slots *slot.Set) (lift func()) {
	g.engine.Exclusive(func(*engine.Call) { lift = g.add(&hold{slots: slots}) })
	return lift
}

func (g *gate) edit(change func([]*hold) []*hold) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	var holds []*hold
	if old := g.holds.Load(); old != nil {
		holds = slices.Clone(*old)
	}
	if holds = change(holds); len(holds) == 0 {
		g.holds.Store(nil)
		return
	}
	g.holds.Store(&holds)
}
