// Package api is the dashboard's HTTP interface as Go: the types that /api/v1 sends and takes, and a client.
// It holds no state and knows nothing of etcd or of nodes. dashboard/openapi describes the same types, and a
// test holds the two together.
package api

import (
	"net"
	"slices"
	"strings"
	"time"

	"shoal/internal/topology"
)

// Health sums up a cluster.
type Health string

// The kinds of health.
const (
	HealthOK       Health = "ok"       // Every slot is served and nothing needs attention.
	HealthDegraded Health = "degraded" // Every slot is served, but there is a warning.
	HealthDown     Health = "down"     // Some slots are not served.
	HealthEmpty    Health = "empty"    // The dashboard knows of no cluster yet.
)

// Cluster is everything that the dashboard last saw.
type Cluster struct {
	Health Health `json:"health"`
	// Summary is the health in one sentence.
	Summary string `json:"summary"`
	// Problems come gravest first.
	Problems    []Problem `json:"problems"`
	ObservedAt  time.Time `json:"observed_at"`
	SlotsServed int       `json:"slots_served"`
	// TableVersion is the version of the slot table in etcd, 0 if there is none.
	TableVersion int64   `json:"table_version"`
	Shards       []Shard `json:"shards"`
	// Unattached are replicas of masters that the cluster does not know.
	Unattached []Node `json:"unattached"`
	// Spares are empty nodes outside the cluster, ready to be added.
	Spares    []Node           `json:"spares"`
	Proxies   []topology.Proxy `json:"proxies"`
	Dashboard Dashboard        `json:"dashboard"`
	// ActivePlan is the ID of the unfinished plan, if there is one.
	ActivePlan int64 `json:"active_plan,omitempty"`
}

// Dashboard describes the dashboard that answers.
type Dashboard struct {
	ID      string `json:"id"`
	Version string `json:"version"`
	// Leader is the ID of the dashboard that leads, if any does.
	Leader        string `json:"leader,omitempty"`
	EtcdAvailable bool   `json:"etcd_available"`
	// CanStartNodes is set under `shoal up`.
	CanStartNodes bool `json:"can_start_nodes"`
}

// Shard is a master with its replicas and slots.
type Shard struct {
	Master    Node            `json:"master"`
	Replicas  []Node          `json:"replicas"`
	Slots     topology.Ranges `json:"slots"`
	SlotCount int             `json:"slot_count"`
	Epoch     uint64          `json:"epoch"`
}

// NodeState says whether a node works.
type NodeState string

// The states of a node.
const (
	NodeUp          NodeState = "up"
	NodeLoading     NodeState = "loading"     // It answers, but is still reading its data.
	NodeUnreachable NodeState = "unreachable" // It does not answer this dashboard.
	NodeFailed      NodeState = "failed"      // The cluster has agreed that it is down.
)

// Node is one storage node. The figures are 0 for a node that does not answer.
type Node struct {
	ID       string    `json:"id"`
	Addr     string    `json:"addr"`
	Hostname string    `json:"hostname,omitempty"`
	Zone     string    `json:"zone,omitempty"`
	State    NodeState `json:"state"`
	// Error says why the node does not answer.
	Error string `json:"error,omitempty"`
	// Server is "shoal" or "redis".
	Server  string `json:"server,omitempty"`
	Version string `json:"version,omitempty"`
	// Streams is set if the node can take part in a streaming migration.
	Streams bool  `json:"streams"`
	Keys    int64 `json:"keys"`
	// KeysOutsideDB0 counts the keys that a stock Redis Cluster node could not hold.
	KeysOutsideDB0      int64 `json:"keys_outside_db0"`
	MemoryBytes         int64 `json:"memory_bytes"`
	MaxMemoryBytes      int64 `json:"max_memory_bytes"`
	Clients             int64 `json:"clients"`
	OperationsPerSecond int64 `json:"operations_per_second"`
	ReplicationOffset   int64 `json:"replication_offset"`
	// Synced is set for a replica whose link to its master is up.
	Synced bool `json:"synced"`
	// HasCopy is set for a replica that has completed a sync, even if its link has broken since.
	HasCopy  bool  `json:"has_copy"`
	LagBytes int64 `json:"lag_bytes"`
	// OpenSlots are the node's marks of unfinished classic migrations.
	OpenSlots []OpenSlot `json:"open_slots,omitempty"`
}

// OpenSlot is a slot that a node is importing from, or migrating to, a peer.
type OpenSlot struct {
	Slot      int    `json:"slot"`
	Importing bool   `json:"importing"`
	Peer      string `json:"peer"`
}

