package node

type serverPart struct{}

func (n *Node) addServer() error { return nil }
