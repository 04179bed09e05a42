package dashboard

// With --create, the leader forms the cluster by itself. The flag stays in a deployment's files for good, so it
// must do nothing on every later start, whichever parts come up first. Either of two witnesses is enough to stop
// it: etcd, if that has ever held a table or a plan, and any named node that is not empty or does not answer.

import (
	"context"
	"fmt"
	"log/slog"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/observer"
	"shoal/internal/topology"
)

// creator is the actor of the plan that --create starts.
const creator = "--create"

func (c Config) creation() api.Request {
	return api.Request{Operation: api.Create, Nodes: c.Create, Replicas: c.CreateReplicas}
}

// nodesToWatch returns the seeds or, without any, the nodes of --create.
func (c Config) nodesToWatch() []string {
	if len(c.Seeds) == 0 {
		return c.Create
	}
	return c.Seeds
}

// checkCreation reports flags that could never make a cluster.
func (c Config) checkCreation() error {
	switch size := c.CreateReplicas + 1; {
	case size < 1:
		return fmt.Errorf("--create-replicas is %d: give 0 or more", c.CreateReplicas)
	case size > 1 && len(c.Create) == 0:
		return fmt.Errorf("--create-replicas is %d, but --create names no nodes", c.CreateReplicas)
	case len(c.Create)%size != 0:
		return fmt.Errorf("--create names %d nodes, which do not make shards of %d each: give a multiple of %[2]d, or change --create-replicas", len(c.Create), size)
	}
	return nil
}

// createOnce returns when there is a cluster or a plan to make one.
func (s *server) createOnce(ctx context.Context, fenced *topology.Store) {
	if len(s.config.Create) == 0 {
		return
	}
	ctx, finish := context.WithCancel(ctx)
	defer finish()
	var complaint string
	s.eachObservation(ctx, func(observation *observer.Observation) {
		if len(observation.Cluster.Shards) > 0 {
			finish()
		} else if err := s.createIfNew(ctx, fenced); err == nil {
			finish()
		} else if err.Error() != complaint && ctx.Err() == nil {
			complaint = err.Error()
			slog.Info("waiting to create the cluster", "reason", err)
		}
	})
}

func (s *server) createIfNew(ctx context.Context, fenced *topology.Store) error {
	records := ledger.New(fenced)
	if _, published, err := fenced.Table().Get(ctx); err != nil || published {
		return err
	}
	if _, planned, err := records.Newest().Get(ctx); err != nil || planned {
		return err
	}
	plan, err := s.workOut(ctx, s.config.creation(), s.observer.Slots)
	if err != nil {
		return err
	}
	_, err = startPlan(ctx, records, plan, 0, creator)
	return err
}