// Severity ranks a problem.
type Severity string

// The severities.
const (
	Critical Severity = "critical" // Clients are being refused.
	Warning  Severity = "warning"  // Something is broken, and clients are still served.
	Notice   Severity = "notice"   // The cluster works as it was set up, and could be safer.
)

// Problem is something wrong, and what to do about it.
type Problem struct {
	Severity Severity `json:"severity"`
	// Code is a stable name for the kind of problem.
	Code    string `json:"code"`
	Message string `json:"message"`
	Advice  string `json:"advice"`
}

// SlotLoad is what one slot holds and how busy it is.
type SlotLoad struct {
	Slot                int     `json:"slot"`
	Keys                int64   `json:"keys"`
	Bytes               int64   `json:"bytes"`
	OperationsPerSecond float64 `json:"operations_per_second"`
}

// Slots lists the slots that hold keys or see traffic.
type Slots struct {
	Slots []SlotLoad `json:"slots"`
	// Estimated is set if a stock Redis node took part: it counts neither bytes nor traffic by slot.
	Estimated bool `json:"estimated"`
}

// Event is something that happened to the cluster, or that somebody did.
type Event struct {
	ID   int64     `json:"id"`
	Time time.Time `json:"time"`
	// Kind is a stable name, such as "failover" or "plan-started".
	Kind string `json:"kind"`
	// Actor says who did it. It is empty for what the dashboard saw or did by itself.
	Actor   string `json:"actor,omitempty"`
	Message string `json:"message"`
	Plan    int64  `json:"plan,omitempty"`
}

// StartNodes asks `shoal up` for more empty nodes.
type StartNodes struct {
	Count int `json:"count"`
}

// Up reports whether the node answers and is ready.
func (n Node) Up() bool { return n.State == NodeUp }

// Host returns the machine part of the node's address.
func (n Node) Host() string {
	host, _, _ := net.SplitHostPort(n.Addr)
	return host
}

// Named reports whether name means this node: it is its address, its announced host name with or without the
// port, or the start of its ID.
func (n Node) Named(name string) bool {
	const shortestID = 4
	host, port, _ := net.SplitHostPort(n.Addr)
	return name == n.Addr || n.Hostname != "" && (name == n.Hostname || name == n.Hostname+":"+port) ||
		host == "127.0.0.1" && name == "localhost:"+port ||
		len(name) >= shortestID && strings.HasPrefix(n.ID, name)
}

// Ref returns how a plan names the node.
func (n Node) Ref() NodeRef { return NodeRef{ID: n.ID, Addr: n.Addr} }

// String names the node for people.
func (n Node) String() string { return n.Ref().String() }

// Nodes returns the master and then the replicas.
func (s Shard) Nodes() []Node { return append([]Node{s.Master}, s.Replicas...) }

// Nodes returns every member of the cluster. Spares are not members.
func (c *Cluster) Nodes() []Node {
	var nodes []Node
	for _, shard := range c.Shards {
		nodes = append(nodes, shard.Nodes()...)
	}
	return append(nodes, c.Unattached...)
}

// Node returns the member with this ID.
func (c *Cluster) Node(id string) (Node, bool) {
	for _, node := range c.Nodes() {
		if node.ID == id {
			return node, true
		}
	}
	return Node{}, false
}

// ShardOf returns the shard to which the node with this ID belongs, or nil.
func (c *Cluster) ShardOf(id string) *Shard {
	for index, shard := range c.Shards {
		for _, node := range shard.Nodes() {
			if node.ID == id {
				return &c.Shards[index]
			}
		}
	}
	return nil
}

// Owner returns the shard that owns slot, or nil.
func (c *Cluster) Owner(slot int) *Shard {
	for index, shard := range c.Shards {
		if shard.Slots.Contains(slot) {
			return &c.Shards[index]
		}
	}
	return nil
}

// Unassigned returns the slots that no shard owns.
func (c *Cluster) Unassigned() topology.Ranges {
	var owned [topology.SlotCount]bool
	for _, shard := range c.Shards {
		for slot := range shard.Slots.All() {
			owned[slot] = true
		}
	}
	return topology.RangesWhere(func(slot int) bool { return !owned[slot] })
}

// UsualReplicas returns how many replicas a new shard should have: as many as the middle shard has.
func (c *Cluster) UsualReplicas() int {
	var counts []int
	for _, shard := range c.Shards {
		if shard.SlotCount > 0 {
			counts = append(counts, len(shard.Replicas))
		}
	}
	if len(counts) == 0 {
		return 0
	}
	slices.Sort(counts)
	return counts[len(counts)/2]
}
