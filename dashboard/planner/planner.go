// Package planner turns a request into a plan, or into the reason why it must not be done. It is pure: it
// is handed a picture of the cluster, and has no I/O, clock or randomness.
package planner

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// Input is the world in which a plan is made.
type Input struct {
	Cluster *api.Cluster
	// Slots is needed for requests of which MovesSlots is true.
	Slots api.Slots
	// Newcomers are the nodes at the request's Nodes, in order.
	Newcomers []Newcomer
	// Holders, for a repair, gives for each slot that has keys but no owner the ID of the master with the most.
	Holders map[int]string
}

// Newcomer is a node that is offered to the cluster.
type Newcomer struct {
	api.Node
	// Alone means that it knows no other node and owns no slot.
	Alone bool
}

// draft is a plan being made.
type draft struct {
	Input
	request api.Request
	plan    api.Plan
	// risks are the formats of those that force has accepted.
	risks []string
	loads [topology.SlotCount]api.SlotLoad
}

// operation is how to plan one kind of request, and the fields of the request that it reads.
type operation struct {
	plan               func(*draft) error
	required, optional string
}

var operations = map[api.Operation]operation{
	api.Create:        {(*draft).create, "", "nodes replicas"},
	api.AddShard:      {(*draft).addShard, "", "nodes rebalance by moves"},
	api.AddReplica:    {(*draft).addReplica, "", "nodes shard"},
	api.RemoveReplica: {(*draft).removeReplica, "node", ""},
	api.DrainShard:    {(*draft).drainShard, "shard", "by moves"},
	api.RemoveShard:   {(*draft).removeShard, "shard", "by moves"},
	api.MoveSlots:     {(*draft).moveSlots, "slots shard", "moves"},
	api.Rebalance:     {(*draft).rebalance, "", "by weights moves"},
	api.Failover:      {(*draft).failover, "node", ""},
	api.ReplaceNode:   {(*draft).replaceNode, "node", "nodes shard"},
	api.ForgetNode:    {(*draft).forgetNode, "node", ""},
	api.Repair:        {(*draft).repair, "", ""},
}

// MovesSlots reports whether planning request needs the slots' loads.
func MovesSlots(request api.Request) bool {
	return request.Rebalance || slices.Contains([]api.Operation{api.DrainShard, api.RemoveShard, api.MoveSlots, api.Rebalance}, request.Operation)
}

// Plan works request out. Its error is an *api.Error.
func Plan(input Input, request api.Request) (api.Plan, error) {
	if err := Validate(request); err != nil {
		return api.Plan{}, err
	}
	if len(input.Cluster.Shards) == 0 && request.Operation != api.Create {
		return api.Plan{}, refuse("there is no cluster yet: create one, or adopt one with --seed")
	}
	d := &draft{Input: input, request: request}
	d.plan = api.Plan{State: api.PlanPreview, Warnings: []string{}, Steps: []api.Step{}, Balance: []api.Balance{}, BytesPerSecond: request.BytesPerSecond}
	for _, load := range input.Slots.Slots {
		d.loads[load.Slot] = load
	}
	if err := operations[request.Operation].plan(d); err != nil {
		return api.Plan{}, err
	}
	if request.Force {
		digest := sha256.Sum256([]byte(strings.Join(slices.Compact(slices.Sorted(slices.Values(d.risks))), "\n")))
		if d.request.Risks = hex.EncodeToString(digest[:8]); request.Risks != "" && request.Risks != d.request.Risks {
			return api.Plan{}, api.Errorf(api.Conflict, "the risks have changed since the preview: preview again")
		}
	}
	d.plan.Request = d.request
	return d.plan, nil
}

func refuse(format string, args ...any) error { return api.Errorf(api.Refused, format, args...) }

func refuseLoading(node api.Node) error {
	return refuse("%s is still loading its data: wait for it, or stop it", node)
}

// risk refuses the request unless it is forced, in which case the reason becomes a warning.
func (d *draft) risk(format string, args ...any) error {
	reason := fmt.Sprintf(format, args...)
	if !d.request.Force {
		return &api.Error{Code: api.Refused, Message: reason, Forcible: true}
	}
	d.risks = append(d.risks, format)
	d.warn("Forced, although %s.", reason)
	return nil
}

func (d *draft) warn(format string, args ...any) {
	d.plan.Warnings = append(d.plan.Warnings, fmt.Sprintf(format, args...))
}

func (d *draft) summarize(format string, args ...any) { d.plan.Summary = fmt.Sprintf(format, args...) }

func (d *draft) add(step api.Step, format string, args ...any) {
	step.State, step.Description = api.StepPending, fmt.Sprintf(format, args...)
	d.plan.Steps = append(d.plan.Steps, step)
}

// member finds the node that name means: by address, by announced host name and port, or by ID.
func (d *draft) member(name string) (api.Node, error) {
	var matches []api.Node
	for _, node := range d.Cluster.Nodes() {
		if node.Named(name) {
			matches = append(matches, node)
		}
	}
	switch len(matches) {
	case 0:
		return api.Node{}, refuse("the cluster has no node %q: `shoal ctl status` lists their addresses and IDs", name)
	case 1:
		return matches[0], nil
	default:
		return api.Node{}, refuse("%q could be node %s or %s: name it by its whole ID", name, matches[0].ID, matches[1].ID)
	}
}

// shard finds the shard to which the named node belongs.
func (d *draft) shard(name string) (*api.Shard, error) {
	node, err := d.member(name)
	if err != nil {
		return nil, err
	}
	if shard := d.Cluster.ShardOf(node.ID); shard != nil {
		return shard, nil
	}
	return nil, refuse("%s belongs to no shard", node)
}

// countVoters counts the masters that vote on failovers, which are those with slots, and how many of them are up.
func countVoters(cluster *api.Cluster) (all, up int) {
	for _, shard := range cluster.Shards {
		if shard.SlotCount > 0 {
			all++
			if shard.Master.Up() {
				up++
			}
		}
	}
	return all, up
}

// HasQuorum reports whether enough masters are up to elect a replica.
func HasQuorum(cluster *api.Cluster) bool {
	all, up := countVoters(cluster)
	return 2*up > all
}

func refs(nodes ...api.Node) []api.NodeRef {
	named := make([]api.NodeRef, len(nodes))
	for index, node := range nodes {
		named[index] = node.Ref()
	}
	return named
}

// list names nodes in a sentence, or counts them if they are many.
func list(nodes ...api.Node) string {
	if len(nodes) > 4 {
		return fmt.Sprintf("%d nodes", len(nodes))
	}
	names := make([]string, len(nodes))
	for index, node := range nodes {
		names[index] = node.String()
	}
	return strings.Join(names, ", ")
}

func (d *draft) measure() api.Measure { return cmp.Or(d.request.By, api.BySlots) }
