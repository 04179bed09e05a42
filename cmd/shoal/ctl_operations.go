package main

import (
	"context"
	"math"
	"strconv"

	"github.com/spf13/cobra"

	"shoal/dashboard/api"
	"shoal/dashboard/ctl"
)

// operationCommand is a subcommand of ctl that makes a plan. Its flags and arguments fill in request.
type operationCommand struct {
	*cobra.Command
	request  api.Request
	options  ctl.Options
	throttle string
	weights  map[string]string
}

func addOperation(operation api.Operation, arguments, short string, args cobra.PositionalArgs, fill func(*api.Request, []string)) *operationCommand {
	o := &operationCommand{request: api.Request{Operation: operation}, throttle: "off"}
	o.Command = addCtl("change", string(operation)+" "+arguments, short, args, func(ctx context.Context, console *ctl.Console, args []string) (err error) {
		fill(&o.request, args)
		if o.request.BytesPerSecond, err = ctl.ParseRate(o.throttle); err != nil {
			return err
		}
		o.request.Weights = map[string]float64{}
		for node, text := range o.weights {
			weight, err := strconv.ParseFloat(text, 64)
			if err != nil || math.IsNaN(weight) || math.IsInf(weight, 0) {
				return api.Errorf(api.Invalid, "--weight %s=%s: the weight must be a number", node, text)
			}
			o.request.Weights[node] = weight
		}
		return console.Operate(ctx, o.request, o.options)
	})
	// A plan that moves slots may take hours. The others are waited for, so that the next command finds them done.
	brief := operation != api.Rebalance && operation != api.MoveSlots && operation != api.DrainShard && operation != api.RemoveShard
	o.Flags().BoolVar(&o.options.Wait, "wait", brief, "show progress until the plan ends")
	o.Flags().BoolVarP(&o.options.Yes, "yes", "y", false, "do not ask")
	o.Flags().BoolVar(&o.options.DryRun, "dry-run", false, "only show the plan")
	o.Flags().BoolVar(&o.request.Force, "force", false, "accept a risk for which the plan would be refused")
	return o
}

func (o *operationCommand) throttled() *operationCommand {
	o.Flags().StringVar(&o.throttle, "throttle", "off", "move at most `RATE` bytes a second, such as 50MB")
	return o
}

func (o *operationCommand) balanced() *operationCommand {
	o.Flags().StringVar((*string)(&o.request.By), "by", "", "balance by slots (the default), keys, memory or traffic")
	return o.throttled()
}

func (o *operationCommand) placed() {
	o.Flags().StringVar(&o.request.Shard, "shard", "", "join the shard of this `NODE`, not the one that needs it most")
}

func init() {
	nothing := func(*api.Request, []string) {}
	nodes := func(request *api.Request, args []string) { request.Nodes = args }
	node := func(request *api.Request, args []string) { request.Node, request.Nodes = args[0], args[1:] }
	shard := func(request *api.Request, args []string) { request.Shard = args[0] }
	one := cobra.ExactArgs(1)

	create := addOperation(api.Create, "[ADDR...]", "Make a cluster of empty nodes", cobra.ArbitraryArgs, nodes)
	create.Flags().IntVar(&create.request.Replicas, "replicas", 0, "replicas for each shard")

	addShard := addOperation(api.AddShard, "[ADDR...]", "Add a master and its replicas; under \"shoal up\", leave ADDR out to have them started", cobra.ArbitraryArgs, nodes).balanced()
	addShard.Flags().BoolVar(&addShard.request.Rebalance, "rebalance", false, "also give the shard its share of the slots")

	rebalance := addOperation(api.Rebalance, "", "Even the shards out, moving as little as can be", cobra.NoArgs, nothing).balanced()
	rebalance.Flags().StringToStringVar(&rebalance.weights, "weight", nil, "`NODE=WEIGHT` gives that node's shard a share other than 1; may be repeated")

	addOperation(api.MoveSlots, "SLOTS NODE", "Move slots, such as 0-99,250, to a node's shard", cobra.ExactArgs(2),
		func(request *api.Request, args []string) { request.Slots, request.Shard = args[0], args[1] }).throttled()
	addOperation(api.DrainShard, "NODE", "Move every slot off a node's shard", one, shard).balanced()
	addOperation(api.RemoveShard, "NODE", "Drain a node's shard and take it out of the cluster", one, shard).balanced()
	addOperation(api.AddReplica, "[ADDR]", "Add a replica", cobra.MaximumNArgs(1), nodes).placed()
	addOperation(api.RemoveReplica, "NODE", "Take a replica out of the cluster", one, node)
	addOperation(api.Failover, "NODE", "Promote a replica, or a master's best replica", one, node)
	addCtl("change", "step-down NODE", "Make a node safe to stop: if it is a master, promote its best replica", one,
		func(ctx context.Context, console *ctl.Console, args []string) error {
			return console.StepDown(ctx, args[0])
		})
	addOperation(api.ReplaceNode, "NODE [ADDR]", "Put an empty node in the place of a dead one", cobra.RangeArgs(1, 2), node).placed()
	addOperation(api.ForgetNode, "NODE", "Make every member forget a node that owns no slots", one, node)
	addOperation(api.Repair, "", "Finish half-moved slots, and give an owner to slots that have none", cobra.NoArgs, nothing)
}
