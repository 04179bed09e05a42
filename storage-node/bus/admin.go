package bus

// The operations behind the CLUSTER command. Their errors are Redis's, without the "ERR".

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"shoal/internal/slot"
)

// Meet starts a handshake with the node at address.
func (m *Machine) Meet(now Time, address Address) {
	m.advance(now)
	m.startHandshake(address, FlagMeet)
}

// Member returns the node with the given ID, or an error if there is none.
func (m *Machine) Member(id string) (*Node, error) {
	if node := m.byID[id]; node != nil {
		return node, nil
	}
	return nil, fmt.Errorf("Unknown node %s", id)
}

// Forget removes a node, and ignores gossip about it for a minute.
func (m *Machine) Forget(now Time, id string) error {
	m.advance(now)
	node, err := m.Member(id)
	switch {
	case err != nil:
		return err
	case node == m.myself:
		return errors.New("I tried hard but I can't forget myself...")
	case node == m.myself.Master:
		return errors.New("Can't forget my master!")
	}
	maps.DeleteFunc(m.banned, func(_ string, until Time) bool { return until <= now })
	m.banned[id] = now + banDuration
	m.removeNode(node)
	return nil
}

// Replicate makes this node a replica of the master with the given ID.
func (m *Machine) Replicate(now Time, id string, hasKeys bool) error {
	m.advance(now)
	me := m.myself
	master, err := m.Member(id)
	switch {
	case err != nil:
		return err
	case master == me:
		return errors.New("Can't replicate myself")
	case !master.Is(FlagMaster):
		return errors.New("I can only replicate a master, not a replica.")
	case me.Is(FlagMaster) && (me.SlotCount > 0 || hasKeys):
		return errors.New("To set a master the node must be empty and without assigned slots.")
	}
	if master != me.Master {
		m.becomeReplica(master, false)
	}
	return nil
}

// Reset makes this node an empty master that knows no other. A hard reset also gives it a new ID and zero epochs.
func (m *Machine) Reset(now Time, hard bool) {
	m.advance(now)
	me := m.myself
	m.markMaster(me)
	m.unassign(me, me.Slots)
	for _, node := range slices.Clone(m.nodes) {
		if node != me {
			m.removeNode(node)
		}
	}
	clear(m.importing)
	clear(m.banned)
	m.openVotes = nil
	m.stale = *noSlots
	me.Flags &^= FlagMigrateTo
	if hard {
		m.currentEpoch, m.lastVoteEpoch, me.ConfigEpoch = 0, 0, 0
		delete(m.byID, me.ID)
		me.ID = m.randomID()
		m.byID[me.ID] = me
	}
	m.leaveRole()
}

// SetConfigEpoch gives a new node its first config epoch.
func (m *Machine) SetConfigEpoch(epoch uint64) error {
	switch {
	case len(m.nodes) > 1:
		return errors.New("The user can assign a config epoch only when the node does not know any other node.")
	case m.myself.ConfigEpoch != 0:
		return errors.New("Node config epoch is already non-zero")
	}
	m.myself.ConfigEpoch = epoch
	m.raiseEpoch(epoch)
	m.changed()
	return nil
}

// BumpEpoch gives this node the highest config epoch, without an election, unless it has it already.
func (m *Machine) BumpEpoch() (bumped bool) {
	if epoch := m.myself.ConfigEpoch; epoch != 0 && epoch == m.currentEpoch {
		return false
	}
	m.takeNewEpoch()
	m.announce = true
	return true
}

// AddSlots gives this master slots that have no owner.
func (m *Machine) AddSlots(slots *slot.Set) error {
	for number := range slots.Shared(&m.assigned).All() {
		return fmt.Errorf("Slot %d is already busy", number)
	}
	if !m.myself.Is(FlagMaster) {
		return errors.New("A replica cannot be given slots. Send this to a master")
	}
	maps.DeleteFunc(m.importing, func(number int, _ *Node) bool { return slots.Has(number) })
	m.assign(m.myself, slots)
	m.changedMyself()
	return nil
}

// DeleteSlots forgets who owns the slots.
func (m *Machine) DeleteSlots(slots *slot.Set) error {
	for number := range slots.Without(&m.assigned).All() {
		return fmt.Errorf("Slot %d is already unassigned", number)
	}
	maps.DeleteFunc(m.importing, func(number int, _ *Node) bool { return slots.Has(number) })
	for _, node := range m.nodes {
		m.unassign(node, slots)
	}
	m.changedMyself()
	return nil
}

// OpenSlots returns the slots that are being moved key by key, each with the
// node at the other end. The maps are the Machine's own.
func (m *Machine) OpenSlots() (migrating, importing map[int]*Node) { return m.migrating, m.importing }

var errNotMaster = errors.New("Target node is not a master")

// SetMigrating marks one of this master's slots as moving to the node with the given ID.
func (m *Machine) SetMigrating(number int, id string) error {
	if !m.myself.Slots.Has(number) {
		return fmt.Errorf("I'm not the owner of hash slot %d", number)
	}
	if m.recovering {
		return ErrRecovering
	}
	return m.openSlot(m.migrating, number, id)
}

