package security

import (
	"strconv"
	"testing"

	"shoal/test/harness"
)

func TestNodeDoesNotSyncFromAnotherThatHasItsMastersAddress(t *testing.T) {
	t.Parallel()
	for _, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 1, Replicas: 1})
			master, replica := cluster.Masters[0], cluster.Replicas[0][0]
			master.Must("SET", "key", "kept")
			replica.AwaitInfo("db0", "keys=1,expires=0,avg_ttl=0")
			master.Kill()

			// Its bus is elsewhere, so only replication can notice.
			other := harness.NewServer(t, kind, "--port", strconv.Itoa(master.Port), "--cluster-enabled", "yes",
				"--cluster-port", strconv.Itoa(harness.FreePort(t)))
			other.Addr = master.Addr
			other.Start()
			replica.WaitForLog("node " + other.ID() + " now has the address of master")
			replica.Connect().Expect("1", "DBSIZE")
		})
	}
}
