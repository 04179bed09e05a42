package txn

import (
	"fmt"
	"slices"

	"shoal/internal/command"
	"shoal/internal/rdb"
	"shoal/storage-node/config"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist"
	"shoal/storage-node/store"
)

// The requests that move values. They hold a stripe only to take a copy, which
// for a collection shares its memory, or to put a finished value in place.

func (p *participant) measure(f *fields, answer message) (message, error) {
	var dbs []int
	var keys [][]byte
	for f.more() {
		dbs, keys = append(dbs, f.db()), append(keys, f.bytes())
	}
	if f.malformed {
		return nil, errMalformed
	}
	err := p.holder.Do(keys, func(c *engine.Call) {
		for i, key := range keys {
			length, size := 0, 0
			c.DB = dbs[i]
			if entry := c.Peek(key); entry != nil {
				if size = entry.Size(); entry.Object() != nil {
					length = entry.Object().Len()
				}
			}
			answer = answer.count(length).count(size)
		}
	})
	return answer, err
}

// copies returns a copy of each key's value, or nil where there is none.
func (p *participant) copies(db int, keys [][]byte) ([]*persist.Value, error) {
	values := make([]*persist.Value, len(keys))
	err := p.holder.Do(keys, func(c *engine.Call) {
		c.DB = db
		for i, key := range keys {
			if entry := c.Lookup(key); entry != nil {
				detached := persist.ValueOf(db, entry).Detach()
				values[i] = &detached
			}
		}
	})
	return values, err
}

func (p *participant) parse(v value) (persist.Value, error) {
	parsed, err := persist.ParseDump(rdb.Key{DB: v.db, Name: v.key, ExpireAt: v.expiry}, v.payload, &p.engine.Config.Get().Limits)
	if err != nil {
		return parsed, engine.Refusal(fmt.Sprintf("it cannot read the value of key %.200q: %v", v.key, err))
	}
	return parsed, nil
}

func (p *participant) export(f *fields, answer message) (message, error) {
	db, narrowed, payload, keys := f.db(), f.flag(), f.bytes(), f.list()
	if f.malformed {
		return nil, errMalformed
	}
	values, err := p.copies(db, keys)
	var basis persist.Value
	if err == nil && len(payload) > 0 {
		basis, err = p.parse(value{payload: payload})
	}
	if err != nil {
		return nil, err
	}
	for _, v := range values {
		if v == nil {
			answer = answer.count(0).bytes(nil)
			continue
		}
		if narrowed && v.Object() != nil {
			*v = v.WithObject(narrow(v.Object(), basis.Object(), &p.engine.Config.Get().Limits))
		}
		answer = answer.number(v.ExpireAt).bytes(v.AppendDump(nil, false))
	}
	return answer, nil
}

// narrow returns the part of a set or sorted set that basis has too, and one
// member more, so that the key keeps its type even if they share none.
func narrow(object, basis datatype.Object, limits *datatype.Limits) datatype.Object {
	var keep func(member []byte)
	var narrowed datatype.Object
	switch whole := object.(type) {
	case *datatype.Set:
		part := datatype.NewSet()
		narrowed, keep = part, func(member []byte) {
			if whole.Contains(member) {
				part.Add(member, limits)
			}
		}
	case *datatype.SortedSet:
		part := datatype.NewSortedSet()
		narrowed, keep = part, func(member []byte) {
			if score, found := whole.Score(member); found {
				part.Add(member, score, limits)
			}
		}
	default:
		return object
	}
	eachMember(basis, func(member []byte) bool { keep(member); return true })
	eachMember(object, func(member []byte) bool { keep(member); return false })
	return narrowed
}

func eachMember(object datatype.Object, yield func([]byte) bool) {
	switch object := object.(type) {
	case *datatype.Set:
		object.All()(yield)
	case *datatype.SortedSet:
		object.All()(func(member []byte, _ float64) bool { return yield(member) })
	}
}

