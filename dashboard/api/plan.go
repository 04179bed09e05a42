package api

import (
	"time"

	"shoal/internal/topology"
)

// Operation is what a plan is for.
type Operation string

// The operations, each with the fields of Request that it reads.
const (
	Create        Operation = "create"         // Nodes, Replicas
	AddShard      Operation = "add-shard"      // Nodes (the master first), Rebalance, By
	AddReplica    Operation = "add-replica"    // Nodes (one), Shard
	RemoveReplica Operation = "remove-replica" // Node
	DrainShard    Operation = "drain-shard"    // Shard, By, Force
	RemoveShard   Operation = "remove-shard"   // Shard, By, Force
	MoveSlots     Operation = "move-slots"     // Slots, Shard (the target), Force
	Rebalance     Operation = "rebalance"      // By, Weights, Force
	Failover      Operation = "failover"       // Node, Force
	ReplaceNode   Operation = "replace-node"   // Node, Nodes (one), Shard, Force
	ForgetNode    Operation = "forget-node"    // Node
	Repair        Operation = "repair"         // Force
)

// Measure is what a balance evens out.
type Measure string

// The measures. The default is BySlots.
const (
	BySlots   Measure = "slots"
	ByKeys    Measure = "keys"
	ByMemory  Measure = "memory"
	ByTraffic Measure = "traffic"
)

// Request asks for an operation. A member is named by its address, its ID, or a unique start of its ID.
type Request struct {
	Operation Operation `json:"operation"`
	// Nodes are the addresses of empty nodes to bring in. Without any, spares are used.
	Nodes []string `json:"nodes,omitempty"`
	// Node is the member to act on.
	Node string `json:"node,omitempty"`
	// Shard is any member of the shard that is meant.
	Shard string `json:"shard,omitempty"`
	// Replicas is how many replicas each shard of a new cluster gets.
	Replicas int `json:"replicas,omitempty"`
	// Slots are written like "0-99,250".
	Slots string  `json:"slots,omitempty"`
	By    Measure `json:"by,omitempty"`
	// Weights give shards, each named by a member, a share other than 1.
	Weights map[string]float64 `json:"weights,omitempty"`
	// Rebalance gives a new shard its share at once.
	Rebalance bool `json:"rebalance,omitempty"`
	// Force accepts the risk named by a refusal that is marked Forcible.
	Force bool `json:"force,omitempty"`
	// BytesPerSecond throttles the plan's migrations; 0 is no limit.
	BytesPerSecond int64 `json:"bytes_per_second,omitempty"`
	// Moves are filled in by a preview. Sent back, they make the plan move exactly what was shown, however
	// the load has shifted since.
	Moves []Move `json:"moves,omitempty"`
	// Risks is filled in by the preview of a forced request. Sent back, it limits Force to the risks that were shown.
	Risks string `json:"risks,omitempty"`
}

// Move is slots that go from one master to another, both named by ID.
type Move struct {
	From  string          `json:"from"`
	To    string          `json:"to"`
	Slots topology.Ranges `json:"slots"`
}

// PlanState is where a plan stands.
type PlanState string

// The states of a plan. Pausing and cancelling last until the leader has brought the current step to rest.
const (
	PlanPreview    PlanState = "preview"
	PlanRunning    PlanState = "running"
	PlanPausing    PlanState = "pausing"
	PlanPaused     PlanState = "paused"
	PlanCancelling PlanState = "cancelling"
	PlanCancelled  PlanState = "cancelled"
	PlanFailed     PlanState = "failed"
	PlanDone       PlanState = "done"
)

// Finished reports whether the plan has ended, well or not.
func (s PlanState) Finished() bool { return s == PlanDone || s == PlanFailed || s == PlanCancelled }

// Plan is an operation worked out as steps.
type Plan struct {
	// ID is 0 for a preview.
	ID       int64     `json:"id"`
	State    PlanState `json:"state"`
	Summary  string    `json:"summary"`
	Request  Request   `json:"request"`
	Warnings []string  `json:"warnings"`
	Steps    []Step    `json:"steps"`
	// Total is what the plan moves, and Moved how much of that has gone. Both are by the sizes at planning.
	Total Amount `json:"total"`
	Moved Amount `json:"moved"`
	// Balance shows each shard before and after, for a plan that moves slots.
	Balance []Balance `json:"balance"`
	// BytesPerSecond is the throttle now in force; 0 is no limit.
	BytesPerSecond int64 `json:"bytes_per_second"`
	// Waiting says what holds up the current step, and Error why a plan failed.
	Waiting    string    `json:"waiting,omitempty"`
	Error      string    `json:"error,omitempty"`
	CreatedBy  string    `json:"created_by,omitempty"`
	CreatedAt  time.Time `json:"created_at,omitzero"`
	FinishedAt time.Time `json:"finished_at,omitzero"`
}

