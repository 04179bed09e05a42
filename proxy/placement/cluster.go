package placement

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/slot"
	"shoal/internal/topology"
	"shoal/proxy/upstream"
)

const (
	// doubtInterval is how often the nodes are asked about a doubted node,
	// and doubtTime how long one doubt keeps that up.
	doubtInterval = 20 * time.Millisecond
	doubtTime     = 150 * time.Millisecond
	// routineInterval is how often some node is asked when nothing is in doubt.
	routineInterval = time.Second
	askTimeout      = time.Second
	// overruleTime is how long every report must look older than the layout
	// before one is believed anyway, as after a cluster is rebuilt from nothing.
	overruleTime = 5 * time.Second
)

// Cluster is the Rule for a Redis Cluster.
//
// It has two kinds of report: the table that a dashboard publishes in etcd, and
// the CLUSTER NODES of any node. Either replaces the layout unless it would take
// a slot back to an older epoch or leave it without an owner. So the proxy
// follows failovers and migrations with etcd and the dashboards down. A report
// that names no known node is from another cluster's node at a reused address,
// and is ignored.
//
// Nodes are asked side by side, with one question outstanding for each, so a
// frozen node delays nothing. A doubted master's replicas are always among
// those asked, because the winner of an election is the first to know.
type Cluster struct {
	store     *topology.Store
	nodes     *upstream.Client
	layout    atomic.Pointer[Layout]
	published atomic.Int64
	doubted   chan struct{}

	mutex  sync.Mutex
	doubts map[string]time.Time // until when, by address
}

// NewCluster returns the rule for the cluster whose table is in store.
func NewCluster(store *topology.Store, nodes *upstream.Client) *Cluster {
	cluster := &Cluster{store: store, nodes: nodes, doubted: make(chan struct{}, 1), doubts: map[string]time.Time{}}
	cluster.layout.Store(&Layout{Table: &topology.Table{}, SlotOf: slot.Of})
	return cluster
}

// Layout implements Rule.
func (c *Cluster) Layout() *Layout { return c.layout.Load() }

// PublishedVersion returns the version of the last table seen in etcd.
func (c *Cluster) PublishedVersion() int64 { return c.published.Load() }

// Doubt implements Rule.
func (c *Cluster) Doubt(address string) {
	c.mutex.Lock()
	_, known := c.doubts[address]
	c.doubts[address] = time.Now().Add(doubtTime)
	c.mutex.Unlock()
	if !known {
		select {
		case c.doubted <- struct{}{}:
		default:
		}
	}
}

// report is one source's view. table is nil if a node did not answer.
type report struct {
	from  string // a node's address, or empty for etcd
	table *topology.Table
}

// Run implements Rule.
func (c *Cluster) Run(ctx context.Context, changed func(*Layout)) {
	var running sync.WaitGroup
	defer running.Wait()
	reports := make(chan report)
	deliver := func(r report) {
		select {
		case reports <- r:
		case <-ctx.Done():
		}
	}
	running.Go(func() { c.store.WatchTable(ctx, func(table *topology.Table) { deliver(report{table: table}) }) })

	judge := judge{published: &topology.Table{}}
	asking := map[string]bool{}
	timer := time.NewTimer(routineInterval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case r := <-reports:
			delete(asking, r.from)
			if r.from == "" {
				c.published.Store(r.table.Version)
			}
			if table := judge.weigh(c.Layout().Table, r, time.Now()); table != nil {
				slog.Debug("took up a new slot table", "from", r.from, "shards", len(table.Shards))
				c.layout.Store(&Layout{Table: table, SlotOf: slot.Of})
				changed(c.Layout())
			}
			continue
		case <-c.doubted:
		case <-timer.C:
		}
		doubts := c.currentDoubts()
		for _, address := range witnesses(c.Layout().Table, judge.published, doubts) {
			if !asking[address] {
				asking[address] = true
				running.Go(func() { deliver(report{address, c.ask(ctx, address)}) })
			}
		}
		if timer.Reset(routineInterval); len(doubts) > 0 {
			timer.Reset(doubtInterval)
		}
	}
}

