// Package runner carries out plans. Only the leading dashboard runs one. It is the only code that changes
// who is in the cluster or who owns a slot, and it writes to etcd only through the leader's fenced store.
//
// The runner keeps no state that matters. Each turn it reads the plan from etcd, looks at the nodes, and
// does the next thing that the current step still needs, storing its intent first. So a new leader, a retry
// after an error and a resumed plan are all just the next turn.
package runner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/nodes"
	"shoal/dashboard/observer"
	"shoal/internal/topology"
)

const (
	// patience is how long a step may go without progress before its plan fails.
	patience = 2 * time.Minute
	// The pause between turns that get nowhere grows from the first to the second.
	shortestPause = 10 * time.Millisecond
	longestPause  = time.Second
	// quietWait is how long a step waits before the plan says what for.
	quietWait = time.Second
)

// errAgain ends a turn that made progress and did not finish its step.
var errAgain = errors.New("the step goes on")

// fatal is an error that no retry will cure.
type fatal struct{ error }

func fatalf(format string, args ...any) error { return fatal{fmt.Errorf(format, args...)} }

// runner takes the steps of the newest plan.
type runner struct {
	store    *topology.Store
	ledger   ledger.Ledger
	pool     *nodes.Pool
	observer *observer.Observer

	// wanted is the plan as last heard from etcd, by which a long turn learns of a pause or a new throttle.
	wanted  atomic.Pointer[api.Plan]
	changed chan struct{}

	place      place
	progressed time.Time // When the step last got anywhere.
	busy       time.Time // When the nodes were last seen working on it, with nothing to show yet.
	prompted   time.Time // When nodes were last sent something that is not to be repeated every turn.
	setbacks   setbacks
}

// place is where in which plan the runner is.
type place struct {
	plan  int64
	step  int
	state api.PlanState
}

// turn is one go at a step.
type turn struct {
	*runner
	plan  api.Plan
	index int
	step  *api.Step
	seen  *observer.Observation
}

// Run carries out plans until ctx ends.
func Run(ctx context.Context, fenced *topology.Store, pool *nodes.Pool, observer *observer.Observer) {
	r := &runner{store: fenced, ledger: ledger.New(fenced), pool: pool, observer: observer, changed: make(chan struct{}, 1)}
	r.wanted.Store(&api.Plan{})
	go r.ledger.Newest().Watch(ctx, func(plan api.Plan, _ bool) {
		if last := r.wanted.Swap(&plan); last.ID != plan.ID || last.State != plan.State || last.BytesPerSecond != plan.BytesPerSecond {
			select {
			case r.changed <- struct{}{}:
			default:
			}
		}
	})
	for ctx.Err() == nil {
		plan, _, err := r.ledger.Newest().Get(ctx)
		switch {
		case err != nil:
			r.pause(ctx, longestPause)
		case !plan.Active() || plan.State == api.PlanPaused:
			r.place = place{}
			r.pause(ctx, topology.LeaseTime)
		case !r.advance(ctx, plan):
			r.pause(ctx, min(max(shortestPause, time.Since(r.progressed)/8), longestPause))
		}
	}
}

// pause waits for duration, or until somebody starts or steers a plan.
func (r *runner) pause(ctx context.Context, duration time.Duration) {
	select {
	case <-ctx.Done():
	case <-r.changed:
	case <-time.After(duration):
	}
}

// advance takes one turn, and reports whether it got anywhere.
func (r *runner) advance(ctx context.Context, plan api.Plan) bool {
	index := slices.IndexFunc(plan.Steps, func(step api.Step) bool { return step.State != api.StepDone })
	if here := (place{plan.ID, index, plan.State}); here != r.place {
		r.place, r.progressed, r.prompted, r.setbacks = here, time.Now(), time.Time{}, setbacks{}
	}
	t := &turn{runner: r, plan: plan, index: index, seen: r.observer.Look(ctx)}
	if index < 0 {
		return t.conclude(ctx)
	}
	t.step = &plan.Steps[index]
	var err error
	if plan.State == api.PlanRunning {
		err = t.take(ctx)
	} else {
		err = t.stop(ctx)
	}

	_, hopeless := errors.AsType[fatal](err)
	switch waited := time.Since(r.progressed); {
	case err == nil || errors.Is(err, errAgain):
		r.progressed = time.Now()
		return true
	case ctx.Err() != nil || errors.Is(err, topology.ErrNotLeader) || errors.Is(err, topology.ErrUnavailable):
	case hopeless || waited > patience && time.Since(r.busy) > patience:
		t.fail(ctx, err)
	case waited > quietWait && plan.Waiting != err.Error():
		slog.Info("a plan is waiting", "plan", plan.ID, "step", t.step.Description, "for", err)
		_ = t.change(ctx, func(plan *api.Plan) { plan.Waiting = err.Error() })
	}
	return false
}

