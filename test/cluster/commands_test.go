package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"shoal/test/harness"
)

// compare runs commands on two nodes and expects the same replies, apart from IDs,
// ports, times, counts of messages and cluster_size, which Redis updates late.
// $N in a command is the ID of the Nth node.
func compare(t *testing.T, ours, theirs []*harness.Server, node int, commands string) {
	t.Helper()
	volatile := regexp.MustCompile(`\b\d{13}\b|cluster_size:\d|cluster_stats_messages_\w+:\d+\\r\\n|"replication-offset"\W+\d+`)
	run := func(nodes []*harness.Server) (replies []string) {
		var forth, back []string
		for i, n := range nodes {
			name := fmt.Sprint("$", i)
			forth = append(forth, name, n.ID())
			back = append(back, n.ID(), name, fmt.Sprint(n.Port+harness.BusOffset), "BUS", fmt.Sprint(n.Port), "PORT"+name)
		}
		client := nodes[node].Connect()
		for line := range strings.SplitSeq(commands, ";") {
			var args []any
			for _, word := range strings.Fields(strings.NewReplacer(forth...).Replace(line)) {
				args = append(args, word)
			}
			reply := client.Do(args...).String()
			if args[0] == "hello" {
				reply = ""
			}
			replies = append(replies, strings.TrimSpace(line)+" => "+strings.NewReplacer(back...).Replace(volatile.ReplaceAllString(reply, "")))
		}
		return replies
	}
	want := run(theirs)
	for i, got := range run(ours) {
		if got != want[i] {
			t.Errorf("we:    %s\nRedis: %s", got, want[i])
		}
	}
}

func TestStandaloneNodeAnswersAsRedis(t *testing.T) {
	t.Parallel()
	ours, theirs := harness.StartNode(t).Connect(), harness.StartRedis(t).Connect()
	for _, args := range [][]any{{"CLUSTER", "INFO"}, {"CLUSTER", "KEYSLOT", "a"}, {"READONLY"}, {"READWRITE"}, {"ASKING"}, {"INFO", "cluster"}} {
		ours.Expect(theirs.Do(args...).String(), args...)
	}
}

func TestLoneNodeAnswersAsRedis(t *testing.T) {
	t.Parallel()
	start := func(kind harness.Kind) []*harness.Server {
		return []*harness.Server{startLone(t, kind, "--cluster-announce-hostname", "localhost")}
	}
	compare(t, start(harness.Shoal), start(harness.Redis), 0, `
		cluster info; cluster nodes; cluster shards; cluster slots; cluster links; cluster myid; info cluster; get a; mget a b;
		cluster; cluster nothing; cluster keyslot {user}:1; cluster meet a 1; cluster meet 127.0.0.1 x; cluster meet 127.0.0.1 1 x;
		cluster meet 127.0.0.1 60000; cluster meet 127.0.0.1 1 2 3; cluster addslots 16384; cluster addslots x; cluster addslots 1 1;
		cluster delslots 1; cluster addslotsrange 1 2 3; cluster addslotsrange 5 2; cluster addslotsrange 1 5 3 7; cluster delslotsrange 1 2;
		cluster set-config-epoch -1; cluster set-config-epoch x; cluster set-config-epoch 1; cluster set-config-epoch 2; cluster bumpepoch;
		cluster countkeysinslot 16384; cluster countkeysinslot x; cluster getkeysinslot 1 -1; cluster getkeysinslot 16384 1;
		cluster getkeysinslot 1 5; cluster forget x; cluster forget $0; cluster replicate x; cluster replicate $0; cluster replicas x;
		cluster slaves $0; cluster count-failure-reports x; cluster count-failure-reports $0; cluster failover; cluster failover x;
		cluster failover force x; cluster reset x; cluster reset soft x; cluster setslot 1 nothing; cluster setslot 1 node x;
		cluster setslot 1 migrating x; cluster setslot 1 importing x; cluster setslot 1 stable x; cluster setslot 1 stable;
		cluster setslot x stable; cluster saveconfig; cluster addslotsrange 0 8000 8002 8002; cluster addslots 1; cluster delslots 7;
		cluster setslot 1 importing x; cluster setslot 1 migrating x; cluster nodes; cluster slots; cluster shards; cluster info;
		get a; get b; mget b a; spublish b 1; publish a 1; replicaof no one; failover;
		config set cluster-allow-reads-when-down yes cluster-allow-pubsubshard-when-down no; get b; set b 1; spublish b 1;
		config set cluster-preferred-endpoint-type hostname; cluster slots; cluster shards;
		config set cluster-preferred-endpoint-type unknown-endpoint; cluster slots; hello 3; cluster slots; cluster shards; cluster nodes;
		cluster flushslots; cluster slots; cluster reset; cluster info`)
}

