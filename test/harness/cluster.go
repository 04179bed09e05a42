package harness

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
)

// repeatAfter is when a request that a node may have let lapse is made again. A manual failover lapses after 5 s.
const repeatAfter = 6 * time.Second

// ClusterOptions describe a cluster. The zero value is three of our masters.
type ClusterOptions struct {
	// Shards is the number of masters, 3 if zero. They share the slots evenly, in order.
	Shards int
	// Replicas is the number of replicas of each master.
	Replicas int
	// Kinds are dealt to the nodes in turn, masters first. Empty means Shoal.
	Kinds []Kind
	// NodeTimeout is cluster-node-timeout. The default, 15 s, lets no node of a
	// loaded machine be taken for dead; tests of failover shorten it.
	NodeTimeout time.Duration
	// Args go to every node.
	Args []string
	// TLS, if set, has every node speak only TLS, to clients and to each other.
	TLS *TLS
}

// Cluster is a formed cluster. Its fields tell the roles that the nodes started
// with; Owner asks for the present ones.
type Cluster struct {
	// Nodes are the masters, then the replicas, then any added later.
	Nodes   []*Server
	Masters []*Server
	// Replicas[i] are those of Masters[i].
	Replicas [][]*Server

	t       testing.TB
	options ClusterOptions
}

// StartCluster starts a cluster, and waits until every node knows every role
// and slot and every replica is in sync.
func StartCluster(t testing.TB, options ClusterOptions) *Cluster {
	t.Helper()
	options.Shards = cmp.Or(options.Shards, 3)
	if len(options.Kinds) == 0 {
		options.Kinds = []Kind{Shoal}
	}
	c := &Cluster{t: t, options: options, Replicas: make([][]*Server, options.Shards)}
	for i := range options.Shards * (1 + options.Replicas) {
		node := c.newNode(options.Kinds[i%len(options.Kinds)])
		node.Process.Start()
		c.Nodes = append(c.Nodes, node)
	}
	c.Masters = slices.Clone(c.Nodes[:options.Shards])
	for i, node := range c.Nodes {
		node.WaitReady()
		node.Must("CLUSTER", "SET-CONFIG-EPOCH", i+1)
		if i < options.Shards {
			node.Must("CLUSTER", "ADDSLOTSRANGE", c.Slots(i).First, c.Slots(i).Last)
		}
	}
	for i, node := range c.Nodes {
		meet(node, c.Nodes[:i])
	}
	c.awaitRoles(0)
	for i, replica := range c.Nodes[options.Shards:] {
		shard := i % options.Shards
		c.Replicas[shard] = append(c.Replicas[shard], replica)
		replica.Must("CLUSTER", "REPLICATE", c.Masters[shard].ID())
	}
	for _, replica := range c.Nodes[options.Shards:] {
		replica.AwaitInfo("master_link_status", "up")
		// Meeting again spreads the new role now, not at the next routine ping.
		meet(replica, c.Nodes)
	}
	c.awaitRoles(options.Shards * options.Replicas)
	for _, node := range c.Nodes {
		// Without cluster-require-full-coverage, the state alone does not show that.
		node.AwaitClusterInfo("cluster_slots_assigned", strconv.Itoa(slot.Count))
		node.AwaitClusterInfo("cluster_state", "ok")
	}
	return c
}

// StartSpare starts an empty node with the cluster's settings. It has not met
// the cluster, but is in Nodes, so that Owner finds it once it has slots.
func (c *Cluster) StartSpare(kind Kind, args ...string) *Server {
	c.t.Helper()
	node := c.newNode(kind, args...)
	node.Start()
	c.Nodes = append(c.Nodes, node)
	return node
}

// AddNode starts an empty master and waits until it and all the others, which
// must be running, know each other.
func (c *Cluster) AddNode(kind Kind, args ...string) *Server {
	c.t.Helper()
	node := c.StartSpare(kind, args...)
	meet(node, c.Nodes)
	c.awaitRoles(-1)
	node.AwaitClusterInfo("cluster_state", "ok")
	return node
}

// Slots returns the slots that a shard started with.
func (c *Cluster) Slots(shard int) slot.Range {
	shards := c.options.Shards
	return slot.Range{First: shard * slot.Count / shards, Last: (shard+1)*slot.Count/shards - 1}
}

