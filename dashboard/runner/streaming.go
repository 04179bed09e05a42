package runner

// Between our own nodes the source does the work, and hands a batch over atomically or not at all. The
// runner only starts the job and watches it. A job that fails leaves everything with the source.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
)

const (
	// jobPrefix tells the runner's jobs from those that people start by hand.
	jobPrefix       = "dashboard-"
	jobPollInterval = 2 * time.Millisecond
	// reportInterval is how long a job is watched before its progress is stored.
	reportInterval = 500 * time.Millisecond
	// maxSetbacks is how many streams in a row may break off before the plan fails.
	maxSetbacks = 5
)

// setbacks are a step's streams that broke off after sending something. Sending counts as progress, so the
// runner's patience alone would never end them. A smaller batch often cures the cause, such as too many
// writes during its snapshot.
type setbacks struct {
	inARow     int
	batchSlots int // The most that the next batch may have, or 0 for the usual.
}

// failed notes that a batch of so many slots broke off, and returns why, as fatal if that is once too often.
func (s *setbacks) failed(slots int, why error) error {
	if s.inARow, s.batchSlots = s.inARow+1, max(1, slots/2); s.inARow >= maxSetbacks {
		return fatalf("gave up after %d tries, and the source keeps the slots: %w", s.inARow, why)
	}
	return why
}

func (s *setbacks) succeeded() { s.inARow, s.batchSlots = 0, min(2*s.batchSlots, streamingBatchSlots) }

// job is a row of CLUSTER GETSLOTMIGRATIONS.
type job map[string]any

func (j job) text(field string) string  { return nodes.Text(j[field]) }
func (j job) number(field string) int64 { return nodes.Integer(j[field]) }

func (j job) running() bool {
	state := j.text("state")
	return state != "" && state != "success" && state != "failed" && state != "cancelled"
}

// pollInterval is how long to leave a job that has been watched for so long: less as its end comes near.
func (j job) pollInterval(watched time.Duration) time.Duration {
	left := 1 - min(1, float64(j.number("bytes_done"))/float64(max(1, j.number("bytes_total"))))
	return jobPollInterval + watched/50 + time.Duration(left*float64(watched)/10)
}

func (t *turn) startStream(ctx context.Context, source, target *nodes.Report) error {
	command := nodes.WithRanges(nodes.Command{"CLUSTER", "MIGRATESLOTS", "SLOTSRANGE"}, t.step.Batch.Slots)
	command = append(command, "NODE", target.Self.ID, "NAME", t.step.Batch.Job)
	if t.plan.BytesPerSecond > 0 {
		command = append(command, "THROTTLE", t.plan.BytesPerSecond)
	}
	if _, err := t.pool.Do(ctx, source.Addr, command...); err != nil {
		return err
	}
	return t.followStream(ctx)
}

func newJobName() string { return jobPrefix + rand.Text() }

// findJob returns the batch's job, or nil if the source does not have it: it restarted, or was never told.
func (t *turn) findJob(ctx context.Context, source string) (job, error) {
	reply, err := t.pool.Do(ctx, source, "CLUSTER", "GETSLOTMIGRATIONS")
	for _, row := range nodes.List(reply) {
		found, fields := job{}, nodes.List(row)
		for index := 0; index+1 < len(fields); index += 2 {
			found[nodes.Text(fields[index])] = fields[index+1]
		}
		if found.text("name") == t.step.Batch.Job {
			return found, nil
		}
	}
	return nil, err
}

// streamSource returns the address of the batch's source. If the cluster has given that node up, or it is
// loading its data afresh, its job no longer matters, and the batch is dropped.
func (t *turn) streamSource(ctx context.Context) (string, error) {
	node, known := t.seen.Cluster.Node(t.step.Batch.Source.ID)
	switch {
	case !known || node.State == api.NodeFailed:
		return "", t.dropStream(ctx, nil, fmt.Errorf("%s has failed", t.step.Batch.Source))
	case node.State == api.NodeLoading:
		return "", t.dropStream(ctx, nil, t.waitFor(node))
	case !node.Up():
		return "", t.waitFor(node)
	}
	return node.Addr, nil
}

