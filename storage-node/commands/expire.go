package commands

import (
	"math"

	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{
	"expire":      inSeconds.expire,
	"pexpire":     inMilliseconds.expire,
	"expireat":    atSecond.expire,
	"pexpireat":   atMillisecond.expire,
	"ttl":         inSeconds.report,
	"pttl":        inMilliseconds.report,
	"expiretime":  atSecond.report,
	"pexpiretime": atMillisecond.report,
	"persist":     func(c *engine.Call) { replyBool(c, removeExpiry(c, c.Args[1], c.Find(c.Args[1]))) },
})

// A timeForm is one of the four ways to state an expiry.
type timeForm struct {
	unit     int64 // in milliseconds
	relative bool
}

var (
	inSeconds      = timeForm{1000, true}
	inMilliseconds = timeForm{1, true}
	atSecond       = timeForm{1000, false}
	atMillisecond  = timeForm{1, false}
)

func (f timeForm) origin(c *engine.Call) int64 {
	if f.relative {
		return c.Now
	}
	return 0
}

// parse reads a time that must be at least least, and returns it in Unix milliseconds.
func (f timeForm) parse(c *engine.Call, arg []byte, least int64) (expiry int64, ok bool) {
	count, ok := intArg(c, arg)
	if !ok {
		return 0, false
	}
	if count < least || count < math.MinInt64/f.unit || count > (math.MaxInt64-f.origin(c))/f.unit {
		c.Error("ERR invalid expire time in '" + c.Spec.Name + "' command")
		return 0, false
	}
	return count*f.unit + f.origin(c), true
}

func (f timeForm) expire(c *engine.Call) {
	var ifNone, ifSome, ifLater, ifSooner bool
	for _, option := range c.Args[3:] {
		switch {
		case is(option, "nx"):
			ifNone = true
		case is(option, "xx"):
			ifSome = true
		case is(option, "gt"):
			ifLater = true
		case is(option, "lt"):
			ifSooner = true
		default:
			c.Error("ERR Unsupported option " + string(option))
			return
		}
	}
	switch {
	case ifNone && (ifSome || ifLater || ifSooner):
		c.Error("ERR NX and XX, GT or LT options at the same time are not compatible")
		return
	case ifLater && ifSooner:
		c.Error("ERR GT and LT options at the same time are not compatible")
		return
	}
	expiry, ok := f.parse(c, c.Args[2], math.MinInt64)
	if !ok {
		return
	}
	entry := c.Find(c.Args[1])
	current := expiryOf(entry)
	volatile := current != store.NoExpiry
	if entry == nil || ifNone && volatile || ifSome && !volatile ||
		ifLater && (!volatile || expiry <= current) || ifSooner && volatile && expiry >= current {
		c.Int(0)
		return
	}
	expireAt(c, c.Args[1], entry, expiry)
	c.Int(1)
}

// expireAt sets a key's expiry, or deletes the key if that has passed.
func expireAt(c *engine.Call, key []byte, entry *store.Entry, expiry int64) {
	if c.AlreadyPassed(expiry) {
		c.Delete(key)
		c.Changed(key, engine.EventGeneric, "del")
		c.Propagate("DEL", key)
		return
	}
	c.SetExpiry(key, entry, max(expiry, 1))
	c.Changed(key, engine.EventGeneric, "expire")
	c.Propagate("PEXPIREAT", key, c.Number(expiry))
}

func removeExpiry(c *engine.Call, key []byte, entry *store.Entry) bool {
	if expiryOf(entry) == store.NoExpiry {
		return false
	}
	c.SetExpiry(key, entry, store.NoExpiry)
	c.Changed(key, engine.EventGeneric, "persist")
	c.Propagate("PERSIST", key)
	return true
}

func (f timeForm) report(c *engine.Call) {
	switch entry := c.Inspect(c.Args[1]); {
	case entry == nil:
		c.Int(-2)
	case entry.Expiry() == store.NoExpiry:
		c.Int(-1)
	default:
		// Rounding the latest times up would overflow an int64.
		milliseconds, unit := uint64(max(entry.Expiry()-f.origin(c), 0)), uint64(f.unit)
		c.Int(int64((milliseconds + unit/2) / unit))
	}
}
