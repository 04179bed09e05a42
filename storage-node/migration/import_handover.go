package migration

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"shoal/internal/resp"
)

// A store of nodes.conf that takes longer than promptStore is rehearsed again, up to maxRehearsals in all.
const (
	promptStore   = 5 * time.Millisecond
	maxRehearsals = 3
)

// rehearse stores nodes.conf before the source pauses. Storing it is nearly all of the pause, and a disk's first
// sync in a while also waits for whatever else it has cached.
func (r *receiver) rehearse() {
	for range maxRehearsals {
		began := time.Now()
		if r.cluster.Store(r.job.ctx) != nil || time.Since(began) <= promptStore {
			return
		}
	}
}

// mark answers once all that was applied is in the log, and in every replica
// that could be elected.
func (r *receiver) mark(syncLog bool) error {
	j, settings := r.job, r.engine.Config.Get()
	j.heard()
	patience := silenceLimit(settings)
	ctx, cancel := context.WithTimeout(j.ctx, patience)
	defer cancel()
	err := r.poll(patience, func() error {
		if err := r.checkReplicas(); err != nil {
			return err
		}
		if err := r.writeLog(syncLog || settings.Lossless); err != nil {
			return err
		}
		if err := r.replication.AwaitReplicas(ctx); err != nil {
			return fmt.Errorf("its replicas have not acknowledged the keys: %w", err)
		}
		return r.checkReplicas() // one that was dropped meanwhile was not waited for
	})
	if err = cmp.Or(err, r.checkMemory(0)); err != nil {
		return err
	}
	r.safeAt = time.Now()
	return r.answer(resp.AppendSimple(nil, answerSafe))
}

func (r *receiver) writeLog(sync bool) error {
	switch {
	case !r.engine.Config.Get().AppendOnly:
		return nil
	case sync:
		return r.storage.SyncLog()
	default:
		return r.storage.FlushLog()
	}
}

func (r *receiver) checkReplicas() error {
	if live, following := len(r.cluster.View().LiveReplicas(r.job.target)), r.replication.Following(); following < live {
		return fmt.Errorf("only %d of its %d replicas are in sync", following, live)
	}
	return nil
}

// commit is the target's half of what handover.go describes.
func (r *receiver) commit(epoch uint64, lease time.Duration) (taken bool, err error) {
	j := r.job
	notNow := func() (bool, error) { return false, r.answer(resp.AppendInt(nil, int64(r.cluster.CurrentEpoch()))) }
	// A shutdown or failover that has paused writes may have saved or sent only part of the keys.
	if r.engine.WritesPaused() || !r.handingOver.TryLock() {
		return notNow()
	}
	defer r.handingOver.Unlock()
	lift := r.gate.add(&hold{slots: j.slots})
	defer lift()
	ctx, cancel := context.WithDeadline(j.ctx, r.safeAt.Add(lease))
	defer cancel()
	r.deciding.Lock()
	err = r.cluster.TakeSlots(ctx, j.slots, j.source, epoch)
	r.over = r.over || err == nil
	r.deciding.Unlock()
	if err != nil {
		slog.Info("cannot take the slots of a migration just now", "name", j.name, "error", err)
		return notNow()
	}
	j.enter(stateHandingOver)
	j.decide()
	r.storage.SaveSoon() // the last snapshot lacks the keys, or has parts of them
	j.keysDone.Store(max(j.keysDone.Load(), j.keysTotal.Load()))
	j.bytesDone.Store(j.bytesTotal.Load())

	go func() {
		if r.answer(resp.AppendSimple(nil, answerTaken)) != nil {
			return
		}
		if arguments, _, err := r.link.reader.ReadCommand(); err == nil && len(arguments) == 1 && string(arguments[0]) == messageRelease {
			j.release()
		}
	}()
	// As on the source, time spent frozen does not count.
	ticker := time.NewTicker(settleTick)
	defer ticker.Stop()
	for waited := time.Duration(0); waited <= r.cluster.NodeTimeout() && r.life.Err() == nil; waited += settleTick {
		select {
		case <-j.released:
			return true, nil
		case <-ticker.C:
		}
	}
	if !r.cluster.View().Slots.Overlaps(j.slots) {
		return false, errors.New("the source has taken the slots back")
	}
	return true, nil
}
