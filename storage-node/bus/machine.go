// Package bus is the Redis Cluster bus: its wire format, the nodes.conf format,
// and the state machine that runs membership, failure detection, slot ownership
// and elections.
//
// It does no I/O, reads no clock and has no randomness of its own. The caller
// feeds a Machine ticks, link events and messages, and carries out what Ready
// returns. Package cluster does that for a real node, and the simulator does it
// for thousands of imagined ones.
package bus

import (
	"encoding/hex"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"shoal/internal/slot"
)

// Time is an instant, as the time since the Unix epoch. The times given to one
// Machine must be positive and must never go back.
type Time = time.Duration

// Options are a node's settings. All of them may change while it runs.
type Options struct {
	// Address is what the node announces. With an empty IP, each peer uses the
	// address that it sees the node connect from.
	Address  Address
	Hostname string

	NodeTimeout time.Duration
	// ValidityFactor and ReplicaPingPeriod bound how long a replica may have been
	// cut off from its master and still be elected. A factor of zero sets no bound.
	ValidityFactor    int
	ReplicaPingPeriod time.Duration

	MigrationBarrier      int
	AllowReplicaMigration bool
	RequireFullCoverage   bool
	NoFailover            bool
	Lossless              bool
}

// Ready is the work that a Machine asks of its caller, to be done in the order of the fields.
type Ready struct {
	// Save means that Config, read before any other call to the Machine, must be
	// durable before anything below is done.
	Save bool
	// Changed means that roles, addresses, slots, Health or Electable may differ.
	Changed bool
	Dials   []Dial
	Sends   []Envelope
	Closes  []LinkID
}

// Envelope is a message and the link to send it on. It may be dropped if that link has closed.
type Envelope struct {
	Link    LinkID
	Message *Message
}

// Machine is one node's part in the cluster protocol. It is not safe for concurrent use.
type Machine struct {
	options Options
	random  *rand.Rand
	log     *slog.Logger
	now     Time
	ready   Ready

	myself   *Node
	nodes    []*Node // in a stable order, which keeps runs repeatable
	byID     map[string]*Node
	banned   map[string]Time // forgotten nodes, and until when gossip may not bring them back
	suspects []*Node
	ipKnown  bool // myself's IP has been learnt since the start

	links    map[LinkID]*link
	lastLink LinkID

	currentEpoch  uint64
	lastVoteEpoch uint64
	assigned      slot.Set
	voters        int
	votersDigest  uint64
	migrating     map[int]*Node
	importing     map[int]*Node
	stale         slot.Set // see Stale

	progress  Progress
	copy      Copy
	logged    bool // it started from a log of every write
	contactAt Time // when this replica was last in step with a master of its shard

	election   election
	manual     manualFailover
	recovering bool
	electorate electorate

	openVotes      []openVote
	votingSince    Time // when this node last became a voter
	contestedAt    Time // when an open vote against this master was last heard of
	contestedSince Time // and since when that has gone on

	health       Health
	doubtedAt    Time // when this master last had cause to think it was replaced, or zero
	unsettled    bool // something happened that settle must look at
	announce     bool // every node should be sent a heartbeat
	randomPingAt Time

	sent, received [TypeCount]uint64
}

// New returns the Machine of a node that starts at now. config is the content
// of its nodes.conf, empty for a new node. Call Restored before the first Ready.
func New(now Time, config []byte, options Options, random *rand.Rand, log *slog.Logger) (*Machine, error) {
	m := &Machine{
		random: random, log: log, now: now,
		byID: map[string]*Node{}, banned: map[string]Time{}, links: map[LinkID]*link{},
		migrating: map[int]*Node{}, importing: map[int]*Node{},
	}
	if err := m.load(string(config)); err != nil {
		return nil, err
	}
	if m.myself == nil {
		m.myself = m.addNode(m.randomID(), FlagMyself|FlagMaster)
	}
	m.stale = *m.stale.Without(m.myself.Slots)
	m.SetOptions(now, options)
	if m.myself.isVoter() {
		m.doubtedAt = now
		m.recovering = len(m.myself.Replicas)+len(m.myself.electable.Replicas) > 0 || slices.ContainsFunc(m.nodes, (*Node).mayBeLeftBehind)
		m.health.Recovering = m.recovering
	}
	return m, nil
}

// SetOptions replaces the node's settings.
func (m *Machine) SetOptions(now Time, options Options) {
	m.now, m.options = now, options
	me := m.myself
	learntIP := me.Address.IP
	me.Address, me.Hostname = options.Address, options.Hostname
	if me.Address.IP == "" {
		me.Address.IP = learntIP
	}
	me.Flags &^= FlagNoFailover
	if options.NoFailover {
		me.Flags |= FlagNoFailover
	}
	if options.Lossless != me.electable.Lossless {
		m.resetElectable()
	}
	m.changedMyself()
}

// TickInterval returns how often Tick should be called.
func (m *Machine) TickInterval() time.Duration {
	return min(max(m.options.NodeTimeout/100, 10*time.Millisecond), 100*time.Millisecond)
}

// beat is the unit of the protocol's short waits: how often a replica pings its
// master, and how long a node waits before it asks again.
func (m *Machine) beat() time.Duration { return m.options.NodeTimeout / 20 }

