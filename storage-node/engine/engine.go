// Package engine runs commands against the keyspace. It owns the clients, the
// stripe locks and everything that follows from a write: WATCH, blocked clients,
// notifications, tracking and the effect stream. It implements no command and
// knows nothing of files, replicas or the cluster; those parts plug in through
// handlers, guards, barriers and sessions.
//
// A command runs on its client's event loop, under the locks of its keys' stripes.
//
// Lock order: stripes (all at once), then any mutex of another part, then the
// key locks' table or the effect stream, then a client's mailbox. So a part must
// not hold its own mutex while it calls Do or Exclusive. Handlers, guards, sinks
// and configuration callbacks may already hold stripes: they never call Do,
// Exclusive or a Session, and never wait for a goroutine that does.
package engine

import (
	"sync"
	"sync/atomic"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/netloop"
	"shoal/storage-node/config"
	"shoal/storage-node/effect"
	"shoal/storage-node/pubsub"
	"shoal/storage-node/store"
)

// Engine is a node's command processor. Handlers and hooks are registered
// before it serves; its other methods may be called from any goroutine.
type Engine struct {
	Config  *config.Live
	Users   *acl.Users
	Effects effect.Stream
	PubSub  *pubsub.Hub

	keyspace *store.Keyspace
	locks    store.Locks
	stripes  [store.Stripes]stripe
	workers  []*worker
	counters []Counters

	commands  []Command // by command.Spec.ID
	router    Guard
	guards    []Guard
	observers []Observer
	barriers  []*Barrier
	onClose   []func(*Client)
	sections  []Section
	features  []string

	self      *Client // on whose behalf Do runs
	clients   registry
	postponed postponed
	tracking  tracking
	evictor   evictor

	coordinator Coordinator
	keyLocks    keyLocks
	scratches   sync.Pool
	scratch     *Scratch // set in the engine of one

	busy            atomic.Pointer[busyScript]
	barrierFailures atomic.Uint64
	barrierMessage  atomic.Pointer[string] // of the latest failure
	pauses          [pauseModes]atomic.Int32
	replica         atomic.Bool
	loading         atomic.Bool
	passiveExpiry   atomic.Bool
}

// A stripe is the engine's own state for the keys under one lock.
type stripe struct {
	lastWrite uint64 // the sequence number of the newest effect
	watchers  map[keyID][]*atomic.Bool
	waiters   waiters
	readers   map[string]map[uint64]struct{} // the ids of tracking clients, by key
	_         [8]byte                        // fills a cache line
}

type keyID struct {
	db   int
	name string
}

// Handler runs a command whose arity is right and whose keys are locked.
type Handler func(*Call)

// Command is a handler with what it needs beyond the command table.
type Command struct {
	Run Handler
	// WholeNode locks every stripe, not just those of the command's keys. That
	// takes under a microsecond.
	WholeNode bool
	// NeedsWholeNode does the same for the calls for which it returns true.
	NeedsWholeNode func(args [][]byte) bool
	// Long allows Run to call Yield. It implies WholeNode.
	Long bool
}

// New returns an engine with an empty keyspace, for clients on the given loops.
func New(live *config.Live, users *acl.Users, loops []*netloop.Loop) *Engine {
	e := &Engine{
		Config:   live,
		Users:    users,
		PubSub:   pubsub.NewHub(),
		keyspace: store.New(live.Get().Databases),
		counters: make([]Counters, len(loops)+1),
		commands: make([]Command, command.Count()),
	}
	e.clients.byID = map[uint64]*Client{}
	e.postponed.blocked = map[*waiter]struct{}{}
	e.tracking.clients = map[*Client]struct{}{}
	e.self = &Client{engine: e, internal: true}
	for _, loop := range loops {
		e.workers = append(e.workers, newWorker(e, loop))
	}
	return e
}

// Handle registers the handler of a row of the command table, such as "get" or
// "cluster|nodes". A later registration replaces an earlier one.
func (e *Engine) Handle(name string, run Handler) { e.HandleCommand(name, Command{Run: run}) }

// HandleCommand is Handle for a command with special needs.
func (e *Engine) HandleCommand(name string, c Command) {
	c.WholeNode = c.WholeNode || c.Long
	e.commands[command.MustByName(name).ID] = c
}

// Extend lets a part add to a command that another has registered: wrap gets the
// present handler and returns the one that takes its place.
func (e *Engine) Extend(name string, wrap func(Handler) Handler) {
	registered := &e.commands[command.MustByName(name).ID]
	registered.Run = wrap(registered.Run)
}

// ExtendWholeNode is Extend for an addition that needs every stripe for some calls.
func (e *Engine) ExtendWholeNode(name string, needs func(args [][]byte) bool, wrap func(Handler) Handler) {
	e.Extend(name, wrap)
	e.commands[command.MustByName(name).ID].NeedsWholeNode = needs
}

// Handles reports whether a row of the table has a handler.
func (e *Engine) Handles(spec *command.Spec) bool { return e.commands[spec.ID].Run != nil }

// Databases returns the number of databases.
func (e *Engine) Databases() int { return e.keyspace.Databases() }

// UsedMemory returns the bytes that count against maxmemory.
func (e *Engine) UsedMemory() int64 { return e.keyspace.Bytes() }

// SetReplica says whether a master decides what is deleted here. A replica
// hides expired keys but keeps them, evicts nothing, and obeys replica-read-only.
// Call it inside Exclusive to order it against running commands, then call Wake.
func (e *Engine) SetReplica(replica bool) { e.replica.Store(replica) }

// Replica returns what SetReplica was last given.
func (e *Engine) Replica() bool { return e.replica.Load() }

// SetLoading makes the node answer LOADING, and suspends expiry and eviction.
func (e *Engine) SetLoading(loading bool) { e.loading.Store(loading) }

// Loading returns what SetLoading was last given.
func (e *Engine) Loading() bool { return e.loading.Load() }

// mayDelete reports whether this node may delete keys of its own accord.
func (e *Engine) mayDelete() bool { return !e.replica.Load() && !e.loading.Load() && !e.paused(true) }