// Key returns a key that starts with prefix and lies in the slots that a shard started with.
func (c *Cluster) Key(shard int, prefix string) string { return KeyIn(c.Slots(shard), prefix) }

// KeyIn returns a key that starts with prefix, which must have no hash tag, and lies in slots.
func KeyIn(slots slot.Range, prefix string) string {
	for i := 0; ; i++ {
		key := prefix + ":" + strconv.Itoa(i)
		if number := slot.Of([]byte(key)); number >= slots.First && number <= slots.Last {
			return key
		}
	}
}

// Owner waits until exactly one node that is running and not frozen claims the
// slot of key, and returns it.
func (c *Cluster) Owner(key string) *Server {
	c.t.Helper()
	number := slot.Of([]byte(key))
	var owners []*Server
	Until(c.t, fmt.Sprintf("one node claims slot %d", number), func() bool {
		owners = slices.DeleteFunc(slices.Clone(c.Nodes), func(node *Server) bool {
			return !node.Running() || node.frozen() || !node.claims(number)
		})
		return len(owners) == 1
	})
	return owners[0]
}

// Addrs returns the address of every node.
func (c *Cluster) Addrs() []string {
	addresses := make([]string, len(c.Nodes))
	for i, node := range c.Nodes {
		addresses[i] = node.Addr
	}
	return addresses
}

// ID returns the node's cluster id.
func (s *Server) ID() string {
	s.t.Helper()
	return s.Must("CLUSTER", "MYID").Text
}

// Promote makes a cluster's replica its shard's master, with CLUSTER FAILOVER.
func (s *Server) Promote() {
	s.t.Helper()
	s.AwaitInfo("master_link_status", "up")
	var asked time.Time
	Until(s.t, s.Name+" is a master", func() bool {
		// An attempt lapses on a slow machine, or if the voters have yet to hear of the replica.
		if time.Since(asked) > repeatAfter {
			_, _ = s.TryDo("CLUSTER", "FAILOVER") // refused if the last attempt has just succeeded
			asked = time.Now()
		}
		return s.Info("replication")["role"] == "master"
	})
}

func (s *Server) claims(number int) bool {
	reply, _ := s.TryDo("CLUSTER", "SLOTS") // a node that does not answer claims nothing
	return slices.ContainsFunc(reply.Elements, func(entry resp.Value) bool {
		first, last, master := entry.Elements[0].Int, entry.Elements[1].Int, entry.Elements[2]
		return first <= int64(number) && int64(number) <= last && master.Elements[1].Int == int64(s.Port)
	})
}

func (c *Cluster) newNode(kind Kind, args ...string) *Server {
	c.t.Helper()
	timeout := cmp.Or(c.options.NodeTimeout, 15*time.Second)
	common := []string{"--cluster-enabled", "yes", "--cluster-node-timeout", fmt.Sprint(timeout.Milliseconds())}
	args = slices.Concat(common, c.options.Args, args)
	if c.options.TLS != nil {
		return c.options.TLS.NewServer(c.t, kind, args...)
	}
	return NewServer(c.t, kind, args...)
}

func meet(node *Server, others []*Server) {
	node.t.Helper()
	for _, other := range others {
		if other != node {
			node.Must("CLUSTER", "MEET", "127.0.0.1", other.Port)
		}
	}
}

// awaitRoles waits until every node is connected to all the others and, unless
// replicas is negative, takes that many of them for replicas.
func (c *Cluster) awaitRoles(replicas int) {
	c.t.Helper()
	for _, node := range c.Nodes {
		met := time.Now()
		Eventually(c.t, func() error {
			table := node.Must("CLUSTER", "NODES").Text
			// A handshake that outlasts the node timeout is dropped, and nothing repeats it.
			if time.Since(met) > repeatAfter && strings.Count(table, "\n") < len(c.Nodes) {
				meet(node, c.Nodes)
				met = time.Now()
			}
			if strings.Count(table, " connected") != len(c.Nodes) || strings.Contains(table, "handshake") ||
				replicas >= 0 && strings.Count(table, "slave") != replicas {
				return fmt.Errorf("the cluster has not formed; %s sees:\n%s", node.Name, table)
			}
			return nil
		})
	}
}
