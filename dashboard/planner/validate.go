package planner

import (
	"maps"
	"slices"
	"strings"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

const (
	// MaxNodes bounds the nodes that one request brings in.
	MaxNodes  = 1000
	maxWeight = 1e6
)

func invalid(format string, args ...any) error { return api.Errorf(api.Invalid, format, args...) }

// Validate reports what is wrong with a request whatever the cluster's state.
func Validate(request api.Request) error {
	operation, known := operations[request.Operation]
	if !known {
		return invalid("there is no operation %q: use one of %v", request.Operation, slices.Sorted(maps.Keys(operations)))
	}
	if err := operation.checkFields(request); err != nil {
		return err
	}
	oneNode := request.Operation == api.AddReplica || request.Operation == api.ReplaceNode
	switch {
	case !slices.Contains([]api.Measure{"", api.BySlots, api.ByKeys, api.ByMemory, api.ByTraffic}, request.By):
		return invalid("cannot balance by %q: use slots, keys, memory or traffic", request.By)
	case request.Replicas < 0 || request.Replicas >= MaxNodes:
		return invalid("replicas must be from 0 to %d", MaxNodes-1)
	case request.BytesPerSecond < 0:
		return invalid("bytes_per_second cannot be negative; 0 is no limit")
	case len(request.Nodes) > MaxNodes:
		return invalid("one plan brings in at most %d nodes", MaxNodes)
	case oneNode && len(request.Nodes) > 1:
		return invalid("%s takes one new node", request.Operation)
	case request.Operation == api.AddShard && !request.Rebalance && (request.By != "" || len(request.Moves) > 0):
		return invalid("add-shard takes by and moves only with rebalance")
	}
	for name, weight := range request.Weights {
		if !(weight >= 0 && weight <= maxWeight) {
			return invalid("the weight of %q must be from 0 to %d", name, int(maxWeight))
		}
	}
	if request.Slots != "" {
		if _, err := topology.ParseRanges(request.Slots); err != nil {
			return invalid("%v", err)
		}
	}
	moved := 0
	for _, move := range request.Moves {
		if err := move.Slots.Validate(); err != nil {
			return invalid("%v", err)
		}
		if moved += move.Slots.Count(); moved > topology.SlotCount {
			return invalid("moves name a slot more than once")
		}
	}
	return nil
}

// checkFields refuses a field that the operation would not heed, and the lack of one that it needs.
func (o operation) checkFields(request api.Request) error {
	given := map[string]bool{
		"nodes":     len(request.Nodes) > 0,
		"node":      request.Node != "",
		"shard":     request.Shard != "",
		"replicas":  request.Replicas != 0,
		"slots":     request.Slots != "",
		"by":        request.By != "",
		"weights":   len(request.Weights) > 0,
		"rebalance": request.Rebalance,
		"moves":     len(request.Moves) > 0,
	}
	for _, field := range slices.Sorted(maps.Keys(given)) {
		required := slices.Contains(strings.Fields(o.required), field)
		if required && !given[field] {
			return invalid("%s needs %s", request.Operation, field)
		}
		if given[field] && !required && !slices.Contains(strings.Fields(o.optional), field) {
			return invalid("%s does not take %s", request.Operation, field)
		}
	}
	return nil
}