var steps = map[api.StepKind]func(*turn, context.Context) error{
	api.StepAssign:    (*turn).assign,
	api.StepJoin:      (*turn).join,
	api.StepReplicate: (*turn).replicate,
	api.StepSync:      (*turn).sync,
	api.StepMove:      (*turn).move,
	api.StepClose:     (*turn).close,
	api.StepFailover:  (*turn).failover,
	api.StepForget:    (*turn).forget,
}

// take works on the step. A step's function returns nil once the nodes show that it is done, errAgain after
// progress, and otherwise what it is waiting for.
func (t *turn) take(ctx context.Context) error {
	work := steps[t.step.Kind]
	if work == nil {
		return fatalf("this dashboard does not know the step %q: upgrade it", t.step.Kind)
	}
	fresh := t.step.State == api.StepPending
	if fresh {
		t.step.State, t.step.StartedAt = api.StepRunning, time.Now().UTC()
	}
	// A move stores the step anyway, with its batch, before it asks anything of a node.
	if fresh && t.step.Kind != api.StepMove {
		if err := t.save(ctx); err != nil {
			return err
		}
	}
	if err := work(t, ctx); err != nil {
		if fresh && t.step.Kind == api.StepMove && !errors.Is(err, errAgain) {
			return cmp.Or(t.save(ctx), err)
		}
		return err
	}
	t.step.State, t.step.Moved = api.StepDone, t.step.Total
	err := t.save(ctx)
	if err == nil && t.step.Kind == api.StepMove {
		t.record(ctx, "migration", "%s: done (%s).", t.step.Description, t.step.Slots)
	}
	return err
}

// stop brings the step to rest, and then marks the plan as paused or cancelled.
func (t *turn) stop(ctx context.Context) error {
	if err := t.rest(ctx); err != nil {
		return err
	}
	if t.plan.State == api.PlanPausing {
		return t.end(ctx, api.PlanPaused, "")
	}
	return t.end(ctx, api.PlanCancelled, "")
}

func (t *turn) fail(ctx context.Context, cause error) {
	// The nodes may be past reaching. What is left open shows as a problem, with its remedy.
	_ = t.rest(ctx)
	_ = t.setReplicaMigration(ctx, "yes")
	_ = t.end(ctx, api.PlanFailed, fmt.Sprintf("%s: %v", t.step.Description, cause))
}

// end stores a state in which the runner leaves the plan alone, unless somebody has just asked for another.
func (t *turn) end(ctx context.Context, state api.PlanState, failure string) error {
	ended := false
	err := t.change(ctx, func(plan *api.Plan) {
		if ended = plan.State == t.plan.State; !ended {
			return
		}
		plan.State, plan.Error, plan.Waiting = state, failure, ""
		if state.Finished() {
			plan.FinishedAt = time.Now().UTC()
		}
	})
	switch {
	case err != nil || !ended || state == api.PlanPaused:
	case state == api.PlanFailed:
		t.record(ctx, "plan-failed", "Plan %d failed. %s", t.plan.ID, failure)
	default:
		t.record(ctx, "plan-"+string(state), "Plan %d is %s. %s", t.plan.ID, state, t.plan.Summary)
	}
	return err
}

// save stores the step as it now is.
func (t *turn) save(ctx context.Context) error {
	return t.change(ctx, func(plan *api.Plan) {
		plan.Steps[t.index], plan.Waiting, plan.Moved = *t.step, "", api.Amount{}
		for _, step := range plan.Steps {
			plan.Moved = plan.Moved.Plus(step.Moved)
		}
	})
}

func (t *turn) change(ctx context.Context, change func(*api.Plan)) error {
	_, err := t.ledger.Change(ctx, t.plan.ID, func(plan *api.Plan) error {
		if !plan.CreatedAt.Equal(t.plan.CreatedAt) {
			return api.Errorf(api.Conflict, "etcd has lost plan %d, and its number has been used again", plan.ID)
		}
		change(plan)
		return nil
	})
	return err
}

func (t *turn) record(ctx context.Context, kind, format string, args ...any) {
	t.ledger.Record(ctx, api.Event{Kind: kind, Plan: t.plan.ID, Message: fmt.Sprintf(format, args...)})
}

// steered reports whether the plan's state or throttle has changed since the turn began.
func (t *turn) steered() bool {
	wanted := t.wanted.Load()
	return wanted.ID == t.plan.ID && (wanted.State != t.plan.State || wanted.BytesPerSecond != t.plan.BytesPerSecond)
}

// due reports whether interval has passed since it last returned true in this step.
func (t *turn) due(interval time.Duration) bool {
	if time.Since(t.prompted) < interval {
		return false
	}
	t.prompted = time.Now()
	return true
}
