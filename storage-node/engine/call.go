package engine

import (
	"bytes"
	"iter"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/config"
	"shoal/storage-node/effect"
	"shoal/storage-node/store"
)

// Call is a command being run. A handler reads Args, looks keys up, changes
// them, reports each change with Changed, and appends exactly one reply through
// the embedded Writer. Neither the Call nor its Args outlive the handler.
type Call struct {
	resp.Writer
	request

	Engine   *Engine
	Client   *Client
	Settings *config.Settings
	// DB is the database in which keys are looked up. What a handler leaves
	// here, and in Protocol, stays selected for the client.
	DB int
	// Now is Unix time in milliseconds. It stands still for a transaction or script.
	Now int64
	// Worker is below Engine.Workers, for indexing counters.
	Worker int

	held        store.LockSet
	written     store.LockSet // the stripes in which a key has changed
	loans       []*loan
	ahead       lookahead
	depth       int // of EXEC and scripts around this command
	scripts     int // of scripts alone
	keyLists    [3][]int
	counters    *Counters
	clock       clock
	pending     pendingEffects
	ready       []keyID // changed keys that have blocked clients
	needed      uint64  // the sequence number that must pass the barriers before the reply leaves
	waiter      *waiter // set while a blocked command is tried again
	waits       bool    // the handler called Block, Go or TakeOver
	outOfMemory bool
	long        longRun
	steps       Steps    // set once the Call is coordinated
	untracked   [][]byte // the keys that it has read since, for a client that caches
}

// A request is what differs between a command and those nested in it.
type request struct {
	// Args are the command's name and arguments. They alias a network buffer.
	Args [][]byte
	Spec *command.Spec
	// Keys are the positions in Args of the keys or shard channels.
	Keys []int
	// Slot is the slot of all the keys, or effect.NoSlot or effect.ManySlots.
	// For EXEC it covers the whole transaction.
	Slot int
	// Flags are the command's, and for EXEC those of every queued command too.
	Flags command.Flags

	first      store.Key // the first key, located once
	locks      store.LockSet
	replyStart int
	changed    bool
	propagated bool
}

func (e *Engine) newCall(worker int) *Call {
	return &Call{Engine: e, Worker: worker, counters: &e.counters[worker]}
}

// begin readies the Call for a run of commands from one client.
func (c *Call) begin(client *Client, buffer []byte) {
	c.Client, c.DB, c.Settings = client, client.DB, c.Engine.Config.Get()
	c.Writer = resp.Writer{Buf: buffer, Protocol: client.Protocol}
	c.needed = 0
	c.clock.set(time.Now())
	c.Now = c.clock.milliseconds()
}

// load makes args the current request and works out its keys and locks.
func (c *Call) load(spec *command.Spec, args [][]byte) {
	if len(c.loans) > 0 {
		c.endLoans()
	}
	c.Args, c.Spec, c.Flags = args, spec, spec.Flags
	c.replyStart, c.changed, c.propagated = len(c.Buf), false, false
	c.Keys = spec.Keys(args, c.keyLists[c.depth][:0])
	c.keyLists[c.depth] = c.Keys
	if len(c.Keys) == 0 {
		c.first, c.Slot, c.locks = store.Key{}, effect.NoSlot, 0
	} else {
		c.first = c.ahead.locate(args[c.Keys[0]])
		c.Slot, c.locks = c.first.Slot, store.LockOf(c.first.Slot)
		for _, position := range c.Keys[1:] {
			other := slot.Of(args[position])
			c.Slot, c.locks = joinSlots(c.Slot, other), c.locks|store.LockOf(other)
		}
	}
	if handler := &c.Engine.commands[spec.ID]; handler.WholeNode || handler.NeedsWholeNode != nil && handler.NeedsWholeNode(args) {
		c.locks = store.AllStripes
	}
}

func joinSlots(a, b int) int {
	switch {
	case a == b || b == effect.NoSlot:
		return a
	case a == effect.NoSlot:
		return b
	default:
		return effect.ManySlots
	}
}

// AllKeys yields the command's keys, or for EXEC those of the whole transaction.
func (c *Call) AllKeys() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for _, position := range c.Keys {
			if !yield(c.Args[position]) {
				return
			}
		}
		if c.Spec != execSpec || c.Client.transaction == nil {
			return
		}
		for _, queued := range c.Client.transaction.commands {
			for _, position := range queued.spec.Keys(queued.args, nil) {
				if !yield(queued.args[position]) {
					return
				}
			}
		}
	}
}

// Reply returns what the current command has replied so far.
func (c *Call) Reply() []byte { return c.Buf[c.replyStart:] }

// Nested reports whether the command runs inside EXEC or a script.
func (c *Call) Nested() bool { return c.depth > 0 }

// InScript reports whether a script called the command.
func (c *Call) InScript() bool { return c.scripts > 0 }

// WasBlocked reports whether the command has blocked, and is being judged or tried again.
func (c *Call) WasBlocked() bool { return c.waiter != nil }

// Keyspace gives direct access to the stripes that are held, for counting,
// scanning and snapshots. Writes through it are not reported to anyone.
func (c *Call) Keyspace() *store.Keyspace { return c.Engine.keyspace }

// Holds reports whether the stripe of a slot is locked for this call.
func (c *Call) Holds(slot int) bool { return c.held&store.LockOf(slot) != 0 }

// CloneArgs copies arguments into one new allocation, so that they can outlive a handler.
func CloneArgs(args [][]byte) [][]byte {
	joined := bytes.Join(args, nil)
	clone := make([][]byte, len(args))
	for i, arg := range args {
		clone[i], joined = joined[:len(arg):len(arg)], joined[len(arg):]
	}
	return clone
}

// A clock reads wall time once for each batch and only the cheaper monotonic
// clock after each command, whose end is the next one's start.
type clock struct {
	base    time.Time
	unix    time.Duration
	elapsed time.Duration
}

func (k *clock) set(now time.Time) { *k = clock{base: now, unix: time.Duration(now.UnixNano())} }

func (k *clock) advance() time.Duration {
	k.elapsed = time.Since(k.base)
	return k.elapsed
}

func (k *clock) milliseconds() int64 { return (k.unix + k.elapsed).Milliseconds() }
