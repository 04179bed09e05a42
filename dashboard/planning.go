package dashboard

import (
	"context"
	"fmt"
	"slices"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/nodes"
	"shoal/dashboard/observer"
	"shoal/dashboard/planner"
)

// previewLife is how long a preview's measurement of the slots also serves the plan that is then started.
const previewLife = 500 * time.Millisecond

// newestPlan asks etcd, since the watch may not have heard of a plan's start or end that the caller has.
// While etcd is down it returns what the watch last heard.
func (s *server) newestPlan(ctx context.Context) *api.Plan {
	if s.etcdAvailable.Load() {
		if plan, _, err := s.ledger.Newest().Get(ctx); err == nil {
			return &plan
		}
	}
	return s.plan.Load()
}

// startPlan stores a plan for the leader to run, as Ledger.Start does, and records who did.
func startPlan(ctx context.Context, records ledger.Ledger, plan api.Plan, after int64, actor string) (api.Plan, error) {
	plan, err := records.Start(ctx, plan, after, actor)
	if err == nil {
		records.Record(ctx, api.Event{Kind: "plan-started", Actor: actor, Plan: plan.ID, Message: fmt.Sprintf("Started plan %d. %s", plan.ID, plan.Summary)})
	}
	return plan, err
}

// measurer finds the slots' load, as Observer.Slots does.
type measurer func(ctx context.Context, observation *observer.Observation, traffic bool) (api.Slots, error)

type measurement struct {
	slots   api.Slots
	traffic bool
	taken   time.Time
}

// measureAndKeep is the measurer for a preview.
func (s *server) measureAndKeep(ctx context.Context, observation *observer.Observation, traffic bool) (api.Slots, error) {
	slots, err := s.observer.Slots(ctx, observation, traffic)
	if err == nil {
		s.previewed.Store(&measurement{slots, traffic, time.Now()})
	}
	return slots, err
}

// reuseOrMeasure is the measurer for a plan that is to run. A preview's measurement serves one such plan.
func (s *server) reuseOrMeasure(ctx context.Context, observation *observer.Observation, traffic bool) (api.Slots, error) {
	if kept := s.previewed.Swap(nil); kept != nil && kept.traffic == traffic && time.Since(kept.taken) < previewLife {
		return kept.slots, nil
	}
	return s.observer.Slots(ctx, observation, traffic)
}

// workOut gathers what the planner needs to know, and calls it.
func (s *server) workOut(ctx context.Context, request api.Request, measure measurer) (plan api.Plan, err error) {
	// Which cluster is ours must not be judged before the published table has been read.
	if table, found, err := s.store.Table().Get(ctx); err != nil {
		return plan, err
	} else if found && s.table.Load().Version == 0 && table.Validate() == nil {
		s.observer.SetPublished(&table)
	}
	observation := s.observer.Look(ctx)
	if slices.ContainsFunc(observation.Cluster.Nodes(), func(node api.Node) bool { return node.State == api.NodeUnreachable }) {
		observation = s.observer.Look(ctx) // One slow answer is too little to refuse on, or to call a node dead.
	}
	input := planner.Input{Cluster: &observation.Cluster}
	for _, address := range request.Nodes {
		report, err := s.probeNewcomer(ctx, address)
		if err != nil {
			return plan, api.Errorf(api.Refused, "cannot use %s: %v", address, err)
		}
		input.Newcomers = append(input.Newcomers, planner.Newcomer{Node: report.Node(), Alone: report.Alone()})
	}
	if planner.MovesSlots(request) {
		input.Slots, err = measure(ctx, observation, request.By == api.ByTraffic)
	} else if request.Operation == api.Repair {
		input.Holders, err = s.observer.Holders(ctx, observation)
	}
	if err != nil {
		return plan, err
	}
	return planner.Plan(input, request)
}

func (s *server) probeNewcomer(ctx context.Context, address string) (*nodes.Report, error) {
	resolved, err := nodes.Resolve(ctx, address)
	if err != nil {
		return nil, err
	}
	return s.pool.Probe(ctx, resolved[0])
}