func (c *Cluster) currentDoubts() (addresses []string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for address, until := range c.doubts {
		if time.Now().After(until) {
			delete(c.doubts, address)
		} else {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

// witnesses picks the nodes to ask: the shards of the doubted nodes, and one
// node at random, which may be one that only the published table names.
func witnesses(current, published *topology.Table, doubts []string) (addresses []string) {
	for _, shard := range current.Shards {
		members := append([]topology.Node{shard.Master}, shard.Replicas...)
		if slices.ContainsFunc(members, func(node topology.Node) bool { return slices.Contains(doubts, node.Addr) }) {
			for _, node := range members {
				if !node.Failed && node.Addr != "" {
					addresses = append(addresses, node.Addr)
				}
			}
		}
	}
	nodes := current.Nodes()
	candidates := slices.DeleteFunc(slices.Clone(nodes), func(node topology.Node) bool { return node.Failed })
	for _, node := range published.Nodes() {
		if !slices.ContainsFunc(nodes, func(known topology.Node) bool { return known.Addr == node.Addr }) {
			candidates = append(candidates, node)
		}
	}
	if len(candidates) == 0 {
		candidates = nodes
	}
	if len(candidates) > 0 {
		if address := candidates[rand.N(len(candidates))].Addr; address != "" {
			addresses = append(addresses, address)
		}
	}
	return addresses
}

func (c *Cluster) ask(ctx context.Context, address string) *topology.Table {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	reply, err := c.nodes.Do(ctx, address, "CLUSTER", "NODES")
	if err != nil || reply.Err() != nil {
		return nil
	}
	table, err := topology.FromClusterNodes(reply.Text, address)
	if err != nil {
		slog.Warn("cannot read a node's CLUSTER NODES", "node", address, "error", err)
		return nil
	}
	return table
}

// judge decides which reports to believe.
type judge struct {
	published *topology.Table
	// olderSince is when the present run of older-looking reports began.
	olderSince time.Time
}

// weigh returns the table that should replace current, or nil.
func (j *judge) weigh(current *topology.Table, r report, now time.Time) *topology.Table {
	if r.from == "" {
		j.published = r.table
	} else if r.table != nil {
		// The layout counts too, because the published table goes stale while the dashboards are down.
		if !shareANode(r.table, j.published) && !shareANode(r.table, current) {
			return nil
		}
		copyZones(r.table, j.published)
	}
	if r.table == nil || assigned(r.table) == 0 {
		return nil
	}
	if reflect.DeepEqual(r.table.Shards, current.Shards) {
		j.olderSince = time.Time{}
		return nil
	}
	if assigned(r.table) < assigned(current) || len(r.table.OlderSlots(current)) > 0 {
		if j.olderSince.IsZero() {
			j.olderSince = now
		}
		if now.Sub(j.olderSince) < overruleTime {
			return nil
		}
	}
	j.olderSince = time.Time{}
	return r.table
}

// shareANode reports whether two tables are of one cluster.
func shareANode(a, b *topology.Table) bool {
	ids := map[string]bool{}
	for _, node := range a.Nodes() {
		ids[node.ID] = true
	}
	return slices.ContainsFunc(b.Nodes(), func(node topology.Node) bool { return ids[node.ID] })
}

// copyZones fills in what CLUSTER NODES does not say.
func copyZones(table, published *topology.Table) {
	zones := map[string]string{}
	for _, node := range published.Nodes() {
		zones[node.ID] = node.Zone
	}
	for index := range table.Shards {
		shard := &table.Shards[index]
		shard.Master.Zone = zones[shard.Master.ID]
		for replica := range shard.Replicas {
			shard.Replicas[replica].Zone = zones[shard.Replicas[replica].ID]
		}
	}
}
