package node

type persistencePart struct{}

func (n *Node) addPersistence() error { return nil }
