package node

import "shoal/storage-node/commands"

type scriptingPart struct {
	// scripting holds the function libraries, which are saved and replicated with the keys.
	scripting *commands.Scripting
}

func (n *Node) addScripting() error {
	n.scripting = commands.RegisterScripting(n.engine)
	return nil
}
