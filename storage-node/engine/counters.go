package engine

import (
	"sync/atomic"

	"shoal/internal/slot"
)

// Counter names one of the engine's running totals.
type Counter int

// The counters, named after their INFO fields.
const (
	KeyspaceHits Counter = iota
	KeyspaceMisses
	ExpiredKeys
	EvictedKeys
	ConnectionsReceived
	RejectedConnections
	NetInputBytes
	NetOutputBytes
	OutputLimitDisconnections
	QueryLimitDisconnections
	// Changes counts modified keys. ResetCounters leaves it alone.
	Changes
	counterCount
)

// Counters are kept for each worker, so that loops share no cache line.
type Counters struct {
	values [counterCount]atomic.Int64
	// operations counts the commands of each slot, under its stripe's lock.
	operations [slot.Count]uint64
	_          [64]byte
}

func (c *Counters) add(counter Counter, n int) { c.values[counter].Add(int64(n)) }

// Count returns a total over all workers.
func (e *Engine) Count(counter Counter) (total int64) {
	for i := range e.counters {
		total += e.counters[i].values[counter].Load()
	}
	return total
}

// ResetCounters does the engine's share of CONFIG RESETSTAT.
func (e *Engine) ResetCounters() {
	for i := range e.counters {
		for counter := range Changes {
			e.counters[i].values[counter].Store(0)
		}
	}
}

// Workers returns the number of values that Call.Worker takes: one for each
// loop, and a last one that all other goroutines share.
func (e *Engine) Workers() int { return len(e.counters) }

// SlotOperations returns how many commands have named a key of the slot first.
func (c *Call) SlotOperations(slot int) (total uint64) {
	for i := range c.Engine.counters {
		total += c.Engine.counters[i].operations[slot]
	}
	return total
}