func TestMembersAnswerAsRedis(t *testing.T) {
	t.Parallel()
	start := func(kind harness.Kind) []*harness.Server {
		return harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, Kinds: []harness.Kind{kind}}).Nodes
	}
	// b is in slot 3300, c in 7365 and a in 15495.
	ours, theirs := start(harness.Shoal), start(harness.Redis)
	compare(t, ours, theirs, 0, `
		set b 1; get a; mget b c; mget b {b}x; mget a b; del a; watch a; spublish a 1; ssubscribe a; eval return(1) 1 a; eval return(1) 2 b c;
		multi; get b; get c; exec; multi; get a; exec; multi; set b 2; get b; exec;
		cluster countkeysinslot 3300; cluster getkeysinslot 3300 10; cluster getkeysinslot 3300 0; cluster flushslots; cluster reset;
		cluster set-config-epoch 4; cluster replicate $1; cluster replicate $2; cluster replicas $2; cluster addslots 15495;
		cluster setslot 3300 node $1; cluster setslot 3300 node $2; cluster setslot 3300 migrating $2; cluster setslot 3300 migrating $1;
		get b; get {b}x; mget b {b}x; mget {b}x {b}y; set {b}x 1; spublish {b}x 1; multi; get b; get {b}x; exec;
		cluster setslot 3300 stable; get {b}x; cluster setslot 15495 importing $1;
		get a; asking; set a 1; get a; asking; get a; asking; mget a {a}x; asking; mget {a}x {a}x; asking; multi; get a; get a; exec; get a;
		config set cluster-preferred-endpoint-type hostname; get a; config set cluster-preferred-endpoint-type unknown-endpoint; get a`)
	for _, nodes := range [][]*harness.Server{ours, theirs} {
		replicate(nodes[0], "b", "3", 1)
	}
	compare(t, ours, theirs, 2, `
		get b; readonly; get b; set b 1; get a; multi; get b; exec; multi; get b; set b 1; exec; readwrite; get b; spublish b 1; flushall;
		cluster forget $0; cluster setslot 1 stable; cluster addslots 1; readonly; reset; get b; cluster reset; dbsize; cluster slots`)
}

func TestScriptsReachOnlyLocalKeys(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2})
	client := c.Masters[0].Connect()
	client.Expect("+OK", "EVAL", "return redis.call('set', 'c', 1)", 1, "b")
	client.Expect("-ERR Script attempted to access a non local key in a cluster node...", "EVAL", "return redis.call('get', 'a')", 0)
}

func TestNodesConfGoesBothWays(t *testing.T) {
	t.Parallel()
	for _, kinds := range [][2]harness.Kind{{harness.Shoal, harness.Redis}, {harness.Redis, harness.Shoal}} {
		t.Run(string(kinds[0]), func(t *testing.T) {
			t.Parallel()
			c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, Kinds: kinds[:1], Args: []string{"--cluster-announce-hostname", "localhost"}})
			writer, peer := c.Masters[0], c.Masters[1].ID()
			if writer.Kind == harness.Shoal {
				writer.Must("CONFIG", "SET", "lossless", "yes") // adds variables of our own
			}
			writer.Must("CLUSTER", "SETSLOT", 1, "MIGRATING", peer)
			writer.Must("CLUSTER", "SETSLOT", 9000, "IMPORTING", peer)
			writer.Must("CLUSTER", "SAVECONFIG")
			id, want := writer.ID(), writer.Must("CLUSTER", "NODES").Text
			for _, node := range c.Nodes {
				node.Kill()
			}
			text, err := os.ReadFile(filepath.Join(writer.Dir, "nodes.conf"))
			reader := harness.NewServer(t, kinds[1], "--cluster-enabled", "yes")
			if err != nil || os.WriteFile(filepath.Join(reader.Dir, "nodes.conf"), text, 0o600) != nil {
				t.Fatal("cannot copy nodes.conf", err)
			}
			reader.Start()
			for line := range strings.Lines(want) {
				fields := strings.Fields(line)
				got := lineOf(reader, fields[0])
				if got == nil || fmt.Sprint(got[2:4], got[6], got[8:]) != fmt.Sprint(fields[2:4], fields[6], fields[8:]) || (fields[0] != id && got[1] != fields[1]) {
					t.Errorf("%q was loaded as %v", line, got)
				}
			}
		})
	}
}

func TestNodeRefusesToStartOnABadOrSharedNodesConf(t *testing.T) {
	t.Parallel()
	first := startLone(t, harness.Shoal)
	path := filepath.Join(first.Dir, "nodes.conf")
	second := harness.NewServer(t, harness.Shoal, "--cluster-enabled", "yes", "--cluster-config-file", path)
	expectRefusal := func(reason string) {
		t.Helper()
		second.Process.Start()
		if second.Wait() == 0 || !strings.Contains(second.Log(), reason) {
			t.Errorf("the node did not refuse with %q:\n%s", reason, second.Log())
		}
	}
	expectRefusal("in use by another process")
	first.Kill()
	if err := os.WriteFile(path, []byte("half a line"), 0o600); err != nil {
		t.Fatal(err)
	}
	expectRefusal("nodes.conf: line 1")
}
