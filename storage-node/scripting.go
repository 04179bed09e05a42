package node

type scriptingPart struct{}

func (n *Node) addScripting() error { return nil }
