package migration

import (
	"fmt"
	"slices"
	"strconv"
	"sync"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/datatype"
	"shoal/storage-node/effect"
	"shoal/storage-node/persist"
	"shoal/storage-node/store"
)

// A backlog is the effect sink of an export: it queues the writes to the moving
// slots until they can be sent.
//
// An effect that names keys both inside and outside those slots cannot be run on
// the target. The common ones are cut down to their inside half. For any other,
// the keys that its batch wrote are queued whole, as they are after the batch;
// Append can read them because their stripes are still locked.
type backlog struct {
	slots    *slot.Set
	keyspace *store.Keyspace
	limit    int
	overflow func(error)

	// Only Append uses these.
	parser    resp.Parser
	arguments [][]byte
	positions []int

	mutex sync.Mutex
	queue []update
	bytes int
	db    int // selected at the end of what was ever queued, or -1
}

// An update is some commands, and then perhaps a whole key.
type update struct {
	frames []byte
	value  *persist.Value
}

// Append implements effect.Sink.
func (b *backlog) Append(_ uint64, batch []effect.Effect) {
	if !slices.ContainsFunc(batch, func(e effect.Effect) bool { return e.Slot == effect.ManySlots || b.inside(e) }) {
		return
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.bytes > b.limit {
		b.overflow(fmt.Errorf("over %d bytes of writes to the moving slots piled up on the source; "+
			"move fewer slots at once, throttle less, or raise client-output-buffer-limit for replicas", b.limit))
		return
	}
	halves, ok := b.insideHalves(batch)
	if !ok {
		b.resend(batch)
		return
	}
	for i, e := range batch {
		if b.inside(e) {
			b.add(e.DB, e.Frame)
		} else if halves != nil && halves[i] != nil {
			b.add(e.DB, halves[i])
		}
	}
}

func (b *backlog) inside(e effect.Effect) bool { return e.Slot >= 0 && b.slots.Has(e.Slot) }

func (b *backlog) moves(key []byte) bool { return b.slots.Has(slot.Of(key)) }

// parse leaves an effect's arguments and key positions in b.
func (b *backlog) parse(e effect.Effect) *command.Spec {
	b.arguments, _, _ = b.parser.Parse(e.Frame, b.arguments) // the engine built the frame
	spec := command.Lookup(b.arguments)
	b.positions = spec.Keys(b.arguments, b.positions[:0])
	return spec
}

// insideHalves returns what the target is to run for each effect that spans
// slots, or false if that cannot be said for one of them.
func (b *backlog) insideHalves(batch []effect.Effect) (halves [][]byte, ok bool) {
	for i, e := range batch {
		if e.Slot != effect.ManySlots {
			continue
		}
		if halves == nil {
			halves = make([][]byte, len(batch))
		}
		if halves[i], ok = b.insideHalf(e, batch[i+1:]); !ok {
			return nil, false
		}
	}
	return halves, true
}

func (b *backlog) insideHalf(e effect.Effect, later []effect.Effect) (frame []byte, ok bool) {
	spec := b.parse(e)
	all, arguments := len(b.positions), b.arguments
	inside := slices.DeleteFunc(b.positions, func(position int) bool { return !b.moves(arguments[position]) })
	if len(inside) == 0 {
		return nil, true
	} else if len(inside) == all {
		return e.Frame, true
	}
	key, isSource := arguments[inside[0]], inside[0] == 1
	switch spec.Name {
	case "del", "unlink", "mset", "msetnx":
		half, width := [][]byte{[]byte("DEL")}, 1
		if spec.Name == "mset" || spec.Name == "msetnx" {
			half[0], width = []byte("MSET"), 2
		}
		for _, position := range inside {
			half = append(half, arguments[position:position+width]...)
		}
		return resp.AppendCommand(nil, half...), true
	case "smove":
		if isSource {
			return resp.AppendCommand(nil, []byte("SREM"), key, arguments[3]), true
		}
		return resp.AppendCommand(nil, []byte("SADD"), key, arguments[3]), true
	case "lmove", "rpoplpush":
		fromLeft, toLeft := false, true
		if spec.Name == "lmove" {
			fromLeft, toLeft = isWord(arguments[3], "LEFT"), isWord(arguments[4], "LEFT")
		}
		if isSource {
			return resp.AppendCommand(nil, sided(fromLeft, "POP"), key), true
		}
		return b.pushOf(e.DB, key, toLeft, later)
	}
	return nil, false
}

func sided(left bool, verb string) []byte {
	if left {
		return []byte("L" + verb)
	}
	return []byte("R" + verb)
}

// pushOf reads the element that was just pushed, unless later effects may have moved it.
func (b *backlog) pushOf(db int, key []byte, left bool, later []effect.Effect) (frame []byte, ok bool) {
	located := store.KeyOf(key)
	entry := b.keyspace.Get(db, located)
	if entry == nil || slices.ContainsFunc(later, func(e effect.Effect) bool { return e.Slot < 0 || e.Slot == located.Slot }) {
		return nil, false
	}
	list, index := entry.Object().(*datatype.List), 0
	if !left {
		index = list.Len() - 1
	}
	return resp.AppendCommand(nil, sided(left, "PUSH"), key, list.At(index)), true
}

// resend queues each moving key that a batch wrote, in place of the batch.
func (b *backlog) resend(batch []effect.Effect) {
	type place struct {
		db   int
		name string
	}
	sent := map[place]bool{}
	for _, e := range batch {
		if e.Slot != effect.ManySlots && !b.inside(e) {
			continue
		}
		spec := b.parse(e)
		firstDB, lastDB := e.DB, e.DB
		if spec.Name == "move" || spec.Name == "copy" { // which can write to another database
			firstDB, lastDB = 0, b.keyspace.Databases()-1
		}
		for _, position := range b.positions {
			key := b.arguments[position]
			if !b.moves(key) || spec.KeyFlagsAt(b.arguments, position)&(command.RW|command.OW|command.RM) == 0 {
				continue
			}
			for db := firstDB; db <= lastDB; db++ {
				if where := (place{db, string(key)}); !sent[where] {
					sent[where] = true
					b.resendKey(db, key)
				}
			}
		}
	}
}

func (b *backlog) resendKey(db int, key []byte) {
	b.add(db, resp.AppendCommand(nil, []byte("DEL"), key))
	if entry := b.keyspace.Get(db, store.KeyOf(key)); entry != nil {
		value := persist.ValueOf(db, entry).Detach()
		b.queue[len(b.queue)-1].value = &value
		b.bytes += value.Size()
	}
}

// add queues a command. Updates stay small, so that none is ever copied to grow far.
func (b *backlog) add(db int, frame []byte) {
	if count := len(b.queue); count == 0 || b.queue[count-1].value != nil || len(b.queue[count-1].frames) >= batchBytes {
		b.queue = append(b.queue, update{})
	}
	last := &b.queue[len(b.queue)-1]
	if db != b.db {
		b.db, last.frames = db, appendSelect(last.frames, db)
	}
	last.frames = append(last.frames, frame...)
	b.bytes += len(frame)
}

func appendSelect(dst []byte, db int) []byte {
	return resp.AppendCommandStrings(dst, "SELECT", strconv.Itoa(db))
}

// size returns the bytes that wait.
func (b *backlog) size() int {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return b.bytes
}

// take returns what waits, and empties the queue.
func (b *backlog) take() (queue []update) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	queue, b.queue, b.bytes = b.queue, nil, 0
	return queue
}