// SetImporting marks a slot as moving here from the node with the given ID.
func (m *Machine) SetImporting(number int, id string) error {
	if m.myself.Slots.Has(number) {
		return fmt.Errorf("I'm already the owner of hash slot %d", number)
	}
	return m.openSlot(m.importing, number, id)
}

func (m *Machine) openSlot(open map[int]*Node, number int, id string) error {
	node := m.byID[id]
	if node == nil {
		return fmt.Errorf("I don't know about node %s", id)
	}
	if !node.Is(FlagMaster) {
		return errNotMaster
	}
	open[number] = node
	m.stale.Remove(number)
	m.changed()
	return nil
}

// SetStable ends the migration or import of a slot.
func (m *Machine) SetStable(number int) {
	delete(m.migrating, number)
	delete(m.importing, number)
	m.changed()
}

// SetOwner gives a slot to the master with the given ID. If that ends an import,
// this node takes a new epoch so that its claim prevails.
func (m *Machine) SetOwner(number int, id string, hasKeys bool) error {
	me := m.myself
	owner, err := m.Member(id)
	switch mine := me.Slots.Has(number); {
	case err != nil:
		return err
	case !owner.Is(FlagMaster):
		return errNotMaster
	case mine && owner != me && hasKeys:
		return fmt.Errorf("Can't assign hashslot %d to a different node while I still hold keys for this hash slot.", number)
	case m.recovering: // a new epoch would take the shard back from the replica that it is handing over to
		return ErrRecovering
	}
	if !hasKeys {
		delete(m.migrating, number)
	}
	if owner == me && m.importing[number] != nil {
		delete(m.importing, number)
		m.BumpEpoch()
		m.announce = true
	}
	if !owner.Slots.Has(number) {
		var slots slot.Set
		slots.Add(number)
		m.handOver(owner, &slots)
	}
	m.changed()
	return nil
}

// handOver gives slots to a master. If they were the last of this node's, it follows them.
func (m *Machine) handOver(owner *Node, slots *slot.Set) {
	me := m.myself
	hadSlots := me.SlotCount > 0
	m.transfer(owner, slots)
	if hadSlots && me.SlotCount == 0 && m.options.AllowReplicaMigration {
		m.becomeReplica(owner, false)
	}
}

// TakeSlots makes this master the owner of slots at a new epoch above the given
// one, which should be the present owner's current epoch. It returns the new epoch.
func (m *Machine) TakeSlots(slots *slot.Set, above uint64) (uint64, error) {
	me := m.myself
	switch {
	case !me.Is(FlagMaster):
		return 0, errNotMaster
	case m.doubtedAt != 0 || m.recovering || m.manual.replica != nil || m.isContested(me):
		// The new epoch would also take back whatever a successor has been elected for.
		return 0, errors.New("This master is failing over or out of touch with the cluster. Try again when it is back")
	}
	maps.DeleteFunc(m.importing, func(number int, _ *Node) bool { return slots.Has(number) })
	m.raiseEpoch(above)
	m.takeNewEpoch()
	m.transfer(me, slots)
	m.changedMyself()
	return me.ConfigEpoch, nil
}

// CedeSlots records, ahead of the bus, that the master with the given ID has taken slots at epoch.
func (m *Machine) CedeSlots(slots *slot.Set, id string, epoch uint64) error {
	owner, err := m.Member(id)
	if err != nil {
		return err
	}
	if owner == m.myself {
		return errors.New("A node cannot cede slots to itself")
	}
	if m.myself.ConfigEpoch >= epoch && m.myself.Slots.Overlaps(slots) {
		return fmt.Errorf("This node claims the slots at epoch %d, which epoch %d does not beat", m.myself.ConfigEpoch, epoch)
	}
	m.raiseEpoch(epoch)
	if mine := slots.Shared(m.myself.Slots); !same(mine, noSlots) {
		// The owner's epoch is left for its own heartbeat to raise, along with all that it claims.
		m.markMaster(owner)
		m.handOver(owner, mine)
		m.changedMyself()
	}
	return nil
}

// Stale returns the slots in which any key that this master holds is to be
// deleted: those that it lost to another, and those given to MarkStale. A slot
// stays there, across restarts, until this node owns it or imports it key by key.
func (m *Machine) Stale() slot.Set { return m.stale }

// MarkStale adds slots that this master neither owns nor imports to Stale.
func (m *Machine) MarkStale(slots *slot.Set) error {
	if !m.myself.Is(FlagMaster) {
		return errNotMaster
	}
	for number := range slots.All() {
		if m.myself.Slots.Has(number) || m.importing[number] != nil {
			return fmt.Errorf("Slot %d is served or being imported by this node", number)
		}
	}
	m.stale = *m.stale.With(slots)
	m.changed()
	return nil
}
