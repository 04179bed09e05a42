package node

import "shoal/storage-node/migration"

func (n *Node) addMigration() error {
	service := migration.New(n.life, n.engine, n.persistence, n.replication, n.cluster)
	n.add(stages{load: service.Load, run: service.Run})
	return nil
}
