package replication

import (
	"log/slog"
	"time"

	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

const errDemoted = "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"

// Follow makes the node a replica of master. It must not be called on an event loop.
func (r *Replication) Follow(master config.Master) {
	r.want(master)
	r.settle()
}

// Promote makes the node a master. Once it returns, nothing more from the old
// master is applied. It must not be called on an event loop.
func (r *Replication) Promote() {
	r.want(config.Master{})
	r.settle()
}

// Progress returns how far the node is in its stream. For a replica lastContact is
// when it was last in step with the master that it follows now, and zero if never.
// Its data is always whole: a snapshot is loaded beside it and swapped in.
func (r *Replication) Progress() (offset int64, lastContact time.Time) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if l := r.link.Load(); l != nil {
		if lastContact = l.downSince; l.state == linkUp {
			lastContact = time.Now()
		}
	}
	if r.history.recorded {
		offset = r.backlog.held().end
	}
	return offset, lastContact
}

// want says whom to follow, or nobody, for the next settle. Nothing that the present master
// sends from now on is applied. It may be called with stripes held.
func (r *Replication) want(master config.Master) {
	r.mutex.Lock()
	r.wanted = master
	if l := r.link.Load(); l != nil && l.master != master {
		l.cancel()
	}
	r.mutex.Unlock()
	if r.engine.Config.Get().ClusterEnabled {
		return // the role is kept in nodes.conf
	}
	if err := r.engine.Config.Update(func(s *config.Settings) { s.ReplicaOf = master }); err != nil {
		slog.Error("The new role is in force, but CONFIG REWRITE will not save it", "error", err)
	}
}

// settle brings the role and lossless mode into line with what is wanted.
func (r *Replication) settle() {
	r.changing.Lock()
	defer r.changing.Unlock()
	r.mutex.Lock()
	wanted, failover, old := r.wanted, r.failover, r.link.Load()
	master := wanted == config.Master{}
	inRole := master && old == nil || old != nil && old.master == wanted && old.ctx.Err() == nil
	r.mutex.Unlock()
	lossless := master && r.engine.Config.Get().Lossless
	if r.ctx.Err() != nil || inRole && lossless == (r.committer.Load() != nil) {
		return
	}

	if old != nil {
		old.stop()
	}
	r.engine.Exclusive(func(*engine.Call) {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		if !master {
			r.becomeReplica(wanted, failover)
		} else if old != nil {
			r.becomeMaster()
		}
		r.setLossless(lossless)
		r.announce()
	})
	if failover == nil {
		r.engine.Wake() // a failover's clients wait for its outcome
	}
}

func (r *Replication) becomeMaster() {
	slog.Info("Now a master")
	r.link.Store(nil)
	r.engine.SetReplica(false)
	r.history.fork(newID(), r.backlog.held().end)
	if r.history.recorded {
		r.backlog.reselect()
		r.engine.Effects.Attach(r.backlog)
	}
	r.dropReplicas("it must learn the new replication id")
}

func (r *Replication) becomeReplica(master config.Master, failover *failover) {
	if r.link.Load() == nil {
		r.engine.Effects.Detach(r.backlog)
		r.engine.SetReplica(true)
		r.engine.UnblockAll(errDemoted)
		if r.committer.Load() != nil {
			// The new master may lack the writes whose replies are still held.
			r.barrier.Fail(0, errUnconfirmed)
		}
	}
	l := newLink(r, master, failover)
	slog.Info("Now a replica", "master", l.address)
	r.link.Store(l)
	go l.run()
}
