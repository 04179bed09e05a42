package node

type replicationPart struct{}

func (n *Node) addReplication() error { return nil }
