package migration

// The hand-over, seen from the source, once both sides have prepared for it.
//
//  1. It pauses the slots, lets the transactions that have locked keys in them
//     finish, sends the last writes and waits until they are safe on the target.
//     If that is slow it just resumes, and tries again later.
//  2. It sends COMMIT with an epoch. The target takes the slots at exactly that
//     epoch or not at all, and only within a short lease of its answer to step 1:
//     so a target that was frozen cannot act on a COMMIT that has gone stale.
//  3. On TAKEN the source gives the slots up, resumes (with MOVED), and sends
//     RELEASE. The target holds the slots' commands until then.
//
// If the answer to COMMIT is lost, the slots stay paused until the source knows:
// from the target, which on being asked renounces a COMMIT that it has not carried
// out; or from the bus. Failing both it fences, by claiming the slots at a higher
// epoch. That is safe once it has been in touch with a majority of masters for
// longer than the node timeout without hearing of the target's claim. The target
// holds commands for that long if it gets no RELEASE, and serves afterwards only
// if it reaches a majority too; and any two majorities share a member. If the
// source dies meanwhile, its successor does the same: see doubt.go.

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"shoal/internal/resp"
)

const (
	// firstPatience is how long step 1 may take. It doubles from the third attempt on.
	firstPatience   = 12 * time.Millisecond
	longestPatience = 2 * time.Second
	maxAttempts     = 50
	// The lease is a multiple of the patience.
	leasePatiences = 4
	// commitTimeout is how long the answer to COMMIT is awaited before the source asks anew.
	commitTimeout = time.Second
	settleTick    = 20 * time.Millisecond
	// lockPoll is how often the pause looks whether the last transaction has ended.
	lockPoll = 200 * time.Microsecond
)

// handOver makes one attempt. With neither result set, the slots are still ours
// and the job can go on.
func (x *export) handOver(patience time.Duration, braked bool) (done bool, err error) {
	if !x.handingOver.TryLock() {
		return false, nil
	}
	defer x.handingOver.Unlock()
	defer x.doubts.drop()
	d, err := x.prepare(braked)
	if d == nil || err != nil {
		return false, err
	}

	x.job.enter(stateHandingOver)
	lift, pausedAt := x.gate.pause(x.job.slots), time.Now()
	resume := func() {
		lift()
		x.job.longestPause.Store(max(x.job.longestPause.Load(), int64(time.Since(pausedAt))))
	}
	for x.engine.HasLocks(x.job.slots.Has) || x.gate.holdsKeysIn(x.job.slots) {
		if time.Since(pausedAt) > patience {
			resume()
			return false, nil
		}
		time.Sleep(lockPoll)
	}
	// Sending can block too, so it is a timer that ends the pause.
	giveUp := time.AfterFunc(patience, resume)
	if err = x.mark(markFlush); err == nil {
		_, err = x.await(nil)
	} else {
		err = x.explain(err)
	}
	if !giveUp.Stop() {
		return false, err
	}
	if err == nil {
		err = x.job.commit()
	}
	if err == nil {
		done, err = x.commit(d, leasePatiences*patience, resume)
	}
	if !done {
		resume()
		x.job.uncommit()
	}
	return done, err
}

// prepare does on both sides what would lengthen the pause, and returns the hand-over that is to be tried.
// That is nil if the replicas could not be told of it.
func (x *export) prepare(braked bool) (*doubt, error) {
	j := x.job
	d := &doubt{
		Name: j.name, Slots: strings.Join(formatRanges(j.slots), " "), Source: j.source, Target: j.target,
		Heirs: append(x.cluster.View().LiveReplicas(j.target), j.target), Epoch: max(x.cluster.CurrentEpoch(), x.targetEpoch) + 1,
	}
	if err := x.mark(markPrepare); err != nil {
		return nil, x.explain(err)
	}
	announced, err := x.doubts.raise(j.ctx, d)
	if err == nil {
		_, err = x.await(nil)
	}
	if err != nil || !announced {
		return nil, err
	}
	if x.backlog.size() > 0 {
		err = x.round(markFlush, braked)
	}
	return d, err
}

