package node

import (
	"context"

	"shoal/storage-node/config"
	"shoal/storage-node/txn"
)

func (n *Node) addTransactions() error {
	if n.cluster == nil {
		txn.Disable(n.engine)
		return nil
	}
	service := txn.New(n.engine, n.cluster)
	n.add(stages{
		run: service.Maintain,
		shutdown: func(ctx context.Context, flags config.ShutdownFlags) error {
			if flags&config.ShutdownNow == 0 {
				service.Drain(ctx)
			}
			return nil
		},
	})
	return nil
}
