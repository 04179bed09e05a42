package harness

import (
	"errors"
	"os"
	"testing"
	"time"
)

func TestPortsAreNotGivenTwice(t *testing.T) {
	seen := map[int]bool{}
	for range 100 {
		first := FreePorts(t, 3)
		for port := first; port < first+3; port++ {
			if seen[port] {
				t.Fatalf("port %d was given twice", port)
			}
			seen[port] = true
		}
	}
}

func TestProcessControl(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	client := server.Connect()
	client.Pipeline(2500, func(i int) []any { return []any{"SET", i, []byte("value")} })
	client.Expect("+OK", "SAVE")
	if rss := server.RSS(); rss < 1<<20 || rss > 1<<30 {
		t.Errorf("RSS is %d", rss)
	}

	server.Freeze()
	client.Send("PING")
	expectSilence(t, client)
	server.Thaw()
	client.ExpectNext("+PONG")

	server.Restart()
	client.ExpectClosed()
	server.Connect().Expect("2500", "DBSIZE")
	if code := server.Stop(); code != 0 || server.Running() {
		t.Errorf("after Stop: exit code %d, running %v", code, server.Running())
	}
}

func TestRelay(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	relay := StartRelay(t, server.Addr)
	client := Connect(t, relay.Addr)

	relay.StallAfter(FromTarget, len(":1\r\n"))
	client.Expect("1", "INCR", "n")
	client.Send("INCR", "n")
	server.Connect().Await(`"2"`, "GET", "n")
	expectSilence(t, client)
	relay.Heal()
	client.ExpectNext("2")

	relay.Cut()
	client.ExpectClosed()
	Connect(t, relay.Addr).ExpectClosed()
	relay.Heal()
	Connect(t, relay.Addr).Expect("+PO...", "PING")
}

func TestClusterOfStockNodes(t *testing.T) {
	t.Parallel()
	cluster := StartCluster(t, ClusterOptions{Shards: 2, Replicas: 1, Kinds: []Kind{Redis}})
	for shard, master := range cluster.Masters {
		key := cluster.Key(shard, "key")
		if owner := cluster.Owner(key); owner != master {
			t.Errorf("%s is on %s, want %s", key, owner.Name, master.Name)
		}
		master.Must("SET", key, "value")
		cluster.Replicas[shard][0].Connect().Await("1", "DBSIZE")
	}
	cluster.AddNode(Redis).AwaitClusterInfo("cluster_known_nodes", "5")
}

func TestEtcdRestarts(t *testing.T) {
	t.Parallel()
	etcd := StartEtcd(t)
	first := etcd.PID()
	etcd.Restart()
	if !etcd.Running() || etcd.PID() == first {
		t.Error("etcd was not restarted")
	}
}

func expectSilence(t *testing.T, client *Client) {
	t.Helper()
	client.Timeout = 50 * time.Millisecond
	if reply, err := client.TryReceive(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v, %v; want no reply", reply, err)
	}
	client.Timeout = Timeout
}
