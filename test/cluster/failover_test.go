package cluster

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

const shoal, stock = harness.Shoal, harness.Redis

// mixes are clusters of three shards, masters first, in which the first shard is the one to fail over.
var mixes = map[string][]harness.Kind{
	"all ours":                      {shoal},
	"our replica of a stock master": {stock, stock, stock, shoal, shoal, stock},
	"a stock replica of our master": {shoal, shoal, shoal, stock, stock, shoal},
}

func eachMix(t *testing.T, options harness.ClusterOptions, test func(t *testing.T, c *harness.Cluster)) {
	t.Parallel()
	for name, kinds := range mixes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options := options
			options.Kinds, options.Replicas = kinds, 1
			test(t, harness.StartCluster(t, options))
		})
	}
}

func TestReplicaReplacesADeadMasterWhichThenFollowsIt(t *testing.T) {
	eachMix(t, harness.ClusterOptions{NodeTimeout: shortTimeout}, func(t *testing.T, c *harness.Cluster) {
		master, replica := c.Masters[0], c.Replicas[0][0]
		replicate(master, "b", "kept", 1)
		master.Kill()
		replica.Connect().Await(`"kept"`, "GET", "b")
		c.Masters[1].Connect().Await(redirection("MOVED", "b", replica), "GET", "b")
		master.Start()
		awaitFollows(master, replica)
		replicate(replica, "b", "new", 1)
	})
}

func TestManualFailoverLosesNoWrite(t *testing.T) {
	eachMix(t, harness.ClusterOptions{}, func(t *testing.T, c *harness.Cluster) {
		master, replica := c.Masters[0], c.Replicas[0][0]
		writer, acknowledged := master.Connect(), int64(0)
		for deadline := time.Now().Add(harness.Timeout); ; {
			reply := writer.Do("INCR", "b")
			if reply.Err() != nil || time.Now().After(deadline) {
				if reply.String() != redirection("MOVED", "b", replica) {
					t.Fatalf("the writer got %s", reply)
				}
				break
			}
			if acknowledged = reply.Int; acknowledged == 100 {
				replica.Must("CLUSTER", "FAILOVER")
			}
		}
		replica.Connect().Await(strconv.Quote(fmt.Sprint(acknowledged)), "GET", "b")
		awaitFollows(master, replica)
	})
}

func TestForceNeedsNoMasterAndTakeoverNoMajority(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, NodeTimeout: 10 * time.Minute})
	replicate(c.Masters[0], "b", "first", 1)
	replicate(c.Masters[2], "a", "third", 1)
	c.Masters[0].Kill()
	forced, usurper := c.Replicas[0][0], c.Replicas[2][0]
	forced.Connect().Await("-ERR Master is down or failed, please use CLUSTER FAILOVER FORCE", "CLUSTER", "FAILOVER")
	forced.Must("CLUSTER", "FAILOVER", "FORCE")
	forced.Connect().Await(`"first"`, "GET", "b")
	usurper.Connect().Await(redirection("MOVED", "b", forced), "GET", "b")

	c.Masters[1].Kill()
	c.Masters[2].Kill()
	usurper.Must("CLUSTER", "FAILOVER", "TAKEOVER")
	usurper.Connect().Expect(`"third"`, "GET", "a")
	forced.Connect().Await(redirection("MOVED", "a", usurper), "GET", "a")
}

func TestMasterThatRestartsEmptyYieldsToItsReplica(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]harness.ClusterOptions{
		"all ours":          {},
		"one shard":         {Shards: 1},
		"among stock nodes": {Kinds: []harness.Kind{shoal, stock, stock, stock, stock, stock}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options.Replicas, options.NodeTimeout = 1, 2*time.Minute // longer than the test may take
			c := harness.StartCluster(t, options)
			master, replica := c.Masters[0], c.Replicas[0][0]
			replicate(master, "b", "kept", 1)
			master.Restart()
			harness.Until(t, "the old master redirects", func() bool {
				reply, _ := master.TryDo("GET", "b")
				if reply.Err() == nil {
					t.Fatalf("the empty master answered %s", reply)
				}
				return strings.HasPrefix(reply.Text, "MOVED")
			})
			replica.Connect().Await(`"kept"`, "GET", "b")
			awaitFollows(master, replica)
			master.Connect().Expect("1", "DBSIZE")
		})
	}
}

