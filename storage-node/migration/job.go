package migration

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/cluster"
)

type operation string

const (
	exporting operation = "EXPORT"
	importing operation = "IMPORT"
)

func (o operation) role() string {
	if o == exporting {
		return "source"
	}
	return "target"
}

// The states of a job, as CLUSTER GETSLOTMIGRATIONS names them.
const (
	stateConnecting   = "connecting"
	stateSnapshotting = "snapshotting"
	stateCatchingUp   = "catching-up"
	stateReceiving    = "receiving"
	stateHandingOver  = "handing-over"
	stateSuccess      = "success"
	stateFailed       = "failed"
	stateCancelled    = "cancelled"
)

// A job is one side of a streaming migration.
type job struct {
	name           string
	operation      operation
	slots          *slot.Set
	source, target string // node ids
	createdAt      time.Time

	ctx    context.Context
	cancel context.CancelCauseFunc
	done   chan struct{}
	// decided is closed once an import has taken the slots, or never will; release
	// once its source is known to have let go of them.
	decided, released chan struct{}
	decide, release   func()

	keysDone, keysTotal, bytesDone, bytesTotal atomic.Int64
	throttle                                   atomic.Int64 // bytes a second, or 0
	heardAt                                    atomic.Int64 // Unix seconds
	longestPause                               atomic.Int64 // a time.Duration

	mutex     sync.Mutex
	state     string
	message   string
	updatedAt time.Time
	// While an export is committed only the target can decide it, and an abort waits in deferred.
	committed bool
	deferred  error
}

func (s *Service) newJob(name string, operation operation, slots *slot.Set, source, target string) *job {
	j := &job{
		name: name, operation: operation, slots: slots, source: source, target: target, createdAt: time.Now(),
		done: make(chan struct{}), decided: make(chan struct{}), released: make(chan struct{}),
	}
	j.decide = sync.OnceFunc(func() { close(j.decided) })
	j.release = sync.OnceFunc(func() { close(j.released) })
	j.enter(stateConnecting)
	return j
}

// start lists a job and gives it its context.
func (s *Service) start(j *job) {
	j.ctx, j.cancel = context.WithCancelCause(s.life)
	s.add(j)
	slog.Info("slot migration started", "name", j.name, "operation", j.operation, "slots", j.slots, "source", j.source, "target", j.target)
}

func (j *job) enter(state string) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	j.state, j.updatedAt = state, time.Now()
}

func (j *job) setTotals(keys, bytes int64) {
	j.keysTotal.Store(keys)
	j.bytesTotal.Store(bytes)
}

func (j *job) heard() { j.heardAt.Store(time.Now().Unix()) }

func (j *job) is(state string) bool {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	return j.state == state
}

func (j *job) ended() bool {
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}

// abort asks the job to end. It may be called with any locks.
func (j *job) abort(cause error) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if !j.committed {
		j.cancel(cause)
	} else if j.deferred == nil {
		j.deferred = cause
	}
}

// commit puts aborts off, unless one has come already.
func (j *job) commit() error {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	j.committed = j.ctx.Err() == nil
	return context.Cause(j.ctx)
}

// uncommit follows a hand-over that is known not to have happened.
func (j *job) uncommit() {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if j.committed = false; j.deferred != nil {
		j.cancel(j.deferred)
	}
}

// finish records the outcome. An abort is the reason for whatever error it led to.
func (j *job) finish(err error) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if err != nil && j.ctx.Err() != nil {
		err = context.Cause(j.ctx)
	}
	switch j.updatedAt = time.Now(); {
	case err == nil:
		j.state = stateSuccess
		slog.Info("slot migration succeeded", "name", j.name, "keys", j.keysDone.Load(), "took", time.Since(j.createdAt).Round(time.Millisecond))
	case errors.Is(err, errCancelled):
		j.state, j.message = stateCancelled, err.Error()
		slog.Info("slot migration cancelled", "name", j.name)
	default:
		j.state, j.message = stateFailed, err.Error()
		slog.Warn("slot migration failed; the source keeps the slots", "name", j.name, "error", err)
	}
	j.cancel(err)
	j.decide()
	close(j.done)
}

// checkAgainst says why the job cannot go on in a cluster that looks like this.
func (j *job) checkAgainst(view *cluster.View) error {
	if view.Recovering() {
		return bus.ErrRecovering
	}
	for role, id := range map[string]string{"source": j.source, "target": j.target} {
		switch member := view.Member(id); {
		case member == nil:
			return fmt.Errorf("the %s %.64q is not a known node", role, id)
		case !member.IsMaster:
			return fmt.Errorf("the %s %s is not a master", role, id)
		case member.Failed:
			return fmt.Errorf("the %s %s has failed", role, id)
		}
	}
	for number := range j.slots.All() {
		if owner := view.Owner(number); owner == nil || owner.ID != j.source {
			return fmt.Errorf("slot %d is not owned by the source %s", number, j.source)
		}
		if view.Migrating[number] != nil || view.Importing[number] != nil {
			return fmt.Errorf("slot %d is being moved key by key; finish that, or run CLUSTER SETSLOT %d STABLE", number, number)
		}
	}
	return nil
}

func (j *job) describe(w *resp.Writer) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	var ranges []string
	for _, r := range j.slots.Ranges() {
		ranges = append(ranges, fmt.Sprintf("%d-%d", r.First, r.Last))
	}
	mark, fields := w.Begin(), 0
	text := func(name, value string) { w.BulkString(name); w.BulkString(value); fields++ }
	number := func(name string, value int64) { w.BulkString(name); w.Int(value); fields++ }
	text("name", j.name)
	text("operation", string(j.operation))
	text("slot_ranges", strings.Join(ranges, " "))
	text("target_node", j.target)
	text("source_node", j.source)
	number("create_time", j.createdAt.Unix())
	number("last_update_time", j.updatedAt.Unix())
	number("last_ack_time", j.heardAt.Load())
	text("state", j.state)
	text("message", j.message)
	number("keys_done", j.keysDone.Load())
	number("keys_total", j.keysTotal.Load())
	number("bytes_done", j.bytesDone.Load())
	number("bytes_total", j.bytesTotal.Load())
	number("throttle", j.throttle.Load())
	number("pause_micros", time.Duration(j.longestPause.Load()).Microseconds())
	w.EndMap(mark, fields)
}
