// Package migration moves keys between nodes: whole slots by streaming, and
// single keys by the classic MIGRATE command. It decides when slots change hands;
// package cluster records that, routes by it and deletes what is left behind.
//
// A streaming migration is a job on each of two masters, joined by one
// connection. The source (export.go) sends a snapshot of the slots as plain
// commands, then the writes made since (backlog.go), and keeps serving. The
// target (import.go) runs them in slots that are hidden, so its log and replicas
// get them like any write. When little is left to send, the slots change hands
// (handover.go). Until then, ending either job just discards the target's copy.
// A hand-over that the source does not live to finish is inherited (doubt.go).
//
// Lock order: the engine's stripes, Service.mutex, a job's mutex.
package migration

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"shoal/storage-node/cluster"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist"
	"shoal/storage-node/replication"
)

const (
	// keptJobs is how many finished jobs are remembered, and maxJobs how many may run at once.
	keptJobs = 100
	maxJobs  = 256
)

// Service is a node's part in migrations.
type Service struct {
	life        context.Context
	engine      *engine.Engine
	storage     *persist.Service
	replication *replication.Replication
	cluster     *cluster.Cluster

	gate      gate
	targets   targetPool
	leftovers leftovers
	doubts    doubts
	// handingOver is held while the owner of some slots is in doubt. A node that
	// took a new epoch meanwhile, for another job, would renew its claim to them.
	handingOver sync.Mutex

	mutex sync.Mutex
	jobs  []*job // oldest first
}

// New registers the commands of migration. membership is nil on a standalone
// node, which has only MIGRATE. Every job ends with life.
func New(life context.Context, e *engine.Engine, storage *persist.Service, replicas *replication.Replication, membership *cluster.Cluster) *Service {
	s := &Service{life: life, engine: e, storage: storage, replication: replicas, cluster: membership}
	s.gate.engine = e
	e.AddGuard(s.gate.guard)
	e.Handle("migrate", s.migrateCommand)
	e.AddInfo("stats", func(_ *engine.Call, info *engine.Info) { info.Field("migrate_cached_sockets", s.targets.size()) })
	if membership == nil {
		return s
	}
	s.registerCommands()
	settings := e.Config.Get()
	s.doubts = doubts{service: s, path: settings.Path(settings.ClusterConfigFile) + ".handover"}
	s.leftovers.init(s)
	membership.OnChange(s.review)
	for _, name := range []string{"flushall", "flushdb", "swapdb"} {
		e.Extend(name, s.aborting)
	}
	return s
}

// Load pauses the slots of a hand-over that the last run left unfinished. It follows the cluster's Load.
func (s *Service) Load(context.Context) error {
	if s.cluster == nil {
		return nil
	}
	defer s.leftovers.nudge()
	return s.doubts.load()
}

// Run closes idle connections and keeps the replicas informed, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	if s.cluster != nil {
		go s.leftovers.run(ctx) // not waited for: it may be behind a script that never ends
	}
	for sleep(ctx, time.Second) == nil {
		s.targets.closeIdle(targetIdleTime)
	}
	s.targets.closeIdle(0)
}

// running returns the jobs that have not ended.
func (s *Service) running() []*job {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.DeleteFunc(slices.Clone(s.jobs), (*job).ended)
}

// find returns the newest job of a name and direction, or nil.
func (s *Service) find(name string, operation operation) *job {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, j := range slices.Backward(s.jobs) {
		if j.name == name && j.operation == operation {
			return j
		}
	}
	return nil
}

// add lists a job, and forgets the oldest finished ones.
func (s *Service) add(j *job) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	excess := -keptJobs
	for _, other := range s.jobs {
		if other.ended() {
			excess++
		}
	}
	s.jobs = append(slices.DeleteFunc(s.jobs, func(other *job) bool {
		forgotten := excess > 0 && other.ended()
		if forgotten {
			excess--
		}
		return forgotten
	}), j)
}

// review ends the jobs that the cluster has overtaken.
func (s *Service) review() {
	for _, j := range s.running() {
		// An import that has just come gives gossip some time.
		if err := j.checkAgainst(s.cluster.View()); err != nil && (j.operation == exporting || !j.is(stateConnecting)) {
			j.abort(err)
		}
	}
	s.leftovers.nudge()
}

// aborting makes a command that changes whole databases end the jobs, whose
// copies would no longer match.
func (s *Service) aborting(run engine.Handler) engine.Handler {
	return func(c *engine.Call) {
		// The reply is empty if the command goes on in the background.
		if run(c); bytes.HasPrefix(c.Reply(), []byte("-")) {
			return
		}
		for _, j := range s.running() {
			j.abort(fmt.Errorf("%s was run on the %s", c.Spec.Name, j.operation.role()))
		}
	}
}

// sleep waits, and returns why ctx ended if it did.
func sleep(ctx context.Context, duration time.Duration) error {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

var (
	errCancelled = errors.New("cancelled by CLUSTER CANCELSLOTMIGRATIONS")
	errReplaced  = errors.New("the node's data was replaced")
)
