package cluster

import (
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"shoal/test/harness"
)

func redisCLI(t *testing.T, want string, args ...string) {
	t.Helper()
	if output, code := harness.Run(t, harness.Require(t, "redis-cli"), args...); code != 0 || !strings.Contains(output, want) {
		t.Fatalf("redis-cli %v exited with %d, or without %q:\n%s", args, code, want, output)
	}
}

func TestRedisCLIAndGoRedisUseOurCluster(t *testing.T) {
	t.Parallel()
	var nodes []*harness.Server
	create := []string{"--cluster", "create"}
	for range 6 {
		node := startLone(t, harness.Shoal)
		nodes, create = append(nodes, node), append(create, node.Addr)
	}
	redisCLI(t, "All 16384 slots covered", append(create, "--cluster-replicas", "1", "--cluster-yes")...)
	for _, node := range nodes {
		node.AwaitClusterInfo("cluster_state", "ok")
	}
	redisCLI(t, "All nodes agree about slots configuration", "--cluster", "check", nodes[5].Addr)
	for _, key := range []string{"a", "b", "c"} {
		redisCLI(t, "OK", "-c", "-p", fmt.Sprint(nodes[0].Port), "SET", key, "from redis-cli")
	}

	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{nodes[3].Addr}})
	defer client.Close()
	if got, err := client.Get(t.Context(), "a").Result(); err != nil || got != "from redis-cli" {
		t.Fatalf("GET gave %q, %v", got, err)
	}
	pipeline := client.Pipeline()
	for i := range 500 {
		pipeline.Set(t.Context(), fmt.Sprint("key", i), i, 0)
	}
	if _, err := pipeline.Exec(t.Context()); err != nil {
		t.Fatal(err)
	}
	if size, err := client.DBSize(t.Context()).Result(); err != nil || size != 503 {
		t.Errorf("DBSIZE gave %d, %v", size, err)
	}
}

func TestForgottenNodeStaysOutAndCanBeMetAgain(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2})
	spare := c.AddNode(harness.Shoal)
	oldID := spare.ID()
	redisCLI(t, "", "--cluster", "del-node", c.Masters[0].Addr, oldID)
	for _, master := range c.Masters {
		master.AwaitClusterInfo("cluster_known_nodes", "2")
	}
	spare.Must("CLUSTER", "RESET", "HARD")
	if spare.ID() == oldID {
		t.Error("a hard reset kept the ID")
	}
	spare.Must("CLUSTER", "MEET", "127.0.0.1", c.Masters[0].Port)
	awaitFlag(t, c.Masters[1], spare.ID(), "master")
}

func TestNodesFindEachOtherByNameAfterEveryAddressChanges(t *testing.T) {
	t.Parallel()
	// The nodes listen on 127.0.0.1 but have stored another address for each other, where nothing listens.
	c := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, Args: []string{"--cluster-announce-hostname", "localhost", "--appendonly", "yes"}})
	replicate(c.Masters[0], "b", "kept", 1)
	for _, node := range c.Nodes {
		node.Must("CLUSTER", "SAVECONFIG")
	}
	for _, node := range c.Nodes {
		node.Kill()
	}
	for _, node := range c.Nodes {
		rewriteNodesConf(t, node, "127.0.0.1:", "127.0.0.9:")
		node.Start()
	}
	for _, node := range c.Nodes {
		node.AwaitClusterInfo("cluster_state", "ok")
	}
	c.Masters[1].Connect().Await(redirection("MOVED", "b", c.Masters[0]), "GET", "b")
	c.Masters[0].Connect().Expect(`"kept"`, "GET", "b")
	awaitFollows(c.Replicas[0][0], c.Masters[0])
}
