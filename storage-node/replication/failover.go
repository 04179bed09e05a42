package replication

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

const errFailoverInCluster = "ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead."

// failover is a master's planned exchange of roles with a replica. Writes pause
// until the replica has them all. The master then follows the replica, and its
// PSYNC carries the word FAILOVER, which promotes it. If that is refused, the
// master takes its role back.
type failover struct {
	target  config.Master // the zero value means the first replica to catch up
	timeout time.Duration
	force   bool // at the timeout, go ahead rather than give up

	abort    context.CancelCauseFunc
	answered chan error // the outcome of the PSYNC
	done     chan struct{}
}

func (r *Replication) failoverCommand(c *engine.Call) {
	if c.Settings.ClusterEnabled {
		c.Error(errFailoverInCluster)
		return
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if len(c.Args) == 2 && is(c.Args[1], "abort") {
		r.abortFailover(c)
		return
	}
	f, refusal := parseFailover(c.Args[1:])
	if refusal == "" {
		refusal = r.checkFailover(f)
	}
	if refusal != "" {
		c.Error(refusal)
		return
	}
	var ctx context.Context
	ctx, f.abort = context.WithCancelCause(r.ctx)
	r.failover = f
	go r.runFailover(ctx, f, r.engine.Pause(engine.PauseWrites))
	c.OK()
}

func (r *Replication) abortFailover(c *engine.Call) {
	f := r.failover
	if f == nil {
		c.Error("ERR No failover in progress.")
		return
	}
	f.abort(errors.New("FAILOVER ABORT was sent"))
	resume := r.engine.Pause(engine.PauseVerdicts) // as for REPLICAOF
	go func() {
		defer resume()
		<-f.done
	}()
	c.OK()
}

func parseFailover(args [][]byte) (f *failover, refusal string) {
	f = &failover{answered: make(chan error, 1), done: make(chan struct{})}
	for len(args) > 0 {
		switch {
		case is(args[0], "timeout") && len(args) >= 2 && f.timeout == 0:
			timeout, ok := resp.ParseInt(args[1])
			if !ok {
				return nil, errNotInteger
			}
			if timeout <= 0 {
				return nil, "ERR FAILOVER timeout must be greater than 0"
			}
			f.timeout, args = milliseconds(timeout), args[2:]
		case is(args[0], "to") && len(args) >= 3 && f.target == config.Master{}:
			port, ok := resp.ParseInt(args[2])
			if !ok {
				return nil, errNotInteger
			}
			f.target, args = config.Master{Host: string(args[1]), Port: int(port)}, args[3:]
		case is(args[0], "force") && !f.force:
			f.force, args = true, args[1:]
		default:
			return nil, errSyntax
		}
	}
	return f, ""
}

func (r *Replication) checkFailover(f *failover) (refusal string) {
	targeted := f.target != config.Master{}
	index := slices.IndexFunc(r.replicas, f.accepts)
	switch {
	case r.failover != nil:
		return "ERR FAILOVER already in progress."
	case r.wanted != config.Master{}:
		return "ERR FAILOVER is not valid when server is a replica."
	case len(r.replicas) == 0:
		return "ERR FAILOVER requires connected replicas."
	case f.force && (f.timeout == 0 || !targeted):
		return "ERR FAILOVER with force option requires both a timeout and target HOST and IP."
	case targeted && index < 0:
		return "ERR FAILOVER target HOST and PORT is not a replica."
	case targeted && !r.replicas[index].following():
		return "ERR FAILOVER target replica is not online."
	}
	return ""
}

func (f *failover) accepts(p *replica) bool {
	return f.target == config.Master{} || sameMaster(f.target, config.Master{Host: p.host, Port: p.port})
}

func (r *Replication) runFailover(ctx context.Context, f *failover, resumeWrites func()) {
	defer close(f.done)
	defer resumeWrites()
	defer f.abort(nil)
	target, err := r.awaitSuccessor(ctx, f)
	if err == nil {
		r.Follow(target)
		select {
		case err = <-f.answered:
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
	}
	if err != nil {
		slog.Warn("The failover was abandoned, and this node stays master", "reason", err)
		r.Promote()
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.failover = nil
}

// awaitSuccessor returns a replica that has the whole stream.
func (r *Replication) awaitSuccessor(ctx context.Context, f *failover) (config.Master, error) {
	r.engine.Exclusive(func(*engine.Call) { r.backlog.requestAcks() }) // after the writes that were running
	patience := ctx
	if f.timeout > 0 {
		var cancel context.CancelFunc
		patience, cancel = context.WithTimeout(ctx, f.timeout)
		defer cancel()
	}
	target := f.target
	found := r.await(patience, func() bool {
		end := r.backlog.held().end
		for _, p := range r.replicas {
			if p.following() && p.offset == end && f.accepts(p) {
				target = config.Master{Host: p.host, Port: p.port}
				return true
			}
		}
		return false
	})
	if !found && !f.force && ctx.Err() == nil {
		return target, errors.New("no replica caught up before the timeout")
	}
	return target, context.Cause(ctx)
}

// failoverState is master_failover_state. The caller holds the mutex.
func (r *Replication) failoverState() string {
	switch {
	case r.failover == nil:
		return "no-failover"
	case r.link.Load() == nil:
		return "waiting-for-sync"
	}
	return "failover-in-progress"
}
