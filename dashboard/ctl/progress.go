package ctl

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"shoal/dashboard/api"
)

const (
	barWidth  = 20
	lineWidth = 79
	// logInterval is how often progress within one step is written where it cannot be redrawn.
	logInterval = 5 * time.Second
)

// progress is a progress bar: one changing line on a terminal, and elsewhere a line now and then.
type progress struct {
	out    io.Writer
	redraw bool

	// The rate is measured from when the plan was first seen running, or was last resumed.
	since      time.Time
	startShare float64

	status  string
	written time.Time
}

// share returns how much of a plan is done, from 0 to 1.
func share(plan api.Plan) float64 {
	switch {
	case plan.State == api.PlanDone || len(plan.Steps) == 0:
		return 1
	case plan.Total.Bytes > 0:
		return min(1, float64(plan.Moved.Bytes)/float64(plan.Total.Bytes))
	case plan.Total.Slots > 0:
		return min(1, float64(plan.Moved.Slots)/float64(plan.Total.Slots))
	}
	done := slices.DeleteFunc(slices.Clone(plan.Steps), func(step api.Step) bool { return step.State != api.StepDone })
	return float64(len(done)) / float64(len(plan.Steps))
}

func (p *progress) update(plan api.Plan, now time.Time) {
	done := share(plan)
	if p.since.IsZero() || plan.State != api.PlanRunning {
		p.since, p.startShare = now, done
	}
	status := string(plan.State)
	if index := slices.IndexFunc(plan.Steps, func(step api.Step) bool { return step.State != api.StepDone }); plan.Waiting != "" {
		status = "waiting: " + plan.Waiting
	} else if index >= 0 && plan.State == api.PlanRunning {
		status = fmt.Sprintf("%d/%d %s", index+1, len(plan.Steps), plan.Steps[index].Description)
	} else if plan.State == api.PlanRunning {
		status = "waiting for the nodes to agree"
	}

	filled := int(done * barWidth)
	line := fmt.Sprintf("[%s%s] %3d%% ", strings.Repeat("#", filled), strings.Repeat("-", barWidth-filled), int(100*done))
	if elapsed := now.Sub(p.since).Seconds(); plan.Total.Bytes > 0 && elapsed >= 1 && done > p.startShare {
		speed := (done - p.startShare) / elapsed
		line += fmt.Sprintf("%s/s, %v left  ", size(int64(speed*float64(plan.Total.Bytes))), time.Duration((1-done)/speed)*time.Second)
	}
	line = printable(line + status)

	switch {
	case p.redraw:
		fmt.Fprint(p.out, "\r\x1b[K", clip(line, lineWidth))
	case status != p.status || now.Sub(p.written) >= logInterval && plan.State == api.PlanRunning:
		fmt.Fprintln(p.out, line)
	default:
		return
	}
	p.status, p.written = status, now
}

func (p *progress) finish() {
	if p.redraw && !p.written.IsZero() {
		fmt.Fprintln(p.out)
	}
}