// compute runs a command on copies of some of this node's keys and on the values
// that come with it. If keeps is set, it returns the keys that the command changed.
func (p *participant) compute(f *fields, answer message) (message, error) {
	job, keeps, keys := f.step(), f.flag(), f.list()
	var shipped []value
	for f.more() {
		shipped = append(shipped, f.value())
	}
	spec, refusal := command.Resolve(job.Args)
	if f.malformed || refusal != "" || !computable(spec) {
		return nil, errMalformed
	}
	operands, err := p.copies(job.DB, keys)
	for i := 0; i < len(shipped) && err == nil; i++ {
		var operand persist.Value
		operand, err = p.parse(shipped[i])
		operands = append(operands, &operand)
	}
	if err != nil {
		return nil, err
	}
	p.engine.InScratch(func(scratch *engine.Scratch) {
		for _, operand := range operands {
			if operand != nil {
				operand.Put(scratch.Keyspace())
			}
		}
		reply, events := scratch.Run(spec, job, nil)
		var missed [][]byte
		events = slices.DeleteFunc(events, func(event engine.Event) bool {
			if event.Class == engine.EventKeyMiss {
				missed = append(missed, event.Key)
			}
			return event.Class == engine.EventKeyMiss || !keeps
		})
		answer = appendChanges(answer.bytes(reply).list(missed), scratch.Keyspace(), events)
	})
	return answer, nil
}

// computable reports whether a command works on its keys and on nothing else.
func computable(spec *command.Spec) bool {
	return len(spec.KeySpecs) > 0 && spec.Is(command.Write|command.ReadOnly) && !spec.Is(command.NoScript|command.Admin) && spec.Name != "migrate"
}

// appendChanges appends each key that has events, as it now is, with those events.
func appendChanges(answer message, keyspace *store.Keyspace, events []engine.Event) message {
	for len(events) > 0 {
		changed := value{db: events[0].DB, key: events[0].Key}
		if entry := keyspace.Get(changed.db, store.KeyOf(changed.key)); entry != nil {
			result := persist.ValueOf(changed.db, entry)
			changed.expiry, changed.payload = result.ExpireAt, result.AppendDump(nil, false)
		}
		var own message
		events = slices.DeleteFunc(events, func(event engine.Event) bool {
			same := event.DB == changed.db && string(event.Key) == string(changed.key)
			if same {
				own = own.number(int64(event.Class)).text(event.Name)
			}
			return same
		})
		answer = answer.value(changed).list(own)
	}
	return answer
}

var restoreOptions = [][]byte{[]byte("REPLACE"), []byte("ABSTTL")}

// store replaces or deletes a key, and announces the events of the command that did so.
func (p *participant) store(f *fields, answer message) (message, error) {
	v, listed := f.value(), &fields{rest: f.list()}
	var events []engine.Event
	for listed.more() {
		events = append(events, engine.Event{Class: config.Events(listed.number()), Name: string(listed.bytes())})
	}
	if f.malformed || listed.malformed {
		return nil, errMalformed
	}
	var parsed persist.Value
	if len(v.payload) > 0 {
		var err error
		if parsed, err = p.parse(v); err != nil {
			return nil, err
		}
	}
	return answer, p.holder.Do([][]byte{v.key}, func(c *engine.Call) {
		if c.DB = v.db; len(v.payload) > 0 {
			engine.SetUse(parsed.Put(c.Keyspace()), c.Settings, c.Now, -1, -1)
			c.Propagate("RESTORE", v.key, append([][]byte{c.Number(v.expiry), v.payload}, restoreOptions...)...)
		} else {
			c.Delete(v.key)
			c.Propagate("DEL", v.key)
		}
		c.Changed(v.key, engine.EventGeneric, "")
		for _, event := range events {
			c.Notify(v.key, event.Class, event.Name)
		}
	})
}