// commit does steps 2 and 3. It returns only once the owner of the slots is certain.
func (x *export) commit(d *doubt, lease time.Duration, resume func()) (done bool, err error) {
	var answer resp.Value
	if err = x.sender.message(messageCommit, strconv.FormatUint(d.Epoch, 10), strconv.FormatInt(lease.Microseconds(), 10)); err == nil {
		answer, err = x.await(time.After(commitTimeout))
	}
	if err == nil && answer.Kind == resp.KindInt {
		x.targetEpoch = uint64(answer.Int)
		return false, nil
	}
	if err == nil {
		err = x.cluster.GiveSlots(x.job.slots, x.job.target, d.Epoch)
	}
	if err != nil {
		err = x.resolve(x.job, d, err, resume)
		return err == nil, err
	}
	resume()
	_ = x.sender.message(messageRelease) // without it, the target goes on after the node timeout
	x.awaitLoss(x.job)
	return true, nil
}

// resolve ends a hand-over that cause has left in doubt, and returns nil if the slots have moved.
func (s *Service) resolve(j *job, d *doubt, cause error, resume func()) error {
	slog.Warn("the outcome of a slot hand-over is unknown; its slots are paused until it is settled", "name", j.name, "error", cause)
	if outcome := s.settle(j, d); outcome != nil {
		return fmt.Errorf("%w; %w", cause, outcome)
	}
	resume()
	_, _ = s.ask(j, "RELEASE") // without it, the target goes on after the node timeout
	s.awaitLoss(j)
	return nil
}

// awaitLoss waits until the loss of the slots is stored, and shows in CLUSTER NODES.
func (s *Service) awaitLoss(j *job) {
	for s.owns(j) && sleep(s.life, time.Millisecond) == nil {
	}
}

func (s *Service) owns(j *job) bool { return s.cluster.View().Slots.Overlaps(j.slots) }

// ask puts one question to the target, on a connection of its own.
func (s *Service) ask(j *job, verb string) (resp.Value, error) {
	ctx, cancel := context.WithTimeout(s.life, commitTimeout)
	defer cancel()
	_, answer, err := s.callTarget(ctx, j, verb, formatRanges(j.slots)...)
	return answer, err
}

// settle finds out what became of a COMMIT, and returns nil if the slots have
// moved to one of the heirs: the target, or a replica that has replaced it.
func (s *Service) settle(j *job, d *doubt) error {
	ctx, stop := context.WithCancel(s.life)
	defer stop()
	owners := make(chan string, 1)
	go func() {
		for ; ctx.Err() == nil; _ = sleep(ctx, 5*settleTick) {
			if answer, err := s.ask(j, "SETTLE"); err == nil && len(owners) == 0 {
				owners <- answer.Text
			}
		}
	}()

	// Time is counted in ticks, so that a spell in which this process was frozen does not count.
	var inTouch time.Duration
	fenced := false
	for sleep(ctx, settleTick) == nil {
		view, owner := s.cluster.View(), ""
		if len(owners) > 0 {
			owner = <-owners
		}
		if !s.owns(j) {
			if successor := s.cluster.View().Owner(j.slots.Ranges()[0].First); successor == nil || !slices.Contains(d.Heirs, successor.ID) {
				return errors.New("another node has taken over the source's slots")
			}
			return nil
		}
		if owner == j.source || owner == d.Source {
			return errors.New("the target has not taken the slots")
		}
		if owner == j.target && s.cluster.GiveSlots(j.slots, j.target, d.Epoch) == nil {
			return nil
		}
		if inTouch += settleTick; !view.Up() {
			inTouch = 0
		}
		switch timeout := s.cluster.NodeTimeout(); {
		case fenced && inTouch > timeout/2: // by now, an election for the target that overtook the fence has shown
			return errors.New("the target could not be asked, and has been fenced off")
		case !fenced && inTouch > timeout+timeout/2 && s.cluster.Reassert(ctx, j.slots, d.Epoch) == nil:
			slog.Warn("fenced off the target of a slot hand-over with a higher epoch", "name", j.name, "target", j.target)
			fenced, inTouch = true, 0
		}
	}
	return context.Cause(ctx)
}
