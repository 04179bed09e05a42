package simulation

// A sketch of replication, enough to tell whether an election lost data. Every
// serving master takes a write each tick. In lossless mode it keeps the contract
// of ProposeElectable.

import (
	"fmt"
	"slices"
	"time"

	"shoal/storage-node/bus"
)

// write is the last entry of a history.
type write struct {
	previous *write
	length   int64
}

func (w *write) offset() int64 {
	if w == nil {
		return 0
	}
	return w.length
}

// includes reports whether the history extends other.
func (w *write) includes(other *write) bool {
	for w.offset() > other.offset() {
		w = w.previous
	}
	return w == other
}

type replication struct {
	data *write // survives a crash, like a log, unless a test drops it

	// On a replica.
	contactAt bus.Time
	syncEnds  bus.Time // when the full sync under way will end, or zero
	stalled   bool     // the link to the master carries nothing, although the bus works

	// On a master.
	acks     map[string]ack
	proposed []string
	released *write // the last write that this master acknowledged
}

type ack struct {
	data *write
	at   bus.Time
}

func (n *node) progress() bus.Progress {
	if n.world.large {
		return bus.Progress{Master: n.master, Offset: 1, ContactAt: n.world.now}
	}
	return bus.Progress{Master: n.master, Offset: n.data.offset(), ContactAt: n.contactAt, Paused: n.health.Paused}
}

func (n *node) follow(master string) {
	if master != n.master {
		n.master = master
		n.replication = replication{data: n.data, stalled: n.stalled}
	}
}

func (n *node) replicate() {
	if n.master != "" {
		n.pull()
		return
	}
	for shard := range n.world.shards {
		if n.serves(shard) {
			n.serve(shard)
			return
		}
	}
}

func (n *node) pull() {
	w := n.world
	master := w.nodes[slices.IndexFunc(w.nodes, func(other *node) bool { return other.id == n.master })]
	if n.stalled || !master.running() || master.health.Recovering || master.master != "" || !w.network.joined(n, master) {
		n.syncEnds = 0
		return
	}
	if n.data == nil || !master.data.includes(n.data) {
		if n.syncEnds == 0 {
			n.syncEnds = w.now + w.between(0, w.timeout/2)
		}
		if w.now < n.syncEnds {
			return
		}
	}
	n.data, n.syncEnds, n.contactAt = master.data, 0, w.now
	if master.acks == nil {
		master.acks = map[string]ack{}
	}
	master.acks[n.id] = ack{n.data, w.now}
}

func (n *node) serve(shard int) {
	w := n.world
	for _, c := range w.checkers {
		c.served(n, shard)
	}
	n.data = &write{n.data, n.data.offset() + 1}
	safe := n.data
	if w.lossless {
		n.proposeCaughtUp()
		for _, id := range slices.Concat(n.electable, n.proposed, n.pendingElectable()) {
			if held := n.acks[id].data; held.offset() < safe.offset() {
				safe = held
			}
		}
		if !n.known || safe.offset() <= n.released.offset() {
			return
		}
	}
	n.released, w.acked[shard] = safe, safe
}

func (n *node) pendingElectable() []string {
	replicas, _ := n.machine.Electable()
	return replicas
}

func (n *node) proposeCaughtUp() {
	w := n.world
	n.proposed = nil
	for _, other := range w.nodes {
		last, found := n.acks[other.id]
		if found && w.now-last.at < w.timeout/2 && last.data.offset() >= n.released.offset() {
			n.proposed = append(n.proposed, other.id)
		}
	}
	n.do(func(m *bus.Machine) { m.ProposeElectable(w.now, n.proposed) })
}

// synced checks that every replica is in step and, in lossless mode, electable.
func (w *world) synced() error {
	for _, n := range w.nodes {
		electable := func(master *node) bool { return master.id == n.master && slices.Contains(master.electable, n.id) }
		if n.master != "" && (w.now-n.contactAt > 250*time.Millisecond || (w.lossless && !slices.ContainsFunc(w.nodes, electable))) {
			return fmt.Errorf("%s is not in step with its master", n.name)
		}
	}
	return nil
}
