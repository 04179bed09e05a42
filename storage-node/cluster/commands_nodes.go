package cluster

// The CLUSTER subcommands that change membership, roles and epochs.

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/bus"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

func (c *Cluster) meet(call *engine.Call) {
	args := call.Args
	if len(args) > 5 {
		call.Error(command.SyntaxError(args))
		return
	}
	port, ok := resp.ParseInt(args[3])
	if !ok {
		call.Error("ERR Invalid TCP base port specified: " + string(args[3]))
		return
	}
	busPort := port + bus.BusPortOffset
	if len(args) == 5 {
		if busPort, ok = resp.ParseInt(args[4]); !ok {
			call.Error("ERR Invalid TCP bus port specified: " + string(args[4]))
			return
		}
	}
	ip, err := netip.ParseAddr(string(args[2]))
	if err != nil || ip.Zone() != "" || min(port, busPort) <= 0 || max(port, busPort) > math.MaxUint16 {
		call.Error(fmt.Sprintf("ERR Invalid node address specified: %s:%s", args[2], args[3]))
		return
	}
	c.update(call, func(m *bus.Machine) error {
		m.Meet(c.now(), bus.Address{IP: ip.Unmap().String(), Port: uint16(port), BusPort: uint16(busPort)})
		return nil
	})
}

func (c *Cluster) forget(call *engine.Call) {
	c.update(call, func(m *bus.Machine) error { return m.Forget(c.now(), string(call.Args[2])) })
}

func (c *Cluster) replicate(call *engine.Call) {
	c.update(call, func(m *bus.Machine) error { return m.Replicate(c.now(), string(call.Args[2]), countKeys(call) > 0) })
}

// option returns the place among words, counted from 1, of a subcommand's optional argument, or 0 if it has none.
func option(call *engine.Call, words ...string) (place int, ok bool) {
	switch len(call.Args) {
	case 2:
		return 0, true
	case 3:
		for i, word := range words {
			if is(call.Args[2], word) {
				return i + 1, true
			}
		}
		call.Error(errSyntax)
	default:
		call.Error(command.SyntaxError(call.Args))
	}
	return 0, false
}

func (c *Cluster) failover(call *engine.Call) {
	if place, ok := option(call, "force", "takeover"); ok {
		mode := [...]bus.FailoverMode{bus.FailoverPlain, bus.FailoverForce, bus.FailoverTakeover}[place]
		c.update(call, func(m *bus.Machine) error { return m.Failover(c.now(), mode) })
	}
}

func (c *Cluster) reset(call *engine.Call) {
	place, ok := option(call, "hard", "soft")
	if !ok {
		return
	}
	wasReplica := false
	round, err := c.change(func(m *bus.Machine) error {
		if wasReplica = !m.Myself().Is(bus.FlagMaster); !wasReplica && countKeys(call) > 0 {
			return errors.New("CLUSTER RESET can't be called with master nodes containing keys")
		}
		m.Reset(c.now(), place == 1)
		return nil
	})
	if err != nil || !wasReplica {
		c.answer(call, round, err, "OK")
		return
	}
	// The keys go only once replication has stopped, or more would follow. No command runs in between.
	resume := c.engine.Pause(engine.PauseVerdicts)
	flush := func(_ context.Context, reply *resp.Writer) {
		defer resume()
		_ = c.await(context.Background(), round)
		c.engine.Exclusive(flushAll)
		reply.OK()
	}
	if call.CanWait() {
		call.Go(flush)
		return
	}
	go flush(context.Background(), &resp.Writer{})
	call.OK()
}

func flushAll(call *engine.Call) {
	call.Rewrite(func(keyspace *store.Keyspace) {
		for db := range keyspace.Databases() {
			keyspace.Flush(db)
		}
	})
	call.PropagateCommand([]byte("FLUSHALL"))
}

func (c *Cluster) setConfigEpoch(call *engine.Call) {
	switch epoch, ok := resp.ParseInt(call.Args[2]); {
	case !ok:
		call.Error(errNotInteger)
	case epoch < 0:
		call.Error(fmt.Sprintf("ERR Invalid config epoch specified: %d", epoch))
	default:
		c.update(call, func(m *bus.Machine) error { return m.SetConfigEpoch(uint64(epoch)) })
	}
}

func (c *Cluster) bumpEpoch(call *engine.Call) {
	status := "STILL"
	round, err := c.change(func(m *bus.Machine) error {
		if m.BumpEpoch() {
			status = "BUMPED"
		}
		status = fmt.Sprint(status, " ", m.Myself().ConfigEpoch)
		return nil
	})
	c.answer(call, round, err, status)
}

func (c *Cluster) saveConfig(call *engine.Call) { c.update(call, c.requestSave) }

func (c *Cluster) requestSave(*bus.Machine) error {
	c.mustSave = true
	return nil
}