// Tick lets time pass.
func (m *Machine) Tick(now Time) {
	m.advance(now)
	m.suspects = m.suspects[:0]
	for i := len(m.nodes) - 1; i >= 0; i-- { // backwards, because a node may be removed
		if node := m.nodes[i]; node != m.myself {
			m.tend(node)
		}
	}
	m.pingRandomNode()
	m.tickManualFailover()
	m.adoptOrphan()
	m.unsettled = true
}

// advance moves the clock. A long step means that this process was not running:
// the silence of others meanwhile says nothing about them, and if it lasted the
// node timeout they may have replaced this node.
func (m *Machine) advance(now Time) {
	gap := now - m.now
	m.now = now
	if gap <= max(m.options.NodeTimeout/4, 2*m.TickInterval()) {
		return
	}
	for _, node := range m.nodes {
		if node.pingSent != 0 && !node.isFailing() {
			node.pingSent += gap
		}
	}
	if gap > m.options.NodeTimeout && m.myself.isVoter() {
		m.doubtedAt, m.unsettled = now, true
	}
}

// Receive handles a message that arrived on a link. It reports whether the
// sender is a member of the cluster: a publication should be delivered only then.
func (m *Machine) Receive(now Time, id LinkID, message *Message) bool {
	m.advance(now)
	link := m.links[id]
	if link == nil || message.Type >= TypeCount {
		return false
	}
	m.received[message.Type]++
	sender := m.byID[message.Sender]
	if sender == m.myself || (sender != nil && sender.Is(FlagHandshake)) {
		sender = nil
	}
	if message.Type.isHeartbeat() {
		return m.receiveHeartbeat(link, sender, message)
	}
	if sender == nil {
		return false
	}
	m.hear(link, sender, message)
	switch message.Type {
	case Fail:
		m.receiveFail(sender, message)
	case Update:
		m.receiveUpdate(message)
	case VoteRequest:
		m.noteRival(sender, message)
		m.receiveVoteRequest(link, sender, message)
	case Vote:
		m.receiveVote(sender, message)
	case ManualStart:
		m.receiveManualStart(sender)
	}
	return true
}

// hear takes in what every message from a member says.
func (m *Machine) hear(link *link, sender *Node, message *Message) {
	m.attach(link, sender)
	sender.heardAt, sender.Offset, sender.shoal = m.now, message.Offset, message.Shoal
	m.raiseEpoch(message.CurrentEpoch)
	m.clearSuspicion(sender)
	m.notePause(sender, message)
	// Only the link that the sender dialled orders these against its pings.
	sender.paused = message.Paused && (link.inbound || sender.paused)
	if extension := message.Extension; extension != nil {
		sender.copy, sender.yielding = extension.Copy, extension.Yielding && (link.inbound || sender.yielding)
		m.storeElectable(sender, extension.Electable)
	} else if !message.Shoal {
		sender.copy, sender.yielding = copyOfRedis(message), false
	}
	sender.reported = sender.reported || (message.Type.isHeartbeat() && (message.Extension != nil || !message.Shoal))
}

// Ready returns the work that has built up since the last call.
func (m *Machine) Ready() Ready {
	if m.unsettled {
		m.settle()
	}
	ready := m.ready
	m.ready = Ready{}
	return ready
}

// Pending reports whether Ready has anything to do.
func (m *Machine) Pending() bool {
	r := &m.ready
	return m.unsettled || r.Save || r.Changed || len(r.Dials)+len(r.Sends)+len(r.Closes) > 0
}

// Changed reports whether the next Ready is already sure to have Changed set.
func (m *Machine) Changed() bool { return m.ready.Changed }

// settle takes the decisions that depend on the whole view, once for a batch of inputs.
func (m *Machine) settle() {
	if m.isContested(m.myself) {
		m.noteContested()
	}
	m.recover()
	m.campaign()
	m.commitElectable()
	m.assessHealth()
	if m.announce {
		m.announce = false
		for _, node := range m.nodes {
			m.sendHeartbeat(node, nil)
		}
	}
	m.unsettled = false
}

// changed records a change that is stored and that routing may depend on.
func (m *Machine) changed() {
	m.ready.Save, m.ready.Changed, m.unsettled = true, true, true
}

// changedMyself records a change that the other nodes should hear of at once.
func (m *Machine) changedMyself() {
	m.changed()
	m.announce = true
}

func (m *Machine) raiseEpoch(epoch uint64) {
	if epoch > m.currentEpoch {
		m.currentEpoch, m.ready.Save = epoch, true
	}
}

func (m *Machine) quorum() int { return m.voters/2 + 1 }

func (m *Machine) randomID() string {
	var raw [idLength / 2]byte
	for i := range raw {
		raw[i] = byte(m.random.Uint32())
	}
	return hex.EncodeToString(raw[:])
}

// Myself returns this node.
func (m *Machine) Myself() *Node { return m.myself }

// Nodes returns every known node, this one included. The slice is the Machine's own.
func (m *Machine) Nodes() []*Node { return m.nodes }

// Node returns the node with the given ID, or nil.
func (m *Machine) Node(id string) *Node { return m.byID[id] }

// CurrentEpoch returns the highest epoch that this node has seen.
func (m *Machine) CurrentEpoch() uint64 { return m.currentEpoch }

// MessageCounts returns how many messages of each type were sent and received.
func (m *Machine) MessageCounts() (sent, received [TypeCount]uint64) { return m.sent, m.received }
