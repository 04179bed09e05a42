package bus

import (
	"slices"
	"strings"

	"shoal/internal/slot"
)

// Flags describe a node. The values are those on the wire.
type Flags uint16

// The node flags of Redis 7.0.
const (
	FlagMaster     Flags = 1 << iota
	FlagReplica          // "slave"
	FlagSuspected        // PFAIL: silent for the node timeout, in one node's opinion
	FlagFailed           // FAIL: suspected by a majority of masters
	FlagMyself           // the node that holds this view
	FlagHandshake        // met, but its ID is not known yet
	FlagNoAddress        // another node answered at its address
	FlagMeet             // has yet to show that it knows us, so it is sent MEET and not PING
	FlagMigrateTo        // a master that should have replicas, and attracts one when it has none
	FlagNoFailover       // a replica that never stands for election by itself
)

// Address is where a node listens.
type Address struct {
	IP        string
	Port      uint16
	BusPort   uint16
	PlainPort uint16 // the port without TLS, when Port is a TLS port
}

// Node is one member of the cluster as a Machine sees it. Its exported fields
// are for reading, between calls to that Machine.
type Node struct {
	ID          string
	Address     Address
	Hostname    string
	Flags       Flags
	Master      *Node // nil for a master, and for a replica whose master is not known yet
	Replicas    []*Node
	ConfigEpoch uint64
	Offset      int64
	// Slots is never nil and never changed in place, so it may be kept.
	Slots     *slot.Set
	SlotCount int

	// disowned is the part of Slots that the node has stopped claiming. Clients
	// are still sent there, but the node's epoch no longer defends those slots.
	disowned *slot.Set

	outbound, inbound *link
	createdAt         Time
	dialedAt          Time
	promotedAt        Time // when it was last seen to turn from replica to master

	pingSent     Time // since when an answer is owed, or zero
	pongReceived Time
	heardAt      Time // its last message of any kind
	alerted      bool // the present silence has been acted on
	failedAt     Time
	reports      []report

	votedAt    Time // when a replica of this master was last given our vote
	votedFor   *Node
	orphanedAt Time

	shoal    bool
	answered bool // it has answered a ping since the start, and so has heard our claim
	reported bool // its role and copy have been heard since the start
	paused   bool // it has stopped for a manual failover, and so does not use its lease
	copy     Copy
	yielding bool

	electable   Electable
	leaselessAt Time     // when we sent the last ping that it answered having given up its lease
	confirmedAt Time     // when we sent the last ping that it endorsed
	stored      uint64   // the version of our electable set that it had stored by then
	doubts      []string // the masters that it had open votes against
}

// Is reports whether the node has any of the flags.
func (n *Node) Is(flags Flags) bool { return n.Flags&flags != 0 }

// isVoter reports whether the node counts towards majorities.
func (n *Node) isVoter() bool { return n.SlotCount > 0 && n.Is(FlagMaster) }

func (n *Node) isFailing() bool { return n.Is(FlagSuspected | FlagFailed) }

func (n *Node) isConnected() bool { return n.outbound != nil && n.outbound.up }

// shardMaster returns the node's master if it has one, and otherwise the node.
func (n *Node) shardMaster() *Node {
	if n.Master != nil {
		return n.Master
	}
	return n
}

// claim returns the slots that the node is believed to claim.
func (n *Node) claim() *slot.Set {
	if n.disowned == nil {
		return n.Slots
	}
	return n.Slots.Without(n.disowned)
}

// setMaster files the node under master, which may be nil.
func (n *Node) setMaster(master *Node) {
	if n.Master != nil {
		n.Master.Replicas = slices.DeleteFunc(n.Master.Replicas, func(other *Node) bool { return other == n })
	}
	n.Master = master
	if master != nil {
		master.Replicas = append(master.Replicas, n)
		master.Flags |= FlagMigrateTo
	}
}

func (n *Node) workingReplicas() (count int) {
	for _, replica := range n.Replicas {
		if !replica.Is(FlagFailed) {
			count++
		}
	}
	return count
}

func validID(id string) bool {
	return len(id) == idLength && !strings.ContainsFunc(id, func(r rune) bool {
		return (r < '0' || r > '9') && (r < 'a' || r > 'z')
	})
}

// ValidHost reports whether host, an IP address or a name, can be announced on
// the bus and stored in nodes.conf. The empty host is valid.
func ValidHost(host string) bool {
	return len(host) <= maxHostnameLength && !strings.ContainsFunc(host, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`,@"'\`, r)
	})
}
