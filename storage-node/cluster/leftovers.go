package cluster

// Keys in a slot that this master has lost, or has not finished importing, are
// stale. They are hidden at once, and the sweeper deletes them in small batches
// of DEL, which the log and any kind of replica understand. Which slots are stale
// is stored in nodes.conf, so the sweep resumes after a crash.

import (
	"context"
	"log/slog"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

const (
	sweepBatch = 1024
	// sweepPause is how often a wait on the sweeper, or the sweeper's on a write pause, looks again.
	sweepPause = 5 * time.Millisecond
)

// leftovers change only while every stripe is held.
type leftovers struct {
	sweeping  slot.Set // stale, and not yet found empty
	importing slot.Set // between BeginImport and EndImport
	hidden    slot.Set // what the keyspace was last told to hide
	resumed   bool     // the slots that were stale at the start have been taken up
}

// updateLeftovers follows a change of View.
func (c *Cluster) updateLeftovers(call *engine.Call, before, view *View) {
	if view.Myself.IsMaster {
		// A slot that comes back must not bring its old keys along.
		for number := range c.sweeping.Without(&view.stale).All() {
			for batch := new(deletion); !batch.run(call, number); {
			}
		}
	}
	fresh := view.stale.Without(&before.stale)
	if !c.resumed {
		fresh, c.resumed = &view.stale, true
	}
	c.importing = *c.importing.Without(view.Slots)
	if !view.Myself.IsMaster {
		c.importing = slot.Set{}
	}
	c.sweeping = *c.sweeping.With(fresh).Shared(&view.stale).Without(&c.importing)
	c.hide(call)
}

// hide tells the keyspace of a change to the leftovers, and sets the sweeper going.
func (c *Cluster) hide(call *engine.Call) {
	if hidden := c.sweeping.With(&c.importing); *hidden != c.hidden {
		call.Keyspace().SetHidden(*call.Keyspace().Hidden().Without(&c.hidden).With(hidden))
		c.hidden = *hidden
	}
	if c.sweeping != (slot.Set{}) {
		wake(c.wakeSweeper)
	}
}

func (c *Cluster) sweep(ctx context.Context) {
	var slots slot.Set
	var batch deletion
	c.engine.Exclusive(func(*engine.Call) { slots = c.sweeping })
	for number := range slots.All() {
		for done := false; !done && ctx.Err() == nil; {
			paused := false
			c.engine.Do(store.LockOf(number), func(call *engine.Call) {
				if paused = c.engine.WritesPaused(); !paused {
					done = !c.sweeping.Has(number) || batch.run(call, number)
				}
			})
			if paused {
				time.Sleep(sweepPause)
			}
		}
	}
	c.engine.Exclusive(func(call *engine.Call) {
		c.forgetSwept(call, &slots)
		c.hide(call)
	})
}

// forgetSwept stops sweeping those of slots that are empty. hide must follow.
func (c *Cluster) forgetSwept(call *engine.Call, slots *slot.Set) {
	for number := range slots.Shared(&c.sweeping).All() {
		if !slotHasKeys(call, number, 0) {
			c.sweeping.Remove(number)
		}
	}
}

// A deletion is the DEL of one batch. It is used again, so that a sweep makes no work for the collector.
type deletion struct {
	args  [][]byte
	names []byte
}

// run deletes some keys of a slot, and reports whether that has left none.
func (d *deletion) run(call *engine.Call, number int) (empty bool) {
	keyspace := call.Keyspace()
	for db := range keyspace.Databases() {
		if keyspace.SlotUsage(db, number).Keys == 0 {
			continue
		}
		d.args, d.names = append(d.args[:0], []byte("DEL")), d.names[:0]
		for entry := range keyspace.SlotEntries(db, number) {
			d.names = append(d.names, entry.Key()...)
			if d.args = append(d.args, d.names[len(d.names)-len(entry.Key()):]); len(d.args) > sweepBatch {
				break
			}
		}
		call.DB = db
		for _, key := range d.args[1:] {
			keyspace.Delete(db, store.KeyIn(number, key))
			call.Changed(key, engine.EventGeneric, "")
		}
		call.PropagateCommand(d.args...)
		return !slotHasKeys(call, number, db)
	}
	return true
}

// slotHasKeys reports whether a slot has keys in a database from firstDB on.
func slotHasKeys(call *engine.Call, number, firstDB int) bool {
	for db := firstDB; db < call.Keyspace().Databases(); db++ {
		if call.Keyspace().SlotUsage(db, number).Keys > 0 {
			return true
		}
	}
	return false
}

// hasKeysOfShard is false for a node that has no keys, or only those of a shard that it belonged to before.
func hasKeysOfShard(call *engine.Call, machine *bus.Machine) bool {
	node := machine.Myself()
	if node.Master != nil {
		node = node.Master
	}
	_, importing := machine.OpenSlots()
	for number := range slot.Count {
		if (node.Slots.Has(number) || importing[number] != nil) && slotHasKeys(call, number, 0) {
			return true
		}
	}
	return node.SlotCount == 0 && countKeys(call) > 0
}

// countKeys counts the keys of every database, apart from hidden ones.
func countKeys(call *engine.Call) (keys int) {
	for db := range call.Keyspace().Databases() {
		keys += call.Keyspace().Usage(db).Keys
	}
	return keys
}

// adoptStrayKeys makes loaded keys reachable that lie in slots of which this
// master knows nothing, as Redis does: it takes such a slot if nobody has it,
// and otherwise marks it as importing, for redis-cli --cluster fix to settle.
func adoptStrayKeys(call *engine.Call, machine *bus.Machine) {
	me, stale := machine.Myself(), machine.Stale()
	if !me.Is(bus.FlagMaster) {
		return
	}
	_, importing := machine.OpenSlots()
	var unowned, foreign slot.Set
	for number := range slot.Count {
		if me.Slots.Has(number) || stale.Has(number) || importing[number] != nil || call.Keyspace().Hidden().Has(number) || !slotHasKeys(call, number, 0) {
			continue
		}
		if owner := machine.Owner(number); owner == nil {
			unowned.Add(number)
		} else if machine.SetImporting(number, owner.ID) == nil {
			foreign.Add(number)
		}
	}
	if unowned.Len() > 0 && machine.AddSlots(&unowned) == nil {
		slog.Warn("taking unassigned slots in which this node has keys", "count", unowned.Len())
	}
	if foreign.Len() > 0 {
		slog.Warn("this node has keys in slots of other nodes: run redis-cli --cluster fix", "count", foreign.Len())
	}
}
