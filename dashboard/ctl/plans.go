package ctl

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"shoal/dashboard/api"
)

// Plans lists the plans that are kept.
func (c *Console) Plans(ctx context.Context) error {
	plans, err := c.Client.Plans(ctx)
	if err != nil {
		return err
	}
	return c.show(plans, func(p page) {
		rows := [][]any{{"PLAN", "STATE", "STARTED", "BY", "WHAT"}}
		for _, plan := range plans {
			rows = append(rows, []any{plan.ID, plan.State, when(plan.CreatedAt), cmp.Or(plan.CreatedBy, "-"), plan.Summary})
		}
		p.table(rows)
	})
}

// find returns the plan with this ID or, for 0, the newest.
func (c *Console) find(ctx context.Context, id int64) (api.Plan, error) {
	if id != 0 {
		return c.Client.Plan(ctx, id)
	}
	plans, err := c.Client.Plans(ctx)
	if err != nil {
		return api.Plan{}, err
	}
	if len(plans) == 0 {
		return api.Plan{}, api.Errorf(api.NotFound, "there has been no plan yet")
	}
	return plans[0], nil
}

// Plan shows a plan, the newest for id 0, or follows it to its end.
func (c *Console) Plan(ctx context.Context, id int64, wait bool) error {
	plan, err := c.find(ctx, id)
	if err != nil {
		return err
	}
	if wait {
		return c.follow(ctx, plan.ID, api.PlanDone)
	}
	return c.show(plan, func(p page) {
		p.line("Plan %d is %s. %s", plan.ID, plan.State, plan.Summary)
		p.steps(plan)
		if plan.Total.Slots > 0 {
			p.line("")
			p.line("Moved %s, of %s.", amount(plan.Moved), amount(plan.Total))
		}
		if plan.BytesPerSecond > 0 {
			p.line("Throttled to %s/s.", size(plan.BytesPerSecond))
		}
		if plan.Waiting != "" {
			p.line("Waiting: %s", plan.Waiting)
		}
		if plan.Error != "" {
			p.line("Error: %s", plan.Error)
		}
	})
}

// Steer applies one of the client's methods to a plan, the newest for id 0. With a goal it then follows the
// plan until it is in that state.
func (c *Console) Steer(ctx context.Context, id int64, steer func(*api.Client, context.Context, int64) (api.Plan, error), goal api.PlanState) error {
	plan, err := c.find(ctx, id)
	if err == nil {
		plan, err = steer(c.Client, ctx, plan.ID)
	}
	if err != nil {
		return err
	}
	if goal != "" {
		return c.follow(ctx, plan.ID, goal)
	}
	return c.show(plan, func(p page) {
		if plan.BytesPerSecond > 0 {
			p.line("Plan %d is %s, throttled to %s/s.", plan.ID, plan.State, size(plan.BytesPerSecond))
		} else {
			p.line("Plan %d is %s.", plan.ID, plan.State)
		}
	})
}

// follow shows progress until the plan is in the state goal, and fails if it ends in another.
func (c *Console) follow(ctx context.Context, id int64, goal api.PlanState) error {
	bar := progress{out: c.Err, redraw: c.Redraw}
	plan, err := c.Client.Wait(ctx, id, func(plan api.Plan) bool {
		bar.update(plan, time.Now())
		return plan.State == goal
	})
	bar.finish()
	if ctx.Err() != nil {
		return fmt.Errorf("no longer waiting, but plan %d goes on: `shoal ctl cancel` ends it", id)
	} else if err != nil {
		return fmt.Errorf("lost sight of plan %d, which may still be running: %w", id, err)
	}
	err = c.show(plan, func(p page) {
		switch {
		case plan.State != goal:
		case plan.State != api.PlanDone && plan.Total.Slots > 0:
			p.line("Plan %d is %s, having moved %s of %s slots.", id, plan.State, count(plan.Moved.Slots), count(plan.Total.Slots))
		case plan.State != api.PlanDone:
			p.line("Plan %d is %s.", id, plan.State)
		default:
			p.line("Plan %d is done, after %v.", id, plan.FinishedAt.Sub(plan.CreatedAt).Round(10*time.Millisecond))
			if plan.Request.Operation == api.AddShard && !plan.Request.Rebalance {
				p.line("The new shard has no slots yet: `shoal ctl rebalance` gives it a share.")
			}
		}
	})
	switch {
	case err != nil || plan.State == goal:
		return err
	case plan.State == api.PlanFailed:
		return fmt.Errorf("plan %d failed, and `shoal ctl resume` tries again: %s", id, printable(plan.Error))
	default:
		return fmt.Errorf("plan %d is %s", id, plan.State)
	}
}
