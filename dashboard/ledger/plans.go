// Package ledger owns the dashboard's records in etcd: plans and events. It keeps both bounded, and knows
// which changes of a plan's state are allowed. It touches no node.
package ledger

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"time"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// KeptPlans is how many plans are kept, the newest included.
const KeptPlans = 50

// Ledger reads and writes through one store. The leader's is fenced.
type Ledger struct{ store *topology.Store }

// New returns the ledger in store.
func New(store *topology.Store) Ledger { return Ledger{store} }

// Newest returns the record of the newest plan. Only that plan can be unfinished, so one compare-and-swap
// both starts a plan and shows that no other is running.
func (l Ledger) Newest() topology.Record[api.Plan] {
	return topology.NewRecord[api.Plan](l.store, "plan", 1)
}

func (l Ledger) past() topology.Collection[api.Plan] {
	return topology.NewCollection[api.Plan](l.store, "past-plans", 1)
}

func (l Ledger) pastPlan(id int64) topology.Record[api.Plan] {
	return l.past().Record(strconv.FormatInt(id, 10))
}

// CheckIdle returns a conflict if newest is unfinished.
func CheckIdle(newest api.Plan) error {
	if !newest.Active() {
		return nil
	}
	return api.Errorf(api.Conflict, "plan %d (%s) is %s, and plans run one at a time: wait for it or cancel it", newest.ID, newest.Request.Operation, newest.State)
}

// Start stores plan as the running one. after is the ID of the newest plan when planning began: if there
// has been another since, plan was made for a cluster that is no more.
func (l Ledger) Start(ctx context.Context, plan api.Plan, after int64, actor string) (api.Plan, error) {
	return l.Newest().Update(ctx, func(newest *api.Plan) error {
		if err := CheckIdle(*newest); err != nil {
			return err
		}
		if newest.ID != after {
			return api.Errorf(api.Conflict, "plan %d ran while this one was being worked out: try again", newest.ID)
		}
		if newest.ID != 0 {
			if err := l.pastPlan(newest.ID).Put(ctx, *newest); err != nil {
				return err
			}
			if err := l.pastPlan(newest.ID + 1 - KeptPlans).Delete(ctx); err != nil {
				return err
			}
		}
		plan.ID, plan.State, plan.CreatedBy, plan.CreatedAt = newest.ID+1, api.PlanRunning, actor, time.Now().UTC()
		*newest = plan
		return nil
	})
}

// Plan returns one plan.
func (l Ledger) Plan(ctx context.Context, id int64) (api.Plan, error) {
	plan, found, err := l.Newest().Get(ctx)
	if err == nil && plan.ID != id {
		plan, found, err = l.pastPlan(id).Get(ctx)
	}
	if err == nil && !found {
		err = api.Errorf(api.NotFound, "there is no plan %d; the last %d are kept", id, KeptPlans)
	}
	return plan, err
}

// Plans returns the plans that are kept, the newest first.
func (l Ledger) Plans(ctx context.Context) ([]api.Plan, error) {
	newest, found, err := l.Newest().Get(ctx)
	if err != nil || !found {
		return []api.Plan{}, err
	}
	plans, err := l.past().List(ctx)
	if err != nil {
		return nil, err
	}
	plans[strconv.FormatInt(newest.ID, 10)] = newest
	return slices.SortedFunc(maps.Values(plans), func(a, b api.Plan) int { return cmp.Compare(b.ID, a.ID) }), nil
}

// Change alters the plan with this ID, which must be the newest.
func (l Ledger) Change(ctx context.Context, id int64, change func(*api.Plan) error) (api.Plan, error) {
	return l.Newest().Update(ctx, func(plan *api.Plan) error {
		switch {
		case id < 1 || id > plan.ID:
			return api.Errorf(api.NotFound, "there is no plan %d", id)
		case id < plan.ID:
			return api.Errorf(api.Conflict, "plan %d has ended, and plan %d has followed it", id, plan.ID)
		}
		return change(plan)
	})
}

// Pause asks the leader to bring a running plan to rest.
func Pause(plan *api.Plan) error {
	if plan.State == api.PlanPaused {
		return nil
	}
	return shift(plan, "paused", api.PlanPausing, api.PlanRunning, api.PlanPausing)
}

// Resume continues a paused plan, or tries a failed one again from the step at which it failed.
func Resume(plan *api.Plan) error {
	plan.Error, plan.FinishedAt = "", time.Time{}
	return shift(plan, "resumed", api.PlanRunning, api.PlanRunning, api.PlanPausing, api.PlanPaused, api.PlanFailed)
}

// Cancel asks the leader to end a plan.
func Cancel(plan *api.Plan) error {
	if plan.State == api.PlanCancelled {
		return nil
	}
	return shift(plan, "cancelled", api.PlanCancelling, api.PlanRunning, api.PlanPausing, api.PlanPaused, api.PlanCancelling)
}

// Throttle returns the change that sets a plan's rate.
func Throttle(bytesPerSecond int64) func(*api.Plan) error {
	return func(plan *api.Plan) error {
		plan.BytesPerSecond = bytesPerSecond
		return shift(plan, "throttled", plan.State, api.PlanRunning, api.PlanPausing, api.PlanPaused)
	}
}

func shift(plan *api.Plan, verb string, to api.PlanState, from ...api.PlanState) error {
	if !slices.Contains(from, plan.State) {
		return api.Errorf(api.Conflict, "plan %d is %s, and cannot be %s", plan.ID, plan.State, verb)
	}
	plan.State = to
	return nil
}
