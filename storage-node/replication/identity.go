package replication

// When addresses change, another node may have the one at which a replica last
// knew its master, and a sync from it would replace the shard's data with another's.
// So in a cluster a replica asks who has answered before it asks for the stream.

import (
	"errors"
	"fmt"
	"strings"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// identifyOption is the REPLCONF option that a node answers with its id. Unlike
// CLUSTER MYID, it needs no permission that a replica's user might lack.
const identifyOption = "shoal-identify"

func (r *Replication) identify(c *engine.Call) {
	if r.cluster.NodeID == nil {
		c.Error("ERR This instance has cluster support disabled")
		return
	}
	c.Simple(r.cluster.NodeID())
}

// identifyMaster fails if the node that has answered is not the one to be followed.
func (m *masterConn) identifyMaster() error {
	wanted := m.link.master.NodeID
	if wanted == "" {
		return nil
	}
	answer, err := m.call("REPLCONF", identifyOption, "1")
	if refusedWith(err, "ERR Unrecognized") { // by stock Redis
		if answer, err = m.call("CLUSTER", "MYID"); err == nil {
			answer, err = m.readLine()
		} else if refusedWith(err, "NOPERM") || refusedWith(err, "ERR unknown command") {
			return nil // Its operator has left no way to ask.
		}
	}
	switch id := strings.TrimPrefix(answer, "+"); {
	case refusedWith(err, "NOAUTH"):
		return fmt.Errorf("the master wants a password; set masterauth: %w", err)
	case err != nil:
		return fmt.Errorf("asking for the master's id: %w", err)
	case id != wanted:
		return fmt.Errorf("node %.40s now has the address of master %s", id, wanted)
	}
	return nil
}

func refusedWith(err error, prefix string) bool {
	refusal, ok := errors.AsType[resp.Error](err)
	return ok && strings.HasPrefix(string(refusal), prefix)
}
