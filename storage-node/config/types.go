package config

import (
	"strings"
	"time"
)

// BindAddress is one address of the bind directive.
type BindAddress struct {
	// Host is an IP address or a name; "0.0.0.0" and "::" stand for all interfaces.
	Host string
	// Optional means that the node starts even if the machine lacks this address.
	Optional bool
}

// BindAddresses returns the addresses to listen on.
func (s *Settings) BindAddresses() []BindAddress {
	addresses := make([]BindAddress, len(s.Bind))
	for i, word := range s.Bind {
		host, optional := strings.CutPrefix(word, "-")
		switch host {
		case "*":
			host = "0.0.0.0"
		case "::*":
			host = "::"
		}
		addresses[i] = BindAddress{host, optional}
	}
	return addresses
}

// User is one user directive.
type User struct {
	Name  string
	Rules []string
}

// Master is the address that a replica follows.
type Master struct {
	Host string
	Port int
	// NodeID is, in a cluster, the node that must be the one to answer there.
	NodeID string
}

// SavePoint asks for an RDB file once After has passed and at least Changes were made.
type SavePoint struct {
	After   time.Duration
	Changes int64
}

// OutputLimit closes a client whose unsent replies pass Hard, or stay over Soft for SoftFor.
type OutputLimit struct {
	Hard, Soft int64
	SoftFor    time.Duration
}

// OutputLimits are the classes of client-output-buffer-limit.
type OutputLimits struct{ Normal, Replica, PubSub OutputLimit }

// Permission says who may use a dangerous feature.
type Permission uint8

// The permissions.
const (
	Nobody Permission = iota
	Everybody
	LocalClients
)

// Allows decides for a client, which is local if it came over loopback or the Unix socket.
func (p Permission) Allows(local bool) bool { return p == Everybody || p == LocalClients && local }

// Fsync says when the append-only log reaches the disk.
type Fsync uint8

// The values of appendfsync.
const (
	FsyncEverySecond Fsync = iota
	FsyncAlways
	FsyncNever
)

// Policy says which keys go when memory is full.
type Policy uint8

// The values of maxmemory-policy.
const (
	VolatileLRU Policy = iota
	VolatileLFU
	VolatileRandom
	VolatileTTL
	AllKeysLRU
	AllKeysLFU
	AllKeysRandom
	NoEviction
)

var policyNames = []string{
	"volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl",
	"allkeys-lru", "allkeys-lfu", "allkeys-random", "noeviction",
}

// String returns the policy as the directive spells it.
func (p Policy) String() string { return policyNames[p] }

// Volatile reports whether only keys with an expiry may go.
func (p Policy) Volatile() bool { return p <= VolatileTTL }

// LFU reports whether keys are ranked by how often they are used.
func (p Policy) LFU() bool { return p == VolatileLFU || p == AllKeysLFU }

// ShutdownFlags are the options of SHUTDOWN. With none, the node saves if it has save points.
type ShutdownFlags uint8

// The shutdown flags.
const (
	ShutdownSave   ShutdownFlags = 1 << iota // save even without save points
	ShutdownNoSave                           // do not save
	ShutdownNow                              // do not wait for replicas
	ShutdownForce                            // stop even if saving fails
)

// Events is the set of keyspace notifications that are switched on.
type Events uint16

// The classes of event and the two kinds of channel, in the order of eventLetters.
const (
	EventGeneric Events = 1 << iota
	EventString
	EventList
	EventSet
	EventHash
	EventSortedSet
	EventExpired
	EventEvicted
	EventStream
	EventModule
	EventNewKey
	EventKeyspace // publish on __keyspace@DB__:KEY
	EventKeyevent // publish on __keyevent@DB__:EVENT
	EventKeyMiss

	// usualEvents is what the letter A stands for.
	usualEvents = EventNewKey - 1
)

const eventLetters = "g$lshzxetdnKEm"
