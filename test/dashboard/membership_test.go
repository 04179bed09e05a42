package dashboard_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"shoal/dashboard/api"
	"shoal/internal/slot"
	"shoal/test/harness"
)

func TestCreatesAClusterWithPasswordsAndZones(t *testing.T) {
	t.Parallel()
	var addresses []string
	for _, zone := range []string{"east", "east", "east", "west", "west", "west"} {
		node := harness.StartNode(t, "--cluster-enabled", "yes", "--masterauth", "secret", "--zone", zone)
		node.Must("CONFIG", "SET", "requirepass", "secret")
		addresses = append(addresses, node.Addr)
	}
	dashboard := startConsole(t, "--node-password", "secret")
	mustContain(t, dashboard.ctl(4, "check"), "no cluster yet")
	mustContain(t, dashboard.ctl(3, "create --replicas 3 "+strings.Join(addresses, " ")), "multiple of 4")
	dashboard.ctl(0, "create --replicas 1 "+strings.Join(addresses, " "))
	mustContain(t, dashboard.ctl(0, "check --within 50s"), "by 3 shards on 6 nodes")
	mustContain(t, dashboard.ctl(0, "status"), "0-5460 (5,461)", "replica", addresses[5])
	for _, shard := range dashboard.awaitHealthy().Shards {
		if shard.Master.Zone == shard.Replicas[0].Zone {
			t.Errorf("a replica is in its master's zone: %+v", shard)
		}
	}

	// Keys move with the password too: streamed, and then the classic way to a stock node.
	guest := harness.StartRedis(t, "--cluster-enabled", "yes")
	guest.Must("CONFIG", "SET", "requirepass", "secret")
	dashboard.ctl(0, "add-shard "+guest.Addr)
	login := func(address string) *harness.Client {
		client := harness.Connect(t, address)
		client.Must("AUTH", "secret")
		return client
	}
	shards, travelling := dashboard.awaitHealthy().Shards, harness.KeyIn(slot.Range{First: 0, Last: 9}, "travelling")
	login(shards[0].Master.Addr).Must("SET", travelling, "here")
	for _, next := range []string{shards[1].Master.Addr, guest.Addr} {
		dashboard.ctl(0, "move-slots --yes --wait 0-9 "+next)
		login(next).Await(`"here"`, "GET", travelling)
	}
}

func TestAddsRemovesAndReplacesNodes(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: mixed, NodeTimeout: 3 * time.Second})
	data := fill(t, cluster, 300)
	first, second := cluster.StartSpare(harness.Shoal), cluster.StartSpare(harness.Shoal)
	dashboard.ctl(0, "add-replica --shard "+cluster.Masters[1].Addr+" "+first.Addr)
	dashboard.ctl(0, "add-replica "+second.Addr)
	mustContain(t, dashboard.ctl(0, "remove-replica --yes "+second.Addr), "without a replica")
	second.Connect().Expect("0", "DBSIZE")

	cluster.Masters[1].Kill()
	dashboard.await("the replica has taken over", func(seen api.Cluster) bool { return seen.Shards[1].Master.Addr == first.Addr })
	dashboard.ctl(0, "replace-node --yes --shard "+first.Addr+" "+cluster.Masters[1].Addr)
	if shard := dashboard.awaitHealthy().Shards[1]; len(shard.Replicas) != 1 || shard.Replicas[0].Addr != second.Addr {
		t.Fatalf("the spare is not in the dead node's place: %+v", shard)
	}
	data.verify(dashboard, 0)

	second.Kill()
	dashboard.ctl(0, "forget-node --yes "+second.Addr)
	cluster.Masters[0].AwaitClusterInfo("cluster_known_nodes", "3")

	// A master with no replica can only be replaced by giving its data up.
	lost, heir := cluster.Masters[2], cluster.StartSpare(harness.Shoal)
	lost.Kill()
	mustContain(t, dashboard.ctl(4, "check"), "not served")
	mustContain(t, dashboard.ctl(3, "replace-node --yes "+lost.Addr+" "+heir.Addr), "would be lost", "--force")
	dashboard.ctl(0, "replace-node --yes --force "+lost.Addr+" "+heir.Addr)
	dashboard.awaitHealthy()
	awaitPublished(t, dashboard.Etcd, slot.Count-1, heir.Addr)
}

