package node

import "shoal/storage-node/persist"

type persistencePart struct {
	persistence *persist.Service
}

func (n *Node) addPersistence() error {
	service := persist.NewService(n.engine, n.scripting, n.fail)
	n.persistence = service
	n.admin.HandleDebug("RELOAD [NOSAVE]", "Saves the snapshot and loads it again.", service.DebugReload)
	n.admin.HandleDebug("LOADAOF", "Empties the node and replays the append-only log.", service.DebugLoadAOF)
	n.add(stages{load: service.Load, run: service.Run, shutdown: service.Shutdown, close: service.Close})
	return nil
}
