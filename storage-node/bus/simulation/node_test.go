package simulation

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
)

const clientPort, busPort = 6379, 16379

// node is one imagined process and its disk. It drives its Machine as package cluster does.
type node struct {
	world    *world
	name, ip string
	id       string
	config   []byte // nodes.conf on disk

	machine *bus.Machine // nil while the process is not running
	frozen  bool
	saving  bool
	ends    map[bus.LinkID]*end

	// What the last finished Ready put into effect.
	health    bus.Health
	slots     *slot.Set
	master    string
	electable []string
	known     bool

	replication
	bytesSent  int
	takenEpoch uint64 // the config epoch that it took by CLUSTER FAILOVER TAKEOVER, or zero
}

func (n *node) start() {
	w := n.world
	options := bus.Options{
		Address: bus.Address{Port: clientPort, BusPort: busPort}, NodeTimeout: w.timeout,
		ValidityFactor: 10, ReplicaPingPeriod: 10 * time.Second, MigrationBarrier: 1,
		AllowReplicaMigration: w.migration, Lossless: w.lossless,
	}
	if w.hostnames {
		options.Hostname = n.name
	}
	if w.tune != nil {
		w.tune(&options)
	}
	machine, err := bus.New(w.now, n.config, options, rand.New(rand.NewPCG(w.random.Uint64(), 0)), w.logger(n.name))
	w.must(err)
	n.machine, n.id, n.ends, n.slots = machine, machine.Myself().ID, map[bus.LinkID]*end{}, new(slot.Set)
	n.health, n.master = bus.Health{Recovering: true}, ""
	n.replication = replication{data: n.data}
	grade := bus.CopyLive
	if n.data == nil {
		grade = bus.CopyNone
	}
	machine.Restored(w.now, grade)
	n.flush()

	var tick func()
	tick = func() {
		if n.machine != machine {
			return
		}
		if !n.frozen && !n.saving {
			machine.SetProgress(n.progress())
			machine.Tick(w.now)
			n.flush()
		}
		if !n.frozen && !w.large {
			n.replicate()
		}
		w.after(machine.TickInterval(), tick)
	}
	w.after(w.between(0, machine.TickInterval()), tick)
}

// crash ends the process. Its peers see the connections close, unless the whole machine went silently.
func (n *node) crash(silently bool) {
	for _, id := range slices.Sorted(maps.Keys(n.ends)) {
		n.ends[id].close(silently)
	}
	n.machine, n.frozen, n.saving = nil, false, false
}

func (n *node) running() bool { return n.machine != nil && !n.frozen }

// do gives the Machine an input.
func (n *node) do(input func(*bus.Machine)) {
	input(n.machine)
	n.flush()
}

func (n *node) meet(other *node) {
	n.do(func(m *bus.Machine) {
		m.Meet(n.world.now, bus.Address{IP: other.ip, Port: clientPort, BusPort: busPort})
	})
}

// flush carries out one Ready. Inputs keep arriving while nodes.conf is being stored.
func (n *node) flush() {
	w, machine := n.world, n.machine
	if n.saving || !machine.Pending() {
		return
	}
	ready := machine.Ready()
	me, health, master := machine.Myself(), machine.Health(), ""
	if me.Master != nil {
		master = me.Master.ID
	}
	slots, epoch := me.Slots, me.ConfigEpoch
	electable, known := machine.Electable()
	finish := func() {
		for _, c := range w.checkers {
			c.applied(n, master, epoch)
		}
		n.health, n.slots, n.electable, n.known = health, slots, electable, known
		n.follow(master)
		w.network.carryOut(n, ready)
	}
	if !ready.Save || w.large {
		finish()
		return
	}
	n.saving = true
	config := machine.Config()
	var save func()
	save = func() {
		switch {
		case n.machine != machine:
		case n.frozen:
			w.after(machine.TickInterval(), save)
		default:
			n.config, n.saving = config, false
			finish()
			n.flush()
		}
	}
	w.after(w.between(0, w.syncTime), save)
}

// serves reports whether the router would let a client at the shard's keys.
func (n *node) serves(shard int) bool {
	h := &n.health
	return n.running() && h.Up && !h.Paused && n.slots.Has(n.world.firstSlot(shard)) && n.world.now < h.ValidUntil
}
