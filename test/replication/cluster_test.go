package replication

import (
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestMasterThatRestartsEmptyDoesNotWipeItsReplica(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1})
	master, replica := cluster.Masters[0], cluster.Replicas[0][0]
	key := cluster.Key(0, "key")
	master.Must("SET", key, "value")
	master.Must("WAIT", 1, 0)

	master.Restart()
	if reply := master.Connect().Do("GET", key); reply.Err() == nil && reply.Text != "value" {
		t.Errorf("the empty master answered %v", reply)
	}
	replica.Connect().Await(`"value"`, "GET", key)
	catchUp(t, replica, master)
	master.Connect().Expect("1", "DBSIZE")
}

func TestReplicaInItsFirstSyncIsNotPromoted(t *testing.T) {
	t.Parallel()
	s := startShard(t, 0, false, "--appendonly", "yes", "--rdbcompression", "no")
	master := s.members[0]
	master.Must("SET", "{a}", strings.Repeat("v", 1<<20))
	master.data.StallAfter(harness.FromTarget, 1<<19)
	replica := s.addReplica()
	replica.AwaitInfo("master_sync_in_progress", "1")

	master.Kill()
	master.data.Cut()
	s.awaitFailed(replica)
	if role := replica.Info()["role"]; role != "slave" {
		t.Fatalf("the empty replica is a %s", role)
	}
	s.heal()
	master.Start()
	// The master counts as failed for a while yet, so the replica may be elected once it has the data.
	for _, server := range []*harness.Server{master.Server, replica.Server} {
		client := server.Connect()
		client.Await("+OK", "READONLY")
		client.Await("1048576", "STRLEN", "{a}")
	}
}
