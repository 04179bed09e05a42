package node

import (
	"context"

	"shoal/storage-node/cluster"
	"shoal/storage-node/replication"
)

// clusterPart holds a nil cluster on a standalone node.
type clusterPart struct{ cluster *cluster.Cluster }

func (n *Node) addCluster() (err error) {
	settings := n.config.Get()
	if !settings.ClusterEnabled {
		cluster.Disable(n.engine)
		return nil
	}
	if n.cluster, err = cluster.New(n.engine, n.replication); err != nil {
		return err
	}
	n.add(stages{close: n.cluster.Close})
	n.replication.JoinCluster(replication.Cluster{NodeID: n.cluster.ID, RefuseSync: n.cluster.RefuseSync, Electorate: n.cluster})
	listeners, err := listenTCP(settings, cluster.BusPort(settings), "cluster-port")
	if err != nil {
		return err
	}
	n.add(stages{
		load: func(context.Context) error { return n.cluster.Load(n.persistence.Replayed()) },
		run: func(ctx context.Context) {
			if err := n.cluster.Run(ctx, listeners); err != nil {
				n.fail(err)
			}
		},
		close: func() { closeAll(listeners) },
	})
	return nil
}
