package dashboard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/dashboard/observer"
	"shoal/dashboard/runner"
	"shoal/internal/topology"
)

func init() {
	extend(extension{background: []func(*server, context.Context){(*server).lead}})
}

// lead does the leader's work whenever this dashboard is the leader.
func (s *server) lead(ctx context.Context) {
	s.store.Lead(ctx, topology.Leader{ID: s.id}, func(ctx context.Context, fenced *topology.Store) {
		ledger.New(fenced).Record(ctx, api.Event{Kind: "leader", Message: fmt.Sprintf("Dashboard %s leads.", s.id)})
		var group sync.WaitGroup
		group.Go(func() { s.publishEachObservation(ctx, fenced) })
		group.Go(func() { s.mendAddresses(ctx) })
		group.Go(func() { s.createOnce(ctx, fenced) })
		group.Go(func() { runner.Run(ctx, fenced, s.pool, s.observer) })
		group.Wait()
		slog.Info("no longer leading")
	})
}

// eachObservation calls act with a new observation, and then with each later one, until ctx ends.
func (s *server) eachObservation(ctx context.Context, act func(*observer.Observation)) {
	for observation := s.observer.Look(ctx); ctx.Err() == nil; observation = s.observer.Latest() {
		act(observation)
		select {
		case <-ctx.Done():
		case <-observation.Superseded():
		}
	}
}

func (s *server) publishEachObservation(ctx context.Context, fenced *topology.Store) {
	var complaint string
	olderRounds := 0
	s.eachObservation(ctx, func(observation *observer.Observation) {
		published, err := s.publish(ctx, fenced, observation)
		if olderRounds++; !errors.Is(err, topology.ErrOlderEpoch) {
			olderRounds = 0
		} else if olderRounds%roundsBeforeBump == 0 {
			s.raiseEpochs(ctx, observation, &published)
		}
		if err == nil {
			complaint = ""
		} else if err.Error() != complaint && ctx.Err() == nil {
			complaint = err.Error()
			slog.Warn("the slot table was not published", "error", err)
		}
	})
}

// publish stores the observed table and records what has changed. It returns the table that it found in etcd.
func (s *server) publish(ctx context.Context, fenced *topology.Store, observation *observer.Observation) (topology.Table, error) {
	before, _, err := fenced.Table().Get(ctx)
	next := observation.Table
	if err != nil || len(observation.Reports) == 0 || len(next.Shards) == 0 || len(next.Shards[0].Slots) == 0 {
		return before, err
	}
	planRunning := s.plan.Load().Active()
	if planRunning && len(before.Shards) == 0 && len(observation.Cluster.Unassigned()) > 0 {
		return before, nil // Proxies had better wait for a cluster that is being created than use half of it.
	}
	related := slices.ContainsFunc(before.Nodes(), func(node topology.Node) bool {
		_, member := observation.Cluster.Node(node.ID)
		return member
	})
	if len(before.Shards) > 0 && !related {
		if !observation.Replaces {
			return before, errors.New("etcd holds the table of another cluster")
		}
		if err := fenced.Table().Delete(ctx); err != nil {
			return before, err
		}
		before = topology.Table{}
	}
	after, err := fenced.Publish(ctx, *next)
	if err == nil && after.Version != before.Version {
		// A plan tells of each move once, where the table changes with every batch.
		events := slices.DeleteFunc(observer.Changes(&before, &after), func(event api.Event) bool { return planRunning && event.Kind == "migration" })
		ledger.New(fenced).Record(ctx, events...)
	}
	return before, err
}