// Active reports whether the plan has been started and has not ended. A paused plan is active.
func (p Plan) Active() bool { return p.ID != 0 && !p.State.Finished() }

// Amount is a number of slots and what they hold.
type Amount struct {
	Slots int   `json:"slots"`
	Keys  int64 `json:"keys"`
	Bytes int64 `json:"bytes"`
}

// Plus returns the sum of two amounts.
func (a Amount) Plus(b Amount) Amount {
	return Amount{Slots: a.Slots + b.Slots, Keys: a.Keys + b.Keys, Bytes: a.Bytes + b.Bytes}
}

// Balance is one shard's share before and after a plan.
type Balance struct {
	Master NodeRef `json:"master"`
	Before Share   `json:"before"`
	After  Share   `json:"after"`
}

// Share is the slots of one shard, with their contents and traffic.
type Share struct {
	Amount
	Ranges              topology.Ranges `json:"ranges"`
	OperationsPerSecond float64         `json:"operations_per_second"`
}

// NodeRef names a node in a plan. The ID decides; the address is where the node was at planning.
type NodeRef struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

// String names the node for people.
func (r NodeRef) String() string {
	if r.Addr == "" {
		return r.ID
	}
	return r.Addr
}

// StepKind is what a step does.
type StepKind string

// The kinds of step.
const (
	StepAssign    StepKind = "assign"    // Node takes Slots, which nobody owns.
	StepJoin      StepKind = "join"      // Nodes meet each other and every member.
	StepReplicate StepKind = "replicate" // Node becomes a replica in the shard of Nodes.
	StepSync      StepKind = "sync"      // Wait until the replicas in Nodes have their master's data.
	StepMove      StepKind = "move"      // Slots go from Node to the shard of Nodes.
	StepClose     StepKind = "close"     // The open Slots end with one owner: the shard of Nodes.
	StepFailover  StepKind = "failover"  // The replica Node becomes master.
	StepForget    StepKind = "forget"    // Nodes are reset if they answer, and every member forgets them.
)

// StepState is where a step stands.
type StepState string

// The states of a step.
const (
	StepPending StepState = "pending"
	StepRunning StepState = "running"
	StepDone    StepState = "done"
)

// Step is one part of a plan. Taking it twice does no harm, so a new leader simply takes it again.
// A step names a shard by all its members, so that it still finds the shard after a failover.
type Step struct {
	Kind        StepKind        `json:"kind"`
	State       StepState       `json:"state"`
	Description string          `json:"description"`
	Node        NodeRef         `json:"node,omitzero"`
	Nodes       []NodeRef       `json:"nodes,omitempty"`
	Slots       topology.Ranges `json:"slots,omitempty"`
	// Epoch is the config epoch that a master of a new cluster starts with.
	Epoch uint64 `json:"epoch,omitempty"`
	// Force lets a failover go ahead without the masters' vote, and a dead owner of slots be forgotten.
	Force bool   `json:"force,omitempty"`
	Total Amount `json:"total,omitzero"`
	Moved Amount `json:"moved,omitzero"`
	// Batch is the part of a move that is under way.
	Batch *Batch `json:"batch,omitempty"`
	// Held are the nodes on which the step has turned cluster-allow-replica-migration off for now.
	Held      []NodeRef `json:"held,omitempty"`
	StartedAt time.Time `json:"started_at,omitzero"`
}

// Batch is slots that are handed over together.
type Batch struct {
	Slots  topology.Ranges `json:"slots"`
	Source NodeRef         `json:"source"`
	// Job names the streaming migration on the source. It is empty for the classic way, key by key.
	Job string `json:"job,omitempty"`
	// Sent is how much of a streaming batch has reached the target.
	Sent Amount `json:"sent,omitzero"`
}

// Throttle sets a plan's rate.
type Throttle struct {
	// BytesPerSecond is 0 for no limit.
	BytesPerSecond int64 `json:"bytes_per_second"`
}
