package dashboard

// Two things that the bus cannot put right by itself, and that the leader does unasked.

import (
	"context"
	"log/slog"

	"shoal/dashboard/observer"
	"shoal/internal/topology"
)

// roundsBeforeBump is how many observations in a row must be older than the published table before that is
// taken for lasting, rather than for a slow reply.
const roundsBeforeBump = 10

// mendAddresses introduces members to each other again after they have moved. One node that moves tells the
// others; when all move at once, none knows where to call, but the dashboard still finds them by its seeds.
func (s *server) mendAddresses(ctx context.Context) {
	s.eachObservation(ctx, func(observation *observer.Observation) {
		for _, report := range observation.Reports {
			for id, listed := range report.Members {
				actual := observation.Reports[id]
				if actual == nil || listed.Myself || listed.Connected || listed.Addr == actual.Addr && listed.BusPort == actual.Self.BusPort {
					continue
				}
				_, err := s.pool.Do(ctx, report.Addr, actual.Meet()...)
				slog.Info("told a node where another has moved", "node", report.Addr, "from", listed.Addr, "to", actual.Addr, "error", err)
			}
		}
	})
}

// raiseEpochs gives a new epoch to a master that owns slots under a lower one than their last owner had, as
// happens when slots are assigned by hand. Its claim could otherwise never be published. This is safe only
// when every master has answered and all agree on the owners.
func (s *server) raiseEpochs(ctx context.Context, observation *observer.Observation, published *topology.Table) {
	if observation.Cluster.SlotsServed < topology.SlotCount || len(observation.Dissenters()) > 0 {
		return
	}
	if older := observation.Table.OlderSlots(published); len(older) > 0 {
		master := observation.Cluster.Owner(older[0].First).Master
		_, err := s.pool.Do(ctx, master.Addr, "CLUSTER", "BUMPEPOCH")
		slog.Info("raised a master's epoch above that of its slots' last owner", "node", master.Addr, "error", err)
	}
}
