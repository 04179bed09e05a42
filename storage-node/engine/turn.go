package engine

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"shoal/internal/command"
)

// An ordinary command that meets a locked key queues for a turn, which is a
// claim that lasts for that one command.
//
// A connection that a proxy shares among its clients must not wait, so there the
// command is refused with LOCKED and a number. So is every later command on the
// same keys, until the proxy acknowledges that number: none can then overtake
// one that the proxy has yet to send again.

// LockPatience bounds the wait for a locked key. It is longer than a lease, and
// shorter than a proxy waits by default.
const LockPatience = 8 * time.Second

// awaitTurn is the verdict for a command that has joined a queue.
const awaitTurn Verdict = "await turn"

// LockedError returns the error for a command that has waited in vain for a key.
func LockedError(key []byte) string {
	return fmt.Sprintf("BUSY The command was not run: key %.200q is locked by another transaction", key)
}

// needsEveryKey are the commands without keys that must not fall within a transaction.
var needsEveryKey = specSet("flushall", "flushdb", "swapdb", "cluster|setslot")

type turn struct {
	claim
	timer *time.Timer
}

// refusals are the keys for which a shared connection has been told LOCKED.
type refusals struct {
	count uint64
	byKey map[string]uint64 // the latest number; nil if there is none, and no script is aside
	aside bool              // a script is aside, so all others are refused
}

func (c *Client) ownClaim() *claim {
	if c.turn == nil {
		return nil
	}
	return &c.turn.claim
}

// lockable yields the keys that the request must find unlocked.
func (c *Call) lockable() iter.Seq[[]byte] {
	if c.Spec == execSpec && c.Client.transaction != nil {
		return slices.Values(append(slices.Collect(c.AllKeys()), c.WatchedKeys()...))
	}
	if !c.touchesData() || c.Spec.Is(command.ShardChannels) {
		return slices.Values([][]byte(nil))
	}
	return c.AllKeys()
}

func (c *Call) needsEveryKey() bool {
	for spec := range c.Commands() {
		if needsEveryKey[spec.ID] {
			return true
		}
	}
	return false
}

// meetsLock returns a key of the request that another client has locked.
func (c *Call) meetsLock() (key []byte, found bool) {
	locks, own := &c.Engine.keyLocks, c.Client.ownClaim()
	if c.needsEveryKey() {
		return []byte("*"), locks.othersHold(own, func(*claim, string) bool { return true })
	}
	return locks.firstTaken(c.lockable(), own)
}

// respectLocks judges an admitted request that may have met a lock.
func (c *Call) respectLocks() Verdict {
	client := c.Client
	if client.internal {
		return Proceed
	}
	key, locked := c.meetsLock()
	switch {
	case client.Use == Shared:
		return c.refuseShared(locked)
	case !locked:
		return Proceed
	case client.turn != nil:
		return Verdict(LockedError(key))
	}
	l, t := client.link, &turn{}
	p := l.parkingFor(c.Spec, c.Args)
	if client.turn = t; c.Engine.keyLocks.request(&t.claim, c.lockable(), c.needsEveryKey(), false, func() { l.post(p.end) }) {
		return Proceed
	}
	l.wait, t.timer = p, l.worker.loop.After(LockPatience, p.end)
	return awaitTurn
}

func (c *Call) refuseShared(locked bool) Verdict {
	r := &c.Client.refusals
	locked = locked || r.aside && c.runsScript()
	for key := range c.lockable() {
		locked = locked || r.byKey[string(key)] != 0
	}
	if !locked {
		return Proceed
	}
	if r.count++; r.byKey == nil {
		r.byKey = map[string]uint64{}
	}
	for key := range c.lockable() {
		r.byKey[string(key)] = r.count
	}
	return Verdict(fmt.Sprintf("LOCKED %d A transaction has the key; send the command again on a connection that can wait", r.count))
}

// AcknowledgeRefusals lets a shared connection again use the keys of the LOCKED errors up to number.
func (c *Client) AcknowledgeRefusals(number uint64) {
	r := &c.refusals
	if maps.DeleteFunc(r.byKey, func(_ string, latest uint64) bool { return latest <= number }); len(r.byKey) == 0 && !r.aside {
		r.byKey = nil
	}
}

// takeTurn returns the client's claim, which is then the caller's to release.
func (c *Client) takeTurn() *claim {
	t := c.turn
	if c.turn = nil; t.timer != nil {
		t.timer.Stop()
	}
	return &t.claim
}

// dropTurn gives up the turn of a command that did not run, if it had one. No stripe is held.
func (c *Client) dropTurn() {
	if c.turn != nil {
		e, dropped := c.engine, c.takeTurn()
		e.doSoon(e.keyLocks.stripesOf(dropped), func(call *Call) { call.unlock(dropped) })
	}
}
