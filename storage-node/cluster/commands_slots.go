package cluster

// The CLUSTER subcommands about slots and the keys in them.

import (
	"errors"
	"fmt"
	"strings"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/engine"
)

func slotArg(call *engine.Call, arg []byte) (int, bool) {
	number, ok := resp.ParseInt(arg)
	if !ok || number < 0 || number >= slot.Count {
		call.Error("ERR Invalid or out of range slot")
		return 0, false
	}
	return int(number), true
}

// slotArgs parses the slots of ADDSLOTS and DELSLOTS, or the pairs of their RANGE forms.
func slotArgs(call *engine.Call) (*slot.Set, bool) {
	args, width := call.Args[2:], 1
	if strings.HasSuffix(call.Spec.Name, "range") {
		width = 2
	}
	if len(args)%width != 0 {
		call.Error(call.Spec.ArityError())
		return nil, false
	}
	numbers := make([]int, len(args))
	for i, arg := range args {
		var ok bool
		if numbers[i], ok = slotArg(call, arg); !ok {
			return nil, false
		}
	}
	slots := new(slot.Set)
	for ; len(numbers) > 0; numbers = numbers[width:] {
		first, last := numbers[0], numbers[width-1]
		if first > last {
			call.Error(fmt.Sprintf("ERR start slot number %d is greater than end slot number %d", first, last))
			return nil, false
		}
		for number := first; number <= last; number++ {
			if slots.Has(number) {
				call.Error(fmt.Sprintf("ERR Slot %d specified multiple times", number))
				return nil, false
			}
			slots.Add(number)
		}
	}
	return slots, true
}

func (c *Cluster) addSlots(call *engine.Call) {
	if slots, ok := slotArgs(call); ok {
		c.update(call, func(m *bus.Machine) error { return m.AddSlots(slots) })
	}
}

func (c *Cluster) deleteSlots(call *engine.Call) {
	if slots, ok := slotArgs(call); ok {
		c.update(call, func(m *bus.Machine) error { return m.DeleteSlots(slots) })
	}
}

func (c *Cluster) flushSlots(call *engine.Call) {
	if countKeys(call) > 0 {
		call.Error("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.")
		return
	}
	c.update(call, func(m *bus.Machine) error { return m.DeleteSlots(m.Myself().Slots) })
}

func (c *Cluster) setSlot(call *engine.Call) {
	args := call.Args
	if !c.View().Myself.IsMaster {
		call.Error("ERR Please use SETSLOT only with masters.")
		return
	}
	number, ok := slotArg(call, args[2])
	if !ok {
		return
	}
	action, id := args[3], string(args[len(args)-1])
	switch {
	case len(args) == 4 && is(action, "stable"):
		c.update(call, func(m *bus.Machine) error { m.SetStable(number); return nil })
	case len(args) == 5 && is(action, "importing"):
		c.update(call, func(m *bus.Machine) error {
			if c.importing.Has(number) {
				return fmt.Errorf("Slot %d is being imported by CLUSTER MIGRATESLOTS. Cancel that first", number)
			}
			return m.SetImporting(number, id)
		})
	case len(args) == 5 && is(action, "migrating"):
		c.update(call, func(m *bus.Machine) error {
			// Tools written for Redis move database 0 alone, and the rest would be deleted with the slot.
			if call.DB == 0 && m.Myself().Slots.Has(number) && slotHasKeys(call, number, 1) {
				return errOtherDatabases
			}
			return m.SetMigrating(number, id)
		})
	case len(args) == 5 && is(action, "node"):
		var slots slot.Set
		slots.Add(number)
		round, err := c.handOver(&slots, id, func(m *bus.Machine) error { return m.SetOwner(number, id, slotHasKeys(call, number, 0)) })
		c.answer(call, round, err, "OK")
	default:
		call.Error("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")
	}
}

var errOtherDatabases = errors.New("The slot has keys outside database 0. Use CLUSTER MIGRATESLOTS, " +
	"or SELECT another database before this command and MIGRATE the keys of each")

// visibleKeys counts a slot's keys in the selected database.
func visibleKeys(call *engine.Call, number int) int {
	if call.Keyspace().Hidden().Has(number) {
		return 0
	}
	return call.Keyspace().SlotUsage(call.DB, number).Keys
}

func (*Cluster) countKeysInSlot(call *engine.Call) {
	switch number, ok := resp.ParseInt(call.Args[2]); {
	case !ok:
		call.Error(errNotInteger)
	case number < 0 || number >= slot.Count:
		call.Error("ERR Invalid slot")
	default:
		call.Int(int64(visibleKeys(call, int(number))))
	}
}

func (*Cluster) getKeysInSlot(call *engine.Call) {
	number, numberOK := resp.ParseInt(call.Args[2])
	wanted, wantedOK := resp.ParseInt(call.Args[3])
	if !numberOK || !wantedOK {
		call.Error(errNotInteger)
		return
	}
	if number < 0 || number >= slot.Count || wanted < 0 {
		call.Error("ERR Invalid slot or number of keys")
		return
	}
	left := int(min(wanted, int64(visibleKeys(call, int(number)))))
	call.Array(left)
	for entry := range call.Keyspace().SlotEntries(call.DB, int(number)) {
		if left--; left < 0 {
			break
		}
		call.Bulk(entry.Key())
	}
}
