package commands

import (
	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/datatype"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

// storeResult replaces a key with the result of a command, or deletes it if that
// is empty, and replies with the length. The request is its own effect, except
// across the slots of a cluster: a migration carries only the effects of its slots.
func storeResult(c *engine.Call, key []byte, result datatype.Object, class config.Events, event string) {
	if replaceWith(c, key, result, class, event) && c.Slot == effect.ManySlots && c.Settings.ClusterEnabled {
		propagateContent(c, key, result)
	}
}

// storeContent is storeResult for a command whose replay might give another result.
func storeContent(c *engine.Call, key []byte, result datatype.Object, class config.Events, event string) {
	if replaceWith(c, key, result, class, event) {
		propagateContent(c, key, result)
	}
}

func replaceWith(c *engine.Call, key []byte, result datatype.Object, class config.Events, event string) (changed bool) {
	c.Int(int64(result.Len()))
	switch {
	case result.Len() > 0:
		c.SetObject(key, result, store.NoExpiry)
		c.Changed(key, class, event)
	case c.Delete(key):
		c.Changed(key, engine.EventGeneric, "del")
	default:
		return false
	}
	return true
}

// propagateContent makes the effects that build a list, set or sorted set anew.
func propagateContent(c *engine.Call, key []byte, object datatype.Object) {
	c.Propagate("DEL", key)
	if !c.Propagating() {
		return
	}
	effects := bulkEffects{call: c, key: key}
	switch object := object.(type) {
	case *datatype.List:
		effects.name = "RPUSH"
		for element := range object.All() {
			effects.add(element)
		}
	case *datatype.Set:
		effects.name = "SADD"
		for member := range object.All() {
			effects.add(member)
		}
	case *datatype.SortedSet:
		effects.name = "ZADD"
		var digits []byte
		for member, score := range object.All() {
			digits = resp.AppendDouble(digits[:0], score)
			effects.add(digits)
			effects.add(member)
		}
	}
	effects.flush()
}

// bulkEffects spreads any number of arguments over effects of a bounded length.
type bulkEffects struct {
	call  *engine.Call
	name  string
	key   []byte
	args  [][]byte
	bytes []byte // what args point into, as far as it has not been outgrown
}

// argsPerEffect is even, so that a score stays with its member.
const argsPerEffect = 1024

func (b *bulkEffects) add(arg []byte) {
	if !b.call.Propagating() {
		return
	}
	b.bytes = append(b.bytes, arg...)
	if b.args = append(b.args, b.bytes[len(b.bytes)-len(arg):]); len(b.args) == argsPerEffect {
		b.flush()
	}
}

func (b *bulkEffects) flush() {
	if len(b.args) > 0 {
		b.call.Propagate(b.name, b.key, b.args...)
		b.args, b.bytes = b.args[:0], b.bytes[:0]
	}
}
