package node

type clusterPart struct{}

func (n *Node) addCluster() error { return nil }
