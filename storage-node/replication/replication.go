// Package replication keeps replicas equal to their master, in Redis's protocol,
// so that either side may be a stock Redis. It owns the node's role, the backlog,
// the connections to its replicas and its master, WAIT, FAILOVER and lossless mode.
//
// A master's effects are encoded into the backlog, from which a goroutine for
// each replica sends them. A replica applies its master's stream through an engine
// session and copies the same bytes into its own backlog, so that its replicas,
// and those that follow it after a failover, see the same offsets.
//
// Lock order: changing, the engine's stripes, mutex, the effect stream, the backlog.
package replication

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist"
)

// tickInterval is how often timeouts and limits are looked at.
const tickInterval = 100 * time.Millisecond

// Cluster is what replication needs of the cluster bus.
type Cluster struct {
	// NodeID returns this node's id, by which its master knows it in lossless mode.
	NodeID func() string
	// RefuseSync is true while this master must not overwrite its replicas with its own data.
	RefuseSync func() bool
	Electorate Electorate
}

// Replication is a node's part in replication. Its methods are safe for concurrent use.
type Replication struct {
	engine  *engine.Engine
	storage *persist.Service
	cluster Cluster
	backlog *backlog
	barrier *engine.Barrier

	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	recheck chan struct{} // asks for a tick now

	// changing is held for the whole of a change of role.
	changing sync.Mutex
	// link is nil on a master, and committer unless it is a lossless one. Both
	// change only with every stripe and the mutex held.
	link      atomic.Pointer[link]
	committer atomic.Pointer[committer]
	// goodReplicas counts those that satisfy min-replicas-max-lag.
	goodReplicas atomic.Int64
	stats        stats

	mutex     sync.Mutex
	wanted    config.Master // whom to follow, once the change under way is done
	history   history
	replicas  []*replica
	gathering *fullSync // the snapshot that replicas can still join
	failover  *failover
	changed   chan struct{} // see await
	lastPing  time.Time
	lastInUse time.Time // when the backlog last had a reader
}

// New registers replication's commands and hooks with the engine. The node is a master until Start.
func New(e *engine.Engine, storage *persist.Service) *Replication {
	r := &Replication{
		engine:  e,
		storage: storage,
		backlog: newBacklog(e.Config.Get().ReplBacklogSize),
		history: newHistory(newID(), false),
		recheck: make(chan struct{}, 1),
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.barrier = e.NewBarrier(r.markStream)
	storage.Aux = r.savedAux
	r.registerCommands()
	e.AddGuard(r.guard)
	e.Observe(observer{r})
	e.AddInfo("replication", r.writeInfo)
	e.AddInfo("memory", r.writeMemoryInfo)
	e.AddInfo("stats", r.stats.writeInfo)
	e.Config.OnChange(func(old, next *config.Settings) error {
		r.backlog.resize(next.ReplBacklogSize)
		r.mutex.Lock()
		r.countGoodReplicas(time.Now()) // by the new min-replicas-max-lag, before the next write
		r.mutex.Unlock()
		if old.Lossless && !next.Lossless {
			e.Wake() // commands may wait for a mode that never got to start
		}
		poke(r.recheck)
		return nil
	})
	return r
}

// JoinCluster hands the choice of role to the cluster. Call it before the node serves.
func (r *Replication) JoinCluster(cluster Cluster) {
	r.cluster = cluster
	cluster.Electorate.OnChange(func() {
		if c := r.committer.Load(); c != nil {
			poke(c.wake)
		}
	})
}

// Start takes the role that the replicaof directive gives. Call it once the data
// is loaded, before any write, and before Follow or Promote.
func (r *Replication) Start() {
	r.engine.Exclusive(func(*engine.Call) {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		r.wanted, r.lastInUse, r.lastPing = r.engine.Config.Get().ReplicaOf, time.Now(), time.Now()
		r.takeUpHistory(r.storage.LoadedAux())
	})
	r.settle()
	go r.run()
}

// Close ends every connection.
func (r *Replication) Close() { r.cancel() }

func (r *Replication) run() {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-ticker.C:
		case <-r.recheck:
		}
		r.settle()
		r.tick(time.Now(), r.engine.Config.Get())
	}
}

func (r *Replication) tick(now time.Time, settings *config.Settings) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, replica := range r.replicas {
		replica.enforceLimits(now, settings)
	}
	r.countGoodReplicas(now)

	switch {
	case r.link.Load() != nil || r.committer.Load() != nil || len(r.replicas) > 0:
		r.lastInUse = now
	case r.history.recorded && settings.ReplBacklogTTL > 0 && now.Sub(r.lastInUse) > settings.ReplBacklogTTL:
		r.engine.Effects.Detach(r.backlog)
		r.history = newHistory(newID(), false)
		r.backlog.restart(r.backlog.held().end, 0)
	}

	// A pause promises that the offset stands still: a failover is waiting to reach it.
	if len(r.replicas) == 0 || r.link.Load() != nil {
		r.lastPing = now
	} else if now.Sub(r.lastPing) >= settings.ReplPingReplicaPeriod && !r.engine.WritesPaused() {
		r.lastPing = now
		r.backlog.ping()
	}
}

// await waits until done, which is called with the mutex held whenever a replica
// has acknowledged, come or gone, or the role has changed. It reports false if ctx ends first.
func (r *Replication) await(ctx context.Context, done func() bool) bool {
	for {
		r.mutex.Lock()
		if done() {
			r.mutex.Unlock()
			return true
		}
		if r.changed == nil {
			r.changed = make(chan struct{})
		}
		changed := r.changed
		r.mutex.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// announce wakes every await. The caller holds the mutex.
func (r *Replication) announce() {
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

// poke wakes the goroutine that reads signal, a channel with room for one.
func poke(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
