package engine

import (
	"math/rand/v2"

	"shoal/storage-node/config"
	"shoal/storage-node/store"
)

// Each entry has 24 bits in which its use is recorded. Under an LFU policy they
// hold the minute of the last use (16 bits) and a logarithmic counter (8 bits);
// under any other, the second of the last use. Both clocks wrap round.
const (
	accessMask     = 1<<24 - 1
	initialCounter = 5 // so that a new key is not the first to go
)

func (c *Call) second() uint32 { return uint32(c.Now/1000) & accessMask }
func (c *Call) minute() uint32 { return uint32(uint16(c.Now / 60_000)) }

// CountsFrequency reports whether keys record how often they are used rather than when.
func (c *Call) CountsFrequency() bool { return c.Settings.MaxMemoryPolicy.LFU() }

func (c *Call) initialAccess() uint32 {
	if c.CountsFrequency() {
		return c.minute()<<8 | initialCounter
	}
	return c.second()
}

func (c *Call) touch(entry *store.Entry) {
	if !c.CountsFrequency() {
		// A store would take the entry's cache line from the other cores that read it.
		if now := c.second(); entry.Access() != now {
			entry.SetAccess(now)
		}
		return
	}
	counter := c.Frequency(entry)
	if odds := max(counter-initialCounter, 0)*int64(c.Settings.LFULogFactor) + 1; counter < 255 && rand.Int64N(odds) == 0 {
		counter++
	}
	entry.SetAccess(c.minute()<<8 | uint32(counter))
}

// Frequency returns an entry's logarithmic use counter, less what has decayed.
func (c *Call) Frequency(entry *store.Entry) int64 {
	counter := int64(entry.Access() & 0xff)
	if decay := int64(c.Settings.LFUDecayTime.Minutes()); decay > 0 {
		counter -= int64(uint16(c.minute()-entry.Access()>>8)) / decay
	}
	return max(counter, 0)
}

// IdleSeconds returns how long ago an entry was last used.
func (c *Call) IdleSeconds(entry *store.Entry) int64 {
	idle := (c.second() - entry.Access()) & accessMask
	if idle == accessMask { // another loop's clock was a moment ahead
		return 0
	}
	return int64(idle)
}

// SetUse records an entry's use as RESTORE and RDB files state it, or as new
// where the figure that the policy needs is negative. It takes no lock, so it
// also serves for a keyspace that is being loaded.
func SetUse(entry *store.Entry, settings *config.Settings, now, idleSeconds, frequency int64) {
	c := Call{Settings: settings, Now: now}
	switch {
	case c.CountsFrequency() && frequency >= 0:
		entry.SetAccess(c.minute()<<8 | uint32(min(frequency, 255)))
	case !c.CountsFrequency() && idleSeconds >= 0:
		entry.SetAccess((c.second() - uint32(min(idleSeconds, accessMask-1))) & accessMask)
	default:
		entry.SetAccess(c.initialAccess())
	}
}