func TestReplicaInItsFirstSyncIsNotPromoted(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{NodeTimeout: shortTimeout, Args: []string{"--appendonly", "yes", "--cluster-replica-validity-factor", "0"}})
	master, id := c.Masters[0], c.Masters[0].ID()
	master.Connect().Pipeline(1000, func(i int) []any { return []any{"SET", fmt.Sprint("{b}", i), strings.Repeat(fmt.Sprint(i), 100)} })
	relay := harness.StartRelay(t, master.Addr)
	relay.StallAfter(harness.FromTarget, 2000)
	master.Must("CONFIG", "SET", "cluster-announce-port", relay.Port)
	replica := c.AddNode(shoal)
	harness.Until(t, "the replica knows the relay", func() bool { return strings.HasPrefix(lineOf(replica, id)[1], relay.Addr) })
	replica.Must("CLUSTER", "REPLICATE", id)
	replica.AwaitInfo("master_sync_in_progress", "1")
	master.Kill()
	awaitFlag(t, replica, id, "fail")

	// Noticing a second failure takes a node timeout, in which an election would long have ended.
	witness := c.StartSpare(shoal)
	witness.Must("CLUSTER", "MEET", "127.0.0.1", c.Masters[1].Port)
	witnessID := witness.ID()
	awaitFlag(t, c.Masters[2], witnessID, "master")
	awaitFlag(t, replica, witnessID, "master")
	witness.Kill()
	awaitFlag(t, replica, witnessID, "fail")
	awaitFlag(t, replica, replica.ID(), "slave")

	master.Start()
	// The master counts as failed for a while yet, so the replica may be elected once it has the data.
	replica.Connect().Await("1000", "DBSIZE")
	master.Connect().Expect("1000", "DBSIZE")
}

func TestThreeOfSevenMastersDieAtOnce(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 7, Replicas: 1})
	epoch := func() int {
		number, _ := strconv.Atoi(harness.Fields(c.Masters[6].Must("CLUSTER", "INFO").Text)["cluster_current_epoch"])
		return number
	}
	for _, node := range c.Nodes {
		node.Must("CONFIG", "SET", "cluster-node-timeout", 2*shortTimeout.Milliseconds())
	}
	for shard := range 3 {
		replicate(c.Masters[shard], c.Key(shard, "key"), "kept", 1)
	}
	before := epoch()
	for _, master := range c.Masters[:3] {
		master.Kill()
	}
	for shard := range 3 {
		c.Replicas[shard][0].Connect().Await(`"kept"`, "GET", c.Key(shard, "key"))
	}
	// Three elections take three epochs. A stall of the machine can still make two candidates clash once.
	if used := epoch() - before; used > 4 {
		t.Errorf("three elections took %d epochs", used)
	}
}

func TestMasterInTheMinorityStopsTakingWrites(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{NodeTimeout: shortTimeout, Args: []string{"--cluster-require-full-coverage", "no"}})
	client, second := c.Masters[0].Connect(), c.Masters[1].ID()
	c.Masters[1].Freeze()
	awaitFlag(t, c.Masters[0], second, "fail")
	client.Await("+OK", "SET", "b", 1)
	c.Masters[2].Freeze()
	client.Await("-CLUSTERDOWN The cluster is down", "SET", "b", 1)
	client.Must("CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
	client.Expect(`"1"`, "GET", "b")
	c.Masters[1].Thaw()
	client.Await("+OK", "SET", "b", 2)
}

func TestThawedMasterAcceptsNoWriteAfterItWasReplaced(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, NodeTimeout: shortTimeout})
	master, replica := c.Masters[0], c.Replicas[0][0]
	replicate(master, "b", "kept", 1)
	late := master.Connect()
	late.Must("PING")
	master.Freeze()
	replica.Connect().Await(`"kept"`, "GET", "b")
	late.Send("SET", "b", "lost")
	master.Thaw()
	if reply := late.Receive(); reply.Err() == nil {
		t.Errorf("the replaced master answered %s", reply)
	}
	awaitFollows(master, replica)
}

func TestLongScriptCausesNoFailover(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, NodeTimeout: shortTimeout, Args: []string{"--busy-reply-threshold", "1"}})
	master, witness := c.Masters[0], c.Replicas[1][0]
	masterID, witnessID := master.ID(), witness.ID()
	master.Connect().Send("EVAL", "while true do end", 0)
	master.Connect().Await("-BUSY...", "PING")
	witness.Kill()
	awaitFlag(t, c.Masters[1], witnessID, "fail")
	if flags := lineOf(c.Masters[1], masterID)[2]; flags != "master" {
		t.Errorf("the busy master is seen as %s", flags)
	}
	master.Must("SCRIPT", "KILL")
	master.Connect().Await("+OK", "SET", "b", 1)
}

func TestSpareReplicaMovesToAnOrphanedMaster(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 2, NodeTimeout: shortTimeout})
	for _, replica := range c.Replicas[0] {
		replica.Kill()
	}
	c.Masters[0].AwaitInfo("connected_slaves", "0")
	replicate(c.Masters[0], "b", "kept", 1)
	c.Masters[1].AwaitInfo("connected_slaves", "1")
}

func TestSnapshotOfAnotherShardCountsForNothing(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Replicas: 1, NodeTimeout: 2 * time.Minute})
	mover, master := c.Replicas[1][0], c.Masters[0]
	replicate(c.Masters[1], c.Key(1, "busy"), strings.Repeat("v", 10_000), 1)
	mover.Must("SAVE")
	mover.Must("CLUSTER", "REPLICATE", master.ID())
	awaitFollows(mover, master)
	replicate(master, "b", "kept", 2)
	mover.Promote()
	awaitFollows(master, mover)
	replicate(mover, "{b}more", "kept", 2)
	mover.Restart()
	mover.Connect().Await("-MOVED...", "GET", "b")
	c.Owner("b").Connect().Await(`"kept"`, "GET", "b")
}
