package migration

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

const (
	// pauseBytes is the most backlog with which a hand-over is tried: a few milliseconds' work.
	pauseBytes = 128 << 10
	// If the backlog has failed to halve freeRounds times, writers are outrunning the
	// target. The slots are then paused for brakeOn out of every brakeOn+brakeOff.
	freeRounds = 3
	brakeOn    = 10 * time.Millisecond
	brakeOff   = 2 * time.Millisecond
	// maxSlowRounds is when a hand-over is tried whatever the backlog, with the longer pause that this takes.
	maxSlowRounds = 20
	// defaultBacklogLimit applies when replicas have no hard output limit.
	defaultBacklogLimit = 1 << 30
)

// An export is the source's side of a job.
type export struct {
	*Service
	job       *job
	sender    *sender
	backlog   *backlog
	answers   chan resp.Value // closed when the link fails, after linkErr is set
	linkErr   error
	functions []string // the libraries that the target has been sent
	// targetEpoch is the target's current epoch, if it has said that ours was behind.
	targetEpoch uint64
}

// export runs a job on its source. If it returns an error, the source still has the slots.
func (s *Service) export(j *job) error {
	ctx, closeLink := context.WithCancel(j.ctx)
	defer closeLink()
	s.engine.Exclusive(func(c *engine.Call) {
		var keys, bytes int
		for db := range c.Keyspace().Databases() {
			for number := range j.slots.All() {
				usage := c.Keyspace().SlotUsage(db, number)
				keys, bytes = keys+usage.Keys, bytes+usage.Bytes
			}
		}
		j.setTotals(int64(keys), int64(bytes))
	})
	s.leftovers.announce()
	s.leftovers.nudge()
	l, _, err := s.callTarget(ctx, j, "START", append([]string{protocolVersion, j.source,
		strconv.FormatInt(j.keysTotal.Load(), 10), strconv.FormatInt(j.bytesTotal.Load(), 10)}, formatRanges(j.slots)...)...)
	if err != nil {
		return err
	}

	x := &export{Service: s, job: j, sender: newSender(j, l), answers: make(chan resp.Value, 1)}
	go x.listen(ctx, l)
	keys := x.begin()
	defer s.engine.Effects.Detach(x.backlog)
	defer keys.Close()
	j.enter(stateSnapshotting)
	if err = x.sendFunctions("ADD"); err == nil {
		err = x.sender.snapshot(keys)
	}
	if err != nil {
		return x.explain(err)
	}
	return x.catchUp()
}

// begin starts the snapshot and the backlog at one instant.
func (x *export) begin() (keys *store.Snapshot) {
	x.engine.Exclusive(func(c *engine.Call) {
		keys = c.Keyspace().Snapshot(x.job.slots)
		x.backlog = &backlog{slots: x.job.slots, keyspace: c.Keyspace(), limit: backlogLimit(c.Settings), overflow: x.job.abort, db: -1}
		x.backlog.parser.Limits = &resp.Limits{Bulk: math.MaxInt, Arguments: math.MaxInt32, Inline: resp.DefaultLimits.Inline}
		x.engine.Effects.Attach(x.backlog)
	})
	var total store.Usage
	for db := range keys.Databases() {
		total.Keys, total.Bytes = total.Keys+keys.Usage(db).Keys, total.Bytes+keys.Usage(db).Bytes
	}
	x.job.setTotals(int64(total.Keys), int64(total.Bytes))
	return keys
}

func backlogLimit(settings *config.Settings) int {
	if limit := settings.OutputLimits.Replica.Hard; limit > 0 {
		return int(limit)
	}
	return defaultBacklogLimit
}

// listen passes the target's answers on. Its first error ends the job, unless that is committed.
func (x *export) listen(ctx context.Context, l *link) {
	defer close(x.answers)
	for {
		answer, err := l.receive(x.job.heard)
		if err == nil {
			select {
			case x.answers <- answer:
				continue
			case <-ctx.Done():
				err = ctx.Err()
			}
		}
		if x.linkErr = err; !errors.As(err, new(resp.Error)) {
			x.linkErr = fmt.Errorf("lost the connection to the target: %w", err)
		}
		if ctx.Err() == nil {
			x.job.abort(x.linkErr)
		}
		return
	}
}

// explain gives the target a moment to say why a write to it failed.
func (x *export) explain(err error) error {
	if cause := sleep(x.job.ctx, aliveInterval); cause != nil {
		return cause
	}
	return fmt.Errorf("cannot send to the target: %w", err)
}

var errNoAnswer = errors.New("the target has not answered in time")

// await returns the target's next answer. timeout may be nil, for the link has its own.
func (x *export) await(timeout <-chan time.Time) (resp.Value, error) {
	select {
	case answer, ok := <-x.answers:
		if !ok {
			return answer, x.linkErr
		}
		return answer, nil
	case <-timeout:
		return resp.Value{}, errNoAnswer
	}
}

// sendFunctions sends the libraries that the target has not been sent yet.
func (x *export) sendFunctions(policy string) error {
	var libraries []string
	x.engine.Exclusive(func(*engine.Call) { libraries = x.storage.Functions() })
	for _, code := range libraries {
		if !slices.Contains(x.functions, code) {
			if err := x.sender.message(messageFunctions, policy, code); err != nil {
				return err
			}
		}
	}
	x.functions = libraries
	return nil
}

// mark sends the backlog, and asks the target to say when it is safe there.
func (x *export) mark(safety string) error {
	if err := x.sender.updates(x.backlog.take()); err != nil {
		return err
	}
	return x.sender.message(messageMark, safety)
}

// catchUp sends the backlog in rounds, each shorter than the last, until one is
// short enough to be sent with the slots paused.
func (x *export) catchUp() error {
	safety, slowRounds := markSync, 0 // one fsync for the bulk; afterwards as appendfsync says
	for attempt := 0; attempt < maxAttempts; {
		x.job.enter(stateCatchingUp)
		before := x.backlog.size()
		if err := x.round(safety, slowRounds >= freeRounds); err != nil {
			return err
		}
		safety = markFlush
		if after := x.backlog.size(); after > pauseBytes && slowRounds < maxSlowRounds {
			if after > before/2 {
				slowRounds++
			}
			continue
		}
		patience := min(firstPatience<<min(max(attempt-2, 0), 10), longestPatience)
		if done, err := x.handOver(patience, slowRounds >= freeRounds); done || err != nil {
			return err
		}
		attempt++
		// Jobs that got in each other's way must not do so again in step.
		if err := sleep(x.job.ctx, rand.N(patience)); err != nil {
			return err
		}
	}
	return fmt.Errorf("the slots did not change hands in %d attempts; check that neither node has paused writes, and see the target's log", maxAttempts)
}

func (x *export) round(safety string, braked bool) error {
	if braked {
		ctx, release := context.WithCancel(x.job.ctx)
		defer release()
		go x.brake(ctx)
	}
	err := x.sendFunctions("REPLACE")
	if err == nil {
		err = x.mark(safety)
	}
	if err != nil {
		return x.explain(err)
	}
	_, err = x.await(nil)
	return err
}

func (x *export) brake(ctx context.Context) {
	for ctx.Err() == nil {
		lift := x.gate.pause(x.job.slots)
		_ = sleep(ctx, brakeOn)
		lift()
		_ = sleep(ctx, brakeOff)
	}
}
