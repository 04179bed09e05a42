package cluster

import (
	"fmt"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestMultiSlotConnections(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2})
	client := c.Masters[0].Connect()
	client.Expect("+OK", "SHOAL", "MULTISLOT")
	client.Expect("+OK", "MSET", "b", 1, "c", 2)
	client.Expect(redirection("MOVED", "a", c.Masters[1]), "MSET", "b", 3, "a", 3)
	client.Must("CLUSTER", "SETSLOT", slotOf("b"), "MIGRATING", c.Masters[1].ID())
	client.Expect(`["1" "2"]`, "MGET", "b", "c")
	client.Expect("-TRYAGAIN...", "MGET", "{b}gone", "c")
}

func TestScanWalksFromNodeToNode(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2})
	c.Masters[0].Must("SET", "b", 1)
	c.Masters[1].Must("SET", "a", 1)
	first, boundary := c.Masters[0].Connect(), int64(c.Slots(1).First)<<39
	first.Expect(fmt.Sprintf(`["%d" ["b"]]`, boundary), "SHOAL", "SCAN", 0, "COUNT", 100000)
	first.Expect(fmt.Sprintf("-MOVED %d %s", c.Slots(1).First, c.Masters[1].Addr), "SHOAL", "SCAN", boundary)
	c.Masters[1].Connect().Expect(`["0" ["a"]]`, "SHOAL", "SCAN", boundary, "COUNT", 100000)
}

func TestLosingASlotDropsItsKeysAndRedirectsItsClients(t *testing.T) {
	t.Parallel()
	kinds := []harness.Kind{harness.Shoal, harness.Shoal, harness.Redis, harness.Shoal}
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, Kinds: kinds, Args: []string{"--appendonly", "yes"}})
	loser, winner, stockReplica := c.Masters[0], c.Masters[1], c.Replicas[0][0]
	loser.Connect().Pipeline(3000, func(i int) []any { return []any{"SET", fmt.Sprint("{b}", i), i} })
	replicate(loser, "c", "kept", 1)
	blocked, subscriber := loser.Connect(), loser.Connect()
	blocked.Send("BLPOP", "b", 0)
	subscriber.Expect(`["ssubscribe" "b" 1]`, "SSUBSCRIBE", "b")
	loser.AwaitInfo("blocked_clients", "1")

	winner.Must("CLUSTER", "SETSLOT", slotOf("b"), "IMPORTING", loser.ID())
	winner.Must("CLUSTER", "SETSLOT", slotOf("b"), "NODE", winner.ID())
	blocked.ExpectNext(redirection("MOVED", "b", winner))
	subscriber.ExpectNext(`["sunsubscribe" "b" 0]`)
	loser.Connect().Expect("1", "DBSIZE")
	stockReplica.Connect().Await("1", "DBSIZE")

	loser.Must("CLUSTER", "SETSLOT", slotOf("b"), "IMPORTING", winner.ID())
	loser.Must("CLUSTER", "SETSLOT", slotOf("b"), "NODE", loser.ID())
	loser.Stop()
	loser.Start()
	loser.Connect().Await("nil", "GET", "{b}1")
}

func TestKeyByKeyMigrationDoesNotStrandOtherDatabases(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2})
	client, target := c.Masters[0].Connect(), c.Masters[1].ID()
	client.Must("SELECT", 5)
	client.Must("SET", "b", 1)
	c.Masters[0].Connect().Expect("-ERR The slot has keys outside database 0...", "CLUSTER", "SETSLOT", slotOf("b"), "MIGRATING", target)
	client.Expect("+OK", "CLUSTER", "SETSLOT", slotOf("b"), "MIGRATING", target)
	c.Masters[0].Connect().Expect("-ERR Can't assign hashslot...", "CLUSTER", "SETSLOT", slotOf("b"), "NODE", target)
}

func TestPublicationsCrossTheBus(t *testing.T) {
	t.Parallel()
	kinds := []harness.Kind{harness.Shoal, harness.Redis, harness.Redis, harness.Shoal}
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, Kinds: kinds})
	var subscribers []*harness.Client
	for _, node := range c.Nodes {
		subscriber := node.Connect()
		subscriber.Must("SUBSCRIBE", "news")
		subscribers = append(subscribers, subscriber)
	}
	for i, node := range c.Nodes {
		payload := strings.Repeat(fmt.Sprint(i), 1+i*200_000)
		node.Connect().Expect("1", "PUBLISH", "news", payload)
		for _, subscriber := range subscribers {
			if got := subscriber.Receive().Elements[2].Text; got != payload {
				t.Fatalf("received %d bytes for the %d of message %d", len(got), len(payload), i)
			}
		}
	}
	for shard, master := range c.Masters {
		channel, replica := c.Key(shard, "channel"), c.Replicas[shard][0]
		for _, pair := range [][2]*harness.Server{{master, replica}, {replica, master}} {
			subscriber := pair[0].Connect()
			subscriber.Must("SSUBSCRIBE", channel)
			pair[1].Must("SPUBLISH", channel, pair[1].Addr)
			subscriber.ExpectNext(fmt.Sprintf(`["smessage" %q %q]`, channel, pair[1].Addr))
		}
	}
}

func TestLinkToAPeerThatStopsReadingIsDropped(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Args: []string{"--cluster-link-sendbuf-limit", "1mb"}})
	c.Masters[1].Freeze()
	payload := strings.Repeat("x", 1<<20)
	c.Masters[0].Connect().Pipeline(40, func(int) []any { return []any{"PUBLISH", "news", payload} })
	if harness.Fields(c.Masters[0].Must("CLUSTER", "INFO").Text)["total_cluster_links_buffer_limit_exceeded"] == "0" {
		t.Error("the link's queue grew past its limit")
	}
}
