package engine

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/storage-node/pubsub"
)

// Role is what is at the other end of a client.
type Role uint8

// The roles.
const (
	RoleNormal  Role = iota
	RoleReplica      // a replica of this node
	RoleMaster       // this node's master
)

// Attributes are the state of a client that others may see through Status.
// Only the client's own handlers and posted functions read or write them directly.
type Attributes struct {
	Role           Role
	Name           string
	LibraryName    string
	LibraryVersion string
	User           *acl.User
	Authenticated  bool
	// DB and Protocol are copied from the Call after each command.
	DB       int
	Protocol int

	Monitor   bool
	NoEvict   bool
	ReadOnly  bool // READONLY: reads may be served by a replica
	MultiSlot bool // keys of several slots may be named together
	Use       Use
	// Asking is cleared after each command but ASKING, or after the transaction that follows it.
	Asking bool
	// RepliesOff drops every reply, and SkipReplies the next so many, counting the current command's.
	RepliesOff  bool
	SkipReplies int

	LastCommand *command.Spec
	// Subscriptions counts them by pubsub.Kind.
	Subscriptions [pubsub.Kinds]int
}

// Status is a client as of the end of its latest batch of commands.
type Status struct {
	Attributes
	LastActive time.Time
	// Queued counts the commands of an open transaction, and is -1 without one.
	Queued      int
	QueuedBytes int
	InputBytes  int
	OutputBytes int
	// Waiting is true while the client is blocked or postponed, or waits for background work.
	Waiting bool
}

// Client is a connection or a session. The exported fields that are not
// Attributes never change.
type Client struct {
	Attributes
	ID         uint64
	Created    time.Time
	RemoteAddr net.Addr // nil for a session without a peer
	LocalAddr  net.Addr
	Descriptor int

	engine   *Engine
	link     *connection // nil for a session
	internal bool
	replays  bool
	quiet    bool
	values   map[any]any

	transaction   *transaction
	watched       []watch
	watchFlag     *atomic.Bool // raised when a watched key changes
	subscriptions [pubsub.Kinds]map[string]struct{}
	tracking      atomic.Pointer[Tracking]
	caching       bool // CLIENT CACHING holds until a command other than CLIENT ends
	lastWrite     uint64
	foreignWatch  ForeignWatch
	turn          *turn
	refusals      refusals

	mutex     sync.Mutex // guards what follows
	status    Status
	mailbox   []byte
	hasMail   atomic.Bool
	interrupt func()               // closes a connection that is not on a loop
	unblock   func(message string) // ends GoBlocked work
}

// Replays reports whether the client applies writes that were decided elsewhere:
// a master's stream, a log or a migration.
func (c *Client) Replays() bool { return c.replays }

// LastWrite returns the sequence number of the newest effect that the client's
// commands made or may have read.
func (c *Call) LastWrite() uint64 { return max(c.Client.lastWrite, c.needed) }

// Value returns what another part attached to the client under a key of its own, or nil.
func (c *Client) Value(key any) any { return c.values[key] }

// SetValue attaches something to the client.
func (c *Client) SetValue(key, value any) {
	if c.values == nil {
		c.values = map[any]any{}
	}
	c.values[key] = value
}

// Status may be called from any goroutine.
func (c *Client) Status() Status {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	return c.status
}

// PublishStatus brings the calling client's Status up to date within its batch.
func (c *Call) PublishStatus() {
	c.Client.DB, c.Client.Protocol = c.DB, c.Protocol
	c.Client.publish(c.clock.base, 0, 0, false)
}

func (c *Client) publish(now time.Time, input, output int, waiting bool) {
	c.mutex.Lock()
	s := &c.status
	s.Attributes, s.LastActive, s.InputBytes, s.OutputBytes, s.Waiting = c.Attributes, now, input, output, waiting
	s.Queued, s.QueuedBytes = -1, 0
	if t := c.transaction; t != nil {
		s.Queued, s.QueuedBytes = len(t.commands), t.bytes
	}
	c.mutex.Unlock()
}

// KeepOpen exempts a client from the idle timeout while it waits for a long script, or once it has been taken over.
func (c *Client) KeepOpen() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.status.Waiting = true
}

// Kill closes the client soon. Any goroutine may call it.
func (c *Client) Kill() {
	c.mutex.Lock()
	interrupt := c.interrupt
	c.mutex.Unlock()
	if interrupt != nil {
		interrupt()
	} else if c.link != nil {
		c.link.post(c.link.kill)
	}
}

// endCommand keeps what a command selected, and lets one-command settings lapse.
func (c *Client) endCommand(call *Call) {
	c.DB, c.Protocol = call.DB, call.Protocol
	if c.transaction == nil {
		c.Asking = c.Asking && call.Spec == askingSpec
		c.caching = c.caching && call.Spec != nil && call.Spec.Root() == clientSpec
	}
	if c.RepliesOff || c.SkipReplies > 0 {
		c.SkipReplies = max(c.SkipReplies-1, 0)
		call.Buf = call.Buf[:call.replyStart]
		if call.waits {
			c.link.dropReply = true
		}
	}
}

// Reset does what RESET does to the engine's state of a client, but does not reply.
func (c *Call) Reset() {
	client := c.Client
	client.EndTransaction()
	client.unsubscribeAll()
	client.SetTracking(nil)
	client.Attributes = Attributes{Role: client.Role, LibraryName: client.LibraryName,
		LibraryVersion: client.LibraryVersion, LastCommand: client.LastCommand}
	client.logInAsDefault()
	c.DB, c.Protocol = 0, 2
}

// A registry lists the clients.
type registry struct {
	mutex  sync.RWMutex
	byID   map[uint64]*Client
	lastID atomic.Uint64
}

func (e *Engine) newClient() *Client {
	c := &Client{ID: e.clients.lastID.Add(1), Created: time.Now(), engine: e}
	c.Protocol = 2
	c.logInAsDefault()
	return c
}

// register lists a client, unless there are limit already.
func (c *Client) register(limit int) bool {
	c.publish(c.Created, 0, 0, false)
	r := &c.engine.clients
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(r.byID) >= limit {
		return false
	}
	r.byID[c.ID] = c
	return true
}

// forget undoes all that a client has registered.
func (c *Client) forget() {
	c.dropTurn()
	c.EndTransaction()
	c.unsubscribeAll()
	c.SetTracking(nil)
	r := &c.engine.clients
	r.mutex.Lock()
	delete(r.byID, c.ID)
	r.mutex.Unlock()
	for _, closed := range c.engine.onClose {
		closed(c)
	}
}

// Clients returns the clients in order of ID.
func (e *Engine) Clients() []*Client {
	e.clients.mutex.RLock()
	clients := slices.Collect(maps.Values(e.clients.byID))
	e.clients.mutex.RUnlock()
	slices.SortFunc(clients, func(a, b *Client) int { return cmp.Compare(a.ID, b.ID) })
	return clients
}

// Client returns the client with an ID, or nil.
func (e *Engine) Client(id uint64) *Client {
	e.clients.mutex.RLock()
	defer e.clients.mutex.RUnlock()
	return e.clients.byID[id]
}
