package node

import (
	"context"
	"errors"
	"log/slog"

	"shoal/storage-node/config"
	"shoal/storage-node/replication"
)

type replicationPart struct{ replication *replication.Replication }

func (n *Node) addReplication() error {
	n.replication = replication.New(n.engine, n.persistence)
	n.add(stages{
		load:     func(context.Context) error { n.replication.Start(); return nil },
		shutdown: n.awaitReplicas,
		close:    n.replication.Close,
	})
	return nil
}

// awaitReplicas gives the replicas up to shutdown-timeout to receive the last writes.
func (n *Node) awaitReplicas(ctx context.Context, flags config.ShutdownFlags) error {
	timeout := n.config.Get().ShutdownTimeout
	if flags&config.ShutdownNow != 0 || timeout == 0 {
		return nil
	}
	patience, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if errors.Is(n.replication.AwaitReplicas(patience), context.DeadlineExceeded) {
		slog.Warn("Shutting down although a replica lacks the last writes", "shutdown-timeout", timeout)
	}
	return ctx.Err()
}
