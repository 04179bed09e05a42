package cluster

import (
	"slices"
	"testing"

	"shoal/test/harness"
)

func startLossless(t *testing.T, args ...string) *harness.Cluster {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, NodeTimeout: shortTimeout, Args: append(args, "--lossless", "yes")})
	c.Masters[0].AwaitInfo("lossless_electable_replicas", "1")
	return c
}

func TestLosslessReplicaThatFellBehindIsNotElected(t *testing.T) {
	c := startLossless(t, "--appendonly", "yes")
	master, id, replica := c.Masters[0], c.Masters[0].ID(), c.Replicas[0][0]
	replicate(master, "b", "old", 1)
	replica.Freeze()
	master.Connect().Await("+OK", "SET", "b", "acknowledged")
	master.Kill()
	replica.Thaw()
	awaitFlag(t, replica, id, "fail")
	replica.Connect().Await("-ERR This replica may lack acknowledged writes...", "CLUSTER", "FAILOVER", "FORCE")
	master.Start()
	master.Connect().Await(`"acknowledged"`, "GET", "b")
}

func TestLosslessMasterThatWasEmptiedStaysEmpty(t *testing.T) {
	c := startLossless(t, "--appendonly", "yes")
	master, replica := c.Masters[0], c.Replicas[0][0]
	replicate(master, "b", "done with", 1)
	replica.Freeze()
	master.Must("DEL", "b")
	master.Kill()
	replica.Thaw()
	master.Start()
	master.Connect().Await("0", "EXISTS", "b")
	replica.Connect().Await("0", "DBSIZE")
}

func TestLosslessMasterDoesNotWipeAReplicaThatWillNotStand(t *testing.T) {
	c := startLossless(t, "--cluster-replica-no-failover", "yes")
	master, replica := c.Masters[0], c.Replicas[0][0]
	master.Connect().Await("+OK", "SET", "b", "kept")
	master.Restart()
	master.WaitForLog("waiting for it to take over")
	for _, move := range [][]any{{"MIGRATESLOTS", "SLOTSRANGE", 0, 0, "NODE"}, {"SETSLOT", 0, "MIGRATING"}, {"SETSLOT", 0, "NODE"}} {
		master.Connect().Expect("-ERR This master has restarted...", slices.Concat([]any{"CLUSTER"}, move, []any{c.Masters[1].ID()})...)
	}
	replica.Connect().Await("+OK", "CLUSTER", "FAILOVER", "FORCE")
	awaitFollows(master, replica)
	replica.Connect().Await(`"kept"`, "GET", "b")
}

func TestLosslessMasterInTheMinorityListsNoKeys(t *testing.T) {
	c := startLossless(t, "--appendonly", "yes")
	client := c.Masters[0].Connect()
	client.Await("+OK", "SET", "b", 1)
	client.Expect(`["b"]`, "KEYS", "*")
	for _, node := range c.Nodes[1:] {
		node.Freeze()
	}
	client.Await("-CLUSTERDOWN...", "GET", "b")
	for _, command := range [][]any{{"KEYS", "*"}, {"SCAN", 0}, {"DBSIZE"}, {"RANDOMKEY"}} {
		client.Expect("-CLUSTERDOWN...", command...)
	}
}