func TestRepairsOpenAndUnownedSlots(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: mixed})
	a, b, c := cluster.Masters[0], cluster.Masters[1], cluster.Masters[2]
	slotOf := func(key string) int { return slot.Of([]byte(key)) }

	// A migration that stopped half way.
	halfway := "{" + cluster.Key(0, "halfway") + "}"
	a.Must("MSET", halfway+"sent", 1, halfway+"left", 2)
	b.Must("CLUSTER", "SETSLOT", slotOf(halfway), "IMPORTING", a.ID())
	a.Must("CLUSTER", "SETSLOT", slotOf(halfway), "MIGRATING", b.ID())
	a.Must("MIGRATE", "127.0.0.1", b.Port, halfway+"sent", 0, 30000)

	// An import of which the owner knows nothing, with a stray key and an outdated copy.
	stray := "{" + cluster.Key(1, "stray") + "}"
	b.Must("SET", stray+"both", "current")
	importer := c.Connect()
	importer.Must("CLUSTER", "SETSLOT", slotOf(stray), "IMPORTING", b.ID())
	for _, name := range []string{"both", "only"} {
		importer.Must("ASKING")
		importer.Must("SET", stray+name, "strayed")
	}

	// A slot that its owner dropped, with a key still in it.
	dropped := cluster.Key(2, "dropped")
	c.Must("SET", dropped, 3)
	c.Must("CLUSTER", "DELSLOTS", slotOf(dropped))

	mustContain(t, dashboard.ctl(4, "check"), "unfinished migration", "No shard owns", "shoal ctl repair")
	dashboard.ctl(0, "repair --yes")
	dashboard.awaitHealthy()
	b.Connect().Expect(`["1" "2"]`, "MGET", halfway+"sent", halfway+"left")
	b.Connect().Expect(`["current" "strayed"]`, "MGET", stray+"both", stray+"only")
	importer.Expect(`"3"`, "GET", dropped)
	importer.Expect("1", "DBSIZE")
}

func TestRepairCollectsKeysFromTheReplicaOfADeadTarget(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Replicas: 1, Kinds: kinds, NodeTimeout: 2 * time.Second})
		source, target, heir := cluster.Masters[2], cluster.Masters[1], cluster.Replicas[1][0]
		tag := "{" + cluster.Key(2, "halfway") + "}"
		source.Must("MSET", tag+"sent", 1, tag+"left", 2)
		target.Must("CLUSTER", "SETSLOT", slot.Of([]byte(tag)), "IMPORTING", source.ID())
		source.Must("CLUSTER", "SETSLOT", slot.Of([]byte(tag)), "MIGRATING", target.ID())
		source.Must("MIGRATE", "127.0.0.1", target.Port, tag+"sent", 0, 30000)
		heir.Connect().Await("1", "DBSIZE")
		target.Kill()
		awaitPublished(t, dashboard.Etcd, cluster.Slots(1).First, heir.Addr)

		dashboard.ctl(0, "repair --yes --force")
		source.Connect().Await(`["1" "2"]`, "MGET", tag+"sent", tag+"left")
		heir.Connect().Expect("0", "DBSIZE")
	})
}

func TestReplacingADeadSourceKeepsTheKeysThatItSent(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: kinds, NodeTimeout: 2 * time.Second})
		source, target, spare, key := cluster.Masters[2], cluster.Masters[1], cluster.StartSpare(kinds[0]), cluster.Key(2, "sent")
		source.Must("SET", key, 1)
		target.Must("CLUSTER", "SETSLOT", slot.Of([]byte(key)), "IMPORTING", source.ID())
		source.Must("CLUSTER", "SETSLOT", slot.Of([]byte(key)), "MIGRATING", target.ID())
		source.Must("MIGRATE", "127.0.0.1", target.Port, key, 0, 30000)
		source.Kill()
		dashboard.awaitProblem("master-down")
		dashboard.ctl(0, "replace-node --yes --force "+source.Addr+" "+spare.Addr)
		dashboard.awaitHealthy()
		target.Connect().Expect(`"1"`, "GET", key)
	})
}

func TestALoadingMasterIsNotTakenForDead(t *testing.T) {
	t.Parallel()
	// Each key takes 50 ms to load, and the node answers between keys.
	slow := []string{"--key-load-delay", "50000", "--loading-process-events-interval-bytes", "1024", "--rdbcompression", "no"}
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: stock, Args: slow})
	master, tag := cluster.Masters[1], "{"+cluster.Key(1, "k")+"}"
	master.Connect().Pipeline(2000, func(index int) []any { return []any{"SET", fmt.Sprint(tag, index), strings.Repeat("x", 1024)} })
	master.Must("SAVE")
	master.Kill()
	master.Process.Start()
	defer master.Kill()
	dashboard.awaitProblem("master-loading")
	mustContain(t, dashboard.ctl(3, "replace-node --yes --force "+master.Addr), "is not dead")
}
