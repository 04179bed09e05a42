package node

type migrationPart struct{}

func (n *Node) addMigration() error { return nil }