func (t *turn) followStream(ctx context.Context) error {
	source, err := t.streamSource(ctx)
	if err != nil {
		return err
	}
	current, err := t.findJob(ctx, source)
	if current.running() && current.number("throttle") != t.plan.BytesPerSecond {
		_, _ = t.pool.Do(ctx, source, "SHOAL", "THROTTLE", t.step.Batch.Job, t.plan.BytesPerSecond) // The job may have just ended.
	}
	for began := time.Now(); current.running() && time.Since(began) < reportInterval && !t.steered() && ctx.Err() == nil; {
		time.Sleep(current.pollInterval(time.Since(began)))
		current, err = t.findJob(ctx, source)
	}
	switch message := current.text("message"); {
	case err != nil:
		return err
	case current.running():
		return t.noteStream(ctx, current)
	case current.text("state") == "success":
		t.setbacks.succeeded()
		if t.step.Moved.Slots+t.step.Batch.Slots.Count() == t.step.Slots.Count() && len(t.step.Held) == 0 {
			t.step.Batch = nil // It was the last, and the step is stored as done.
			return nil
		}
		return t.dropBatch(ctx, errAgain)
	case strings.HasPrefix(message, "OOM"):
		return t.dropBatch(ctx, fatalf("the target lacks the memory, and the source keeps the slots: %s", message))
	case current == nil:
		return t.dropStream(ctx, nil, fmt.Errorf("%s has lost the migration", source))
	default:
		return t.dropStream(ctx, current, fmt.Errorf("the migration from %s ended as %s: %s", source, current.text("state"), message))
	}
}

// dropStream drops a batch whose job ended badly, or is gone and nil, so that the next turn starts another.
func (t *turn) dropStream(ctx context.Context, ended job, why error) error {
	if batch := t.step.Batch; batch.Sent != (api.Amount{}) || ended.number("bytes_done") > 0 {
		why = t.setbacks.failed(batch.Slots.Count(), why)
	}
	return t.dropBatch(ctx, why)
}

// noteStream stores how far a running job has come.
func (t *turn) noteStream(ctx context.Context, current job) error {
	batch, moved, total := t.step.Batch, &t.step.Moved, t.step.Total
	sent := api.Amount{Keys: current.number("keys_done"), Bytes: current.number("bytes_done")}
	if sent == batch.Sent {
		return errors.New("the migration is " + current.text("state"))
	}
	moved.Keys, moved.Bytes = min(total.Keys, moved.Keys+sent.Keys-batch.Sent.Keys), min(total.Bytes, moved.Bytes+sent.Bytes-batch.Sent.Bytes)
	batch.Sent = sent
	if err := t.save(ctx); err != nil {
		return err
	}
	return errAgain
}

func (t *turn) cancelStream(ctx context.Context) error {
	source, err := t.streamSource(ctx)
	if err != nil {
		return err
	}
	current, err := t.findJob(ctx, source)
	if err != nil {
		return err
	}
	if batch := t.step.Batch; !current.running() {
		if current.text("state") == "success" {
			t.step.Moved.Slots += batch.Slots.Count()
		} else {
			t.step.Moved = t.step.Moved.Plus(api.Amount{Keys: -min(batch.Sent.Keys, t.step.Moved.Keys), Bytes: -min(batch.Sent.Bytes, t.step.Moved.Bytes)})
		}
		return t.dropBatch(ctx, errAgain)
	}
	if _, err := t.pool.Do(ctx, source, "CLUSTER", "CANCELSLOTMIGRATIONS", "NAME", t.step.Batch.Job); err != nil {
		return err
	}
	return errors.New("the migration is being cancelled, and is " + current.text("state"))
}
