package simulation

import (
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
)

// takeShard has a master take all the slots that a shard began with.
func (w *world) takeShard(taker *node, shard int) {
	var slots slot.Set
	slots.AddRange(slot.Range{First: w.firstSlot(shard), Last: w.firstSlot(shard+1) - 1})
	taker.do(func(m *bus.Machine) {
		_, err := m.TakeSlots(&slots, w.epoch())
		w.must(err)
	})
}

func TestReplicaLearnsFromOthersOfItsDeadMastersFirstSlots(t *testing.T) {
	eachSeed(t, plan{shards: 4, replicas: 1}, func(w *world) {
		target, replica := w.nodes[3], w.replica(3, 0)
		w.takeShard(w.nodes[0], 3)
		w.await("the target to have no slots", w.timeout, w.converged)

		w.network.cut(target, replica, time.Hour)
		w.takeShard(target, 3)
		w.awaitServer(3, target, w.timeout)
		w.run(w.timeout / 10)
		target.crash(true)
		w.awaitServer(3, replica, 3*w.timeout)
	})
}
