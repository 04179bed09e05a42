package replication

import (
	"context"
	"errors"
	"math"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// wait covers every write that the node has run so far, whoever sent it.
func (r *Replication) wait(c *engine.Call) {
	wanted, isCount := resp.ParseInt(c.Args[1])
	timeout, isTimeout := resp.ParseInt(c.Args[2])
	switch {
	case r.link.Load() != nil:
		c.Error("ERR WAIT cannot be used with replica instances. Please also note that since Redis 4.0 if a replica is " +
			"configured to be writable (which is not the default) writes to replicas are just local and are not propagated.")
		return
	case !isCount:
		c.Error(errNotInteger)
		return
	case !isTimeout:
		c.Error("ERR timeout is not an integer or out of range")
		return
	case timeout < 0:
		c.Error("ERR timeout is negative")
		return
	}

	r.mutex.Lock()
	defer r.mutex.Unlock()
	offset := r.backlog.held().written
	hasIt := func(p *replica) bool { return p.offset >= offset }
	count := r.countReplicas(hasIt)
	if count >= wanted || !c.CanWait() {
		c.Int(count)
		return
	}
	// During a pause the offset stands still, and the replicas' heartbeats must do.
	if r.link.Load() == nil && !r.engine.WritesPaused() {
		r.backlog.requestAcks()
	}
	c.GoBlocked(func(ctx context.Context, reply *resp.Writer) {
		if timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, milliseconds(timeout))
			defer cancel()
		}
		demoted := false
		r.await(ctx, func() bool {
			count, demoted = r.countReplicas(hasIt), r.link.Load() != nil
			return count >= wanted || demoted
		})
		if demoted {
			reply.Error(errDemoted)
			return
		}
		reply.Int(count)
	})
}

// milliseconds converts a timeout, stopping at the longest that a Duration can hold.
func milliseconds(count int64) time.Duration {
	return time.Duration(min(count, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

// AwaitReplicas waits until every online replica has acknowledged every write so
// far, or has been dropped, and in lossless mode until those writes are committed.
// It fails if ctx ends first, or if a lossless master is demoted meanwhile.
func (r *Replication) AwaitReplicas(ctx context.Context) error {
	sequence, c := r.engine.Effects.Sequence(), r.committer.Load()
	r.markStream()
	r.mutex.Lock()
	offset := r.backlog.held().written
	if r.link.Load() == nil {
		r.backlog.requestAcks()
	}
	r.mutex.Unlock()

	behind := func(p *replica) bool { return p.offset < offset && !p.legacy }
	var err error
	if !r.await(ctx, func() bool {
		if c != nil && c.committed.sequence < sequence {
			if r.link.Load() != nil {
				err = errors.New("this node became a replica before its writes were committed")
				return true
			}
			if r.committer.Load() == c {
				return false
			}
		}
		return r.countReplicas(behind) == 0
	}) {
		return ctx.Err()
	}
	return err
}

// Following returns how many replicas are online.
func (r *Replication) Following() int {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return int(r.countReplicas(func(*replica) bool { return true }))
}

// Unsent returns how many bytes wait for the slowest online replica. Whoever writes
// in bulk should hold back while that nears client-output-buffer-limit.
func (r *Replication) Unsent() (bytes int64) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, p := range r.replicas {
		if p.following() {
			bytes = max(bytes, p.cursor.unsent())
		}
	}
	return bytes
}
