package commands

import (
	"fmt"

	"shoal/storage-node/datatype/hyperloglog"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

var _ = define(handlers{"pfadd": pfadd, "pfcount": pfcount, "pfmerge": pfmerge, "pfdebug": pfdebug, "pfselftest": pfselftest})

const errCorruptSketch = "INVALIDOBJ Corrupted HLL object detected"

// asSketch returns the sketch in an entry, for reading, and nil if the entry is nil.
func asSketch(c *engine.Call, entry *store.Entry) (sketch []byte, ok bool) {
	if sketch, ok = asString(c, entry); ok && entry != nil && !hyperloglog.IsSketch(sketch) {
		c.Error("WRONGTYPE Key is not a valid HyperLogLog string value.")
		return nil, false
	}
	return sketch, ok
}

// A sketchEdit is a sketch being changed. A dense one is changed where it is
// stored. A sparse one changes its length, so it is changed in a copy.
type sketchEdit struct {
	key     []byte
	entry   *store.Entry
	inPlace bool
}

// editSketch opens a key's sketch, or a new one, copying it to scratch if need be.
func editSketch(c *engine.Call, key, scratch []byte) (edit sketchEdit, sketch []byte, ok bool) {
	edit = sketchEdit{key: key, entry: c.Find(key)}
	stored, ok := asSketch(c, edit.entry)
	switch {
	case !ok:
	case stored == nil:
		sketch = append(scratch, hyperloglog.New()...)
	case hyperloglog.IsDense(stored):
		sketch, edit.inPlace = c.GrowString(key, edit.entry, 0), true
	default:
		sketch = append(scratch, stored...)
	}
	return edit, sketch, ok
}

func (e *sketchEdit) save(c *engine.Call, sketch []byte, event string) {
	if !e.inPlace {
		if e.entry != nil && len(sketch) < len(e.entry.Value()) {
			e.entry = c.SetString(e.key, e.entry, nil, e.entry.Expiry())
		}
		copy(c.GrowString(e.key, e.entry, len(sketch)), sketch)
	}
	c.Changed(e.key, engine.EventString, event)
}

func pfadd(c *engine.Call) {
	edit, sketch, ok := editSketch(c, c.Args[1], make([]byte, 0, 3072))
	if !ok {
		return
	}
	updated := edit.entry == nil
	for _, element := range c.Args[2:] {
		result, changed, err := hyperloglog.Add(sketch, element, c.Settings.Limits.HLLSparseMaxBytes)
		if err != nil {
			c.Error(errCorruptSketch)
			return
		}
		sketch, updated = result, updated || changed
	}
	if updated {
		hyperloglog.MarkStale(sketch)
		edit.save(c, sketch, "pfadd")
	}
	replyBool(c, updated)
}

// mergeSketches adds the sketches at some keys to a union, and reports whether any was dense.
func mergeSketches(c *engine.Call, union *hyperloglog.Registers, keys [][]byte) (anyDense, ok bool) {
	for _, key := range keys {
		sketch, ok := asSketch(c, c.Lookup(key))
		if !ok {
			return false, false
		}
		if sketch == nil {
			continue
		}
		if anyDense = anyDense || hyperloglog.IsDense(sketch); union.Merge(sketch) != nil {
			c.Error(errCorruptSketch)
			return false, false
		}
	}
	return anyDense, true
}

func pfcount(c *engine.Call) {
	if len(c.Args) > 2 {
		var union hyperloglog.Registers
		if _, ok := mergeSketches(c, &union, c.Args[1:]); ok {
			c.Int(int64(union.Count()))
		}
		return
	}
	key := c.Args[1]
	entry := c.Lookup(key)
	sketch, ok := asSketch(c, entry)
	if !ok {
		return
	}
	if sketch == nil {
		c.Int(0)
		return
	}
	count, fresh := hyperloglog.CachedCount(sketch)
	if !fresh {
		var err error
		if count, err = hyperloglog.Count(sketch); err != nil {
			c.Error(errCorruptSketch)
			return
		}
		// A replica's bytes stay those of its master.
		if !c.Engine.Replica() || c.Client.Replays() {
			hyperloglog.SetCachedCount(c.GrowString(key, entry, 0), count)
			c.Changed(key, engine.EventString, "")
		}
	}
	c.Int(int64(count))
}

func pfmerge(c *engine.Call) {
	var union hyperloglog.Registers
	anyDense, ok := mergeSketches(c, &union, c.Args[1:])
	if !ok {
		return
	}
	// The destination was among the inputs, so it is sound.
	edit, sketch, _ := editSketch(c, c.Args[1], nil)
	if anyDense {
		sketch, _ = hyperloglog.ToDense(sketch)
	}
	sketch, _ = union.StoreIn(sketch, c.Settings.Limits.HLLSparseMaxBytes)
	edit.save(c, sketch, "pfadd")
	c.OK()
}

func pfdebug(c *engine.Call) {
	edit, sketch, ok := editSketch(c, c.Args[2], nil)
	if !ok {
		return
	}
	switch action, dense := c.Args[1], hyperloglog.IsDense(sketch); {
	case edit.entry == nil:
		c.Error("ERR The specified key does not exist")
	case is(action, "encoding") && dense:
		c.Simple("dense")
	case is(action, "encoding"):
		c.Simple("sparse")
	case is(action, "decode") && dense:
		c.Error("ERR HLL encoding is not sparse")
	case is(action, "decode"):
		c.Bulk(hyperloglog.DescribeRuns(sketch))
	case is(action, "todense") || is(action, "getreg"):
		var registers hyperloglog.Registers
		if registers.Merge(sketch) != nil {
			c.Error(errCorruptSketch)
			return
		}
		if !dense {
			sketch, _ = hyperloglog.ToDense(sketch)
			edit.save(c, sketch, "")
		}
		if is(action, "todense") {
			replyBool(c, !dense)
			return
		}
		c.Array(len(registers))
		for _, value := range &registers {
			c.Int(int64(value))
		}
	default:
		c.Error(fmt.Sprintf("ERR Unknown PFDEBUG subcommand '%s'", action))
	}
}

func pfselftest(c *engine.Call) {
	if err := hyperloglog.SelfTest(c.Settings.Limits.HLLSparseMaxBytes); err != nil {
		c.Error("TESTFAILED " + err.Error())
		return
	}
	c.OK()
}
