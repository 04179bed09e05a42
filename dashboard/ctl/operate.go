package ctl

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"strings"

	"shoal/dashboard/api"
)

// Options say how an operation is carried through.
type Options struct {
	// Yes skips the question.
	Yes bool
	// DryRun stops after the preview.
	DryRun bool
	// Wait follows the plan to its end.
	Wait bool
}

// Operate previews an operation, asks unless it only adds empty nodes, and starts it.
func (c *Console) Operate(ctx context.Context, request api.Request, options Options) error {
	if !options.DryRun {
		if err := c.startMissingNodes(ctx, request); err != nil {
			return err
		}
	}
	preview, err := c.Client.Preview(ctx, request)
	if failure, ok := errors.AsType[*api.Error](err); ok && failure.Forcible {
		return fmt.Errorf("%w; --force accepts that", err)
	} else if err != nil {
		return err
	}
	if options.DryRun || len(preview.Steps) == 0 {
		return c.show(preview, func(p page) { p.preview(preview) })
	}

	onlyAdds := request.Operation == api.Create || request.Operation == api.AddReplica || request.Operation == api.AddShard && !request.Rebalance
	ask := !options.Yes && !onlyAdds
	if !c.JSON {
		page{c.Out}.preview(preview)
	} else if ask {
		page{c.Err}.preview(preview)
	}
	if ask && !c.confirmed(ctx) {
		return errNotConfirmed
	}
	plan, err := c.Client.Submit(ctx, preview.Request)
	if err != nil {
		return err
	}
	if options.Wait {
		return c.follow(ctx, plan.ID, api.PlanDone)
	}
	return c.show(plan, func(p page) {
		p.line("")
		p.line("Plan %d has started. Follow it with `shoal ctl plan --wait`.", plan.ID)
	})
}

// startMissingNodes has `shoal up` start the nodes that a request leaves to spares, if there are too few.
func (c *Console) startMissingNodes(ctx context.Context, request api.Request) error {
	if len(request.Nodes) > 0 || request.Operation != api.AddShard && request.Operation != api.AddReplica {
		return nil
	}
	cluster, err := c.Client.Check(ctx)
	if err != nil {
		return err
	}
	missing := 1 - len(cluster.Spares)
	if request.Operation == api.AddShard {
		missing += cluster.UsualReplicas()
	}
	if missing <= 0 || !cluster.Dashboard.CanStartNodes || cluster.ActivePlan != 0 {
		return nil
	}
	started, err := c.Client.StartNodes(ctx, missing)
	for _, node := range started {
		page{c.Err}.line("Started a node on %s.", node)
	}
	return err
}

func (c *Console) confirmed(ctx context.Context) bool {
	fmt.Fprint(c.Err, "\nGo ahead? [y/N] ")
	answers := make(chan string, 1)
	go func() {
		lines := bufio.NewScanner(c.In)
		if !lines.Scan() {
			fmt.Fprintln(c.Err)
		}
		answers <- strings.ToLower(strings.TrimSpace(lines.Text()))
	}()
	select {
	case <-ctx.Done():
		return false
	case answer := <-answers:
		return answer == "y" || answer == "yes"
	}
}

func (p page) preview(plan api.Plan) {
	p.line("%s", plan.Summary)
	p.steps(plan)
	if len(plan.Balance) > 0 {
		rows := [][]any{{"MASTER", "SLOTS", "KEYS", "MEMORY"}}
		traffic := plan.Request.By == api.ByTraffic
		if traffic {
			rows[0] = append(rows[0], "OPS/S")
		}
		for _, shard := range plan.Balance {
			before, after := shard.Before, shard.After
			row := []any{shard.Master, change(count(before.Slots), count(after.Slots)), change(count(before.Keys), count(after.Keys)), change(size(before.Bytes), size(after.Bytes))}
			if traffic {
				row = append(row, change(count(before.OperationsPerSecond), count(after.OperationsPerSecond)))
			}
			rows = append(rows, row)
		}
		p.line("")
		p.table(rows)
		p.line("")
		p.line("To move: %s.", amount(plan.Total))
	}
	for _, warning := range plan.Warnings {
		p.line("warning: %s", warning)
	}
}

func (p page) steps(plan api.Plan) {
	if len(plan.Steps) == 0 {
		return
	}
	var rows [][]any
	for index, step := range plan.Steps {
		row := []any{fmt.Sprintf("  %d.", index+1), step.Description}
		if plan.ID != 0 {
			row = []any{row[0], step.State, row[1]}
		}
		if step.Kind == api.StepMove {
			row = append(row, clip(step.Slots.String(), 30), count(step.Total.Keys)+" keys", size(step.Total.Bytes))
		}
		rows = append(rows, row)
	}
	p.line("")
	p.table(rows)
}

func change(before, after string) string {
	if before == after {
		return before
	}
	return before + " -> " + after
}

func amount(a api.Amount) string {
	return fmt.Sprintf("%s slots, %s keys, %s", count(a.Slots), count(a.Keys), size(a.Bytes))
}
