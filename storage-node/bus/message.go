package bus

import (
	"strconv"
	"time"

	"shoal/internal/slot"
)

// Type is the kind of a bus message. The values are those on the wire.
type Type uint16

// The message types of Redis 7.0.
const (
	Ping Type = iota
	Pong
	Meet
	Fail
	Publish
	VoteRequest
	Vote
	Update
	ManualStart
	Module
	PublishShard
	TypeCount
)

var typeNames = [TypeCount]string{
	"ping", "pong", "meet", "fail", "publish", "auth-req", "auth-ack", "update", "mfstart", "module", "publishshard",
}

// String returns the name that CLUSTER INFO gives the type.
func (t Type) String() string {
	if t < TypeCount {
		return typeNames[t]
	}
	return "type-" + strconv.Itoa(int(t))
}

func (t Type) isHeartbeat() bool { return t <= Meet }

// IsPublication reports whether messages of this type carry a channel and a payload.
func (t Type) IsPublication() bool { return t == Publish || t == PublishShard }

// Message is one frame of the bus. Once built or decoded it is never changed,
// and neither is anything that it points to.
type Message struct {
	Type   Type
	Sender string
	// Address is where the sender listens. Its IP is empty unless it was set
	// explicitly, and the receiver then takes the link's remote address.
	Address      Address
	Flags        Flags
	Master       string // whom the sender replicates; empty for a master
	CurrentEpoch uint64
	// Slots and ConfigEpoch are the claim of the sender or, from a replica, of its master.
	Slots       *slot.Set
	ConfigEpoch uint64
	Offset      int64
	Down        bool // the sender sees the cluster as down
	Paused      bool // the sender has stopped writes for a manual failover, so Offset is final
	Forced      bool // a vote is asked for although the master has not failed
	// Shoal says that the sender understands Extension. It travels in header
	// bytes that Redis reserves and ignores.
	Shoal bool

	Gossip   []Gossip // heartbeats
	Hostname string   // heartbeats

	Subject      string    // Fail and Update: the node that the message is about
	SubjectEpoch uint64    // Update
	SubjectSlots *slot.Set // Update

	Channel, Payload []byte // Publish and PublishShard

	// Extension is sent only to nodes whose own messages had Shoal set.
	Extension *Extension
}

// Gossip is what the sender of a heartbeat believes about a third node.
type Gossip struct {
	ID      string
	Address Address
	Flags   Flags
	// PingSent and PongReceived are in seconds since the Unix epoch, or zero.
	PingSent, PongReceived uint32
}

// Extension is what Shoal nodes tell each other beyond Redis's protocol.
type Extension struct {
	Copy      Copy      // how good the sender's data is
	Yielding  bool      // the sender is a restarted master that wants a replica to take over
	Election  uint64    // the epoch in which the sender is collecting votes, or zero
	Electable Electable // the sender's own electable set
	Voters    uint64    // a digest of the masters that the sender counts majorities among

	// These answer a master's ping.
	Endorsed  bool     // the sender knows of no better claim to that master's slots
	Contested bool     // the sender has voted those slots to a node whose result it has not heard
	Stored    uint64   // the version of that master's electable set that the sender has on disk
	Doubted   []string // the other masters that the sender has open votes against

	// Silent names a master that has left its replica, the sender, unanswered for SilentFor.
	Silent    string
	SilentFor time.Duration

	// These come with a vote, and are what the voter knows. The candidate needs
	// them to tell whose votes count, and because it becomes a voter itself.
	Inherited []ElectableOf
	Masters   []Claim
	OpenVotes []Claim // what candidates may have won
}

// Claim is the slots that the node with the given ID holds at an epoch.
type Claim struct {
	ID    string
	Epoch uint64
	Slots []slot.Range // in ascending order
}

func (c Claim) set() *slot.Set {
	slots := new(slot.Set)
	for _, r := range c.Slots {
		slots.AddRange(r)
	}
	return slots
}

// ElectableOf is the electable set of the node with the given ID.
type ElectableOf struct {
	ID string
	Electable
}
