package cluster

import (
	"slices"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

// role is what the applier has told replication and the engine. Only it uses these fields.
type role struct {
	following Member // zero on a master
	resume    func() // ends the pause of a manual failover
}

// apply puts the latest update into effect, and reports replication's progress back.
func (c *Cluster) apply() {
	c.mutex.Lock()
	next := c.next
	c.mutex.Unlock()

	before := c.View()
	if next.view != before {
		c.install(before, next.view, next.round)
	}
	c.extendValidity(next.validUntil)
	// A manual failover waits for the transactions that hold keys here, whose steps no pause stops.
	still := c.resume != nil && !c.engine.HasLocks(engine.AnySlot)
	offset, contact := c.replication.Progress()
	progress := bus.Progress{Master: c.following.ID, Offset: offset}
	if !contact.IsZero() {
		progress.ContactAt = c.timeOf(contact)
	}

	c.mutex.Lock()
	// A pause that a later round may already have ended fixes no offset.
	progress.Paused = still && c.rounds == next.round
	c.machine.SetProgress(progress)
	if c.machine.Pending() {
		wake(c.wakeDriver)
	}
	c.applied = next.round
	if c.resumeClients != nil && c.applied >= c.heldUntil {
		c.resumeClients()
		c.resumeClients = nil
	}
	close(c.progress)
	c.progress = make(chan struct{})
	c.mutex.Unlock()
}

// install replaces the View. A node is a master for as long as it routes writes to itself.
func (c *Cluster) install(before, view *View, round uint64) {
	if view.Myself.IsMaster && c.following.ID != "" {
		c.following = Member{}
		c.replication.Promote()
	}
	if view.health.Paused && c.resume == nil {
		c.resume = c.engine.Pause(engine.PauseWrites)
	}
	c.engine.Exclusive(func(call *engine.Call) {
		c.view.Store(view)
		c.retireHandovers(round)
		c.reroute()
		c.updateLeftovers(call, before, view)
		if *before.Slots != *view.Slots {
			call.BreakWatches(func(number int) bool { return before.Slots.Has(number) && !view.Slots.Has(number) })
		}
	})
	if master := view.Member(view.Myself.Master); master != nil {
		c.follow(master)
	}
	if !view.health.Paused && c.resume != nil {
		c.resume()
		c.resume = nil
	}
	if *before.shardSlots != *view.shardSlots {
		c.engine.DropShardChannels(func(channel string) bool { return !view.shardSlots.Has(slot.Of([]byte(channel))) })
	}
	c.engine.Wake()
	for _, changed := range c.onChange {
		changed()
	}
}

func (c *Cluster) follow(master *Member) {
	was := c.following
	// A master that has lost its address is followed at the old one until it has another.
	if was.ID == master.ID && (master.host() == "" || was.Addr() == master.Addr()) {
		return
	}
	c.following = *master
	c.replication.Follow(config.Master{Host: master.host(), Port: master.Port, NodeID: master.ID})
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.proposed = nil
}

// RefuseSync reports whether this is a restarted master that must not overwrite its replicas yet.
func (c *Cluster) RefuseSync() bool { return c.View().health.Recovering }

// Propose asks that exactly the replicas with these IDs be electable in lossless mode.
func (c *Cluster) Propose(ids []string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.proposed = slices.Clone(ids)
	if c.machine.ProposeElectable(c.now(), c.proposed); c.machine.Pending() {
		wake(c.wakeDriver)
	}
}

// Electable returns every replica that could be elected in this master's place,
// and whether a majority of masters has confirmed that.
func (c *Cluster) Electable() (ids []string, known bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.machine.Electable()
}

// Heirs returns the electable replicas that a majority has confirmed, and that would take over unasked.
func (c *Cluster) Heirs() []string {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.machine.Heirs()
}
