package command

import (
	"math/bits"
	"strings"
)

// Flags are the properties of a command.
type Flags uint32

// The flags, in the order in which COMMAND lists them.
const (
	Write           Flags = 1 << iota // may change the keyspace
	ReadOnly                          // reads keys and changes none
	DenyOOM                           // may use more memory: refused over maxmemory
	Admin                             // administrative: hidden from MONITOR
	PubSub                            // belongs to publish and subscribe
	NoScript                          // refused inside scripts
	Blocking                          // may block the client
	Loading                           // allowed while the data is loading
	Stale                             // allowed on a replica with stale data
	SkipMonitor                       // not shown by MONITOR in the usual way
	SkipSlowlog                       // never enters the slow log
	Asking                            // accepted in an importing slot without ASKING
	Fast                              // takes constant or logarithmic time
	NoAuth                            // allowed before authentication, and to every user
	NoMandatoryKeys                   // has key specs, yet may name no key
	NoAsyncLoading                    // refused while a replica loads in the background
	NoMulti                           // refused inside MULTI
	MovableKeys                       // key positions depend on the arguments (derived)
	AllowBusy                         // allowed while a script is busy

	// COMMAND does not list the flags from here on.

	MayReplicate  // not a write, yet may reach replicas: paused by CLIENT PAUSE WRITE
	ShardChannels // what Keys returns are shard channels, not keys (derived)
	Deprecated    // still works, but Redis recommends another command
	System        // meant for servers to send to each other
	ProxyOnly     // unknown to a node
)

var flagNames = []string{
	"write", "readonly", "denyoom", "admin", "pubsub", "noscript", "blocking", "loading", "stale",
	"skip_monitor", "skip_slowlog", "asking", "fast", "no_auth", "no_mandatory_keys",
	"no_async_loading", "no_multi", "movablekeys", "allow_busy",
}

// Names returns the flags that COMMAND lists.
func (f Flags) Names() []string { return namesOf(uint32(f), flagNames) }

// Categories is a set of ACL categories.
type Categories uint32

// The ACL categories, in the order in which ACL CAT lists them.
const (
	CategoryKeyspace Categories = 1 << iota
	CategoryRead
	CategoryWrite
	CategorySet
	CategorySortedSet
	CategoryList
	CategoryHash
	CategoryString
	CategoryBitmap
	CategoryHyperLogLog
	CategoryGeo
	CategoryStream
	CategoryPubSub
	CategoryAdmin
	CategoryFast
	CategorySlow
	CategoryBlocking
	CategoryDangerous
	CategoryConnection
	CategoryTransaction
	CategoryScripting

	// AllCategories is the set of them all.
	AllCategories = CategoryScripting<<1 - 1
)

var categoryNames = []string{
	"keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap",
	"hyperloglog", "geo", "stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous",
	"connection", "transaction", "scripting",
}

// Names returns the names of the categories, without the @.
func (c Categories) Names() []string { return namesOf(uint32(c), categoryNames) }

// CategoryByName returns the category with this name in any letter case, or 0.
func CategoryByName(name string) Categories {
	for bit, candidate := range categoryNames {
		if strings.EqualFold(name, candidate) {
			return 1 << bit
		}
	}
	return 0
}

// impliedCategories returns the categories that follow from a command's flags.
func impliedCategories(s *Spec) Categories {
	implied := CategorySlow
	if s.Is(Fast) {
		implied = CategoryFast
	}
	if s.Is(Write) {
		implied |= CategoryWrite
	}
	if s.Is(ReadOnly) && s.Categories&CategoryScripting == 0 {
		implied |= CategoryRead
	}
	if s.Is(Admin) {
		implied |= CategoryAdmin | CategoryDangerous
	}
	if s.Is(PubSub) {
		implied |= CategoryPubSub
	}
	if s.Is(Blocking) {
		implied |= CategoryBlocking
	}
	return implied
}

// KeyFlags say what a command does to a key.
type KeyFlags uint16

// The key flags. One of the first four says how the value is handled; the next
// four say what that means to the user, and decide which ACL permission is needed.
const (
	RO KeyFlags = 1 << iota // read only
	RW                      // read and changed
	OW                      // overwritten unread
	RM                      // removed

	Access // the user learns some of the value
	Update // existing data may be replaced
	Insert // data is only added
	Delete // data is removed

	NotKey     // a shard channel, which has a slot but no value
	Incomplete // the spec may miss keys
	Variable   // the flags depend on the options
)

var keyFlagNames = []string{
	"RO", "RW", "OW", "RM", "access", "update", "insert", "delete", "not_key", "incomplete", "variable_flags",
}

// Names returns the flags as COMMAND lists them.
func (f KeyFlags) Names() []string { return namesOf(uint32(f), keyFlagNames) }

// Tips are the hints that COMMAND gives to cluster-aware clients.
type Tips uint16

// The tips.
const (
	RandomOutput Tips = 1 << iota
	AskAllNodes
	AskAllShards
	AskKeyShards
	AskSpecial
	WantAll
	WantOne
	WantSum
	WantMinimum
	WantAnd
	WantSpecial
	RandomOrder
)

var tipNames = []string{
	"nondeterministic_output",
	"request_policy:all_nodes", "request_policy:all_shards", "request_policy:multi_shard", "request_policy:special",
	"response_policy:all_succeeded", "response_policy:one_succeeded", "response_policy:agg_sum",
	"response_policy:agg_min", "response_policy:agg_logical_and", "response_policy:special",
	"nondeterministic_output_order",
}

// Names returns the tips as COMMAND lists them.
func (t Tips) Names() []string { return namesOf(uint32(t), tipNames) }

func namesOf(set uint32, names []string) []string {
	found := make([]string, 0, bits.OnesCount32(set))
	for bit, name := range names {
		if set&(1<<bit) != 0 {
			found = append(found, name)
		}
	}
	return found
}
