// Package observer finds out what the cluster looks like by asking its nodes, and says what is wrong with it.
// It only reads: it changes no node and writes nothing to etcd. Every dashboard runs one, leading or not.
package observer

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/internal/topology"
)

const (
	// Each node's report lists every node, so the pause between looks grows with the cluster.
	minimumInterval = 500 * time.Millisecond
	intervalPerNode = 10 * time.Millisecond
	// failedNodeTimeout is all that a node gets while the cluster says that it is down, so that a dead machine
	// does not slow every look.
	failedNodeTimeout = 200 * time.Millisecond
	// parallelProbes bounds how many nodes are asked at once.
	parallelProbes = 128
	// maxIntroduced bounds the addresses remembered by Introduce.
	maxIntroduced = 1024
)

// Observation is one look at the cluster. It is shared, and is not changed once made.
type Observation struct {
	// Cluster has all that nodes can tell. What only etcd knows, such as the proxies, is left empty.
	Cluster api.Cluster
	// Table is the slot table that the nodes' reports add up to.
	Table *topology.Table
	// Reports are those of the members that answered, by ID.
	Reports map[string]*nodes.Report
	// Replaces is set if this is a new cluster at the addresses of the one in the published table.
	Replaces bool

	superseded chan struct{}
}

// Superseded is closed once there is a newer observation.
func (o *Observation) Superseded() <-chan struct{} { return o.superseded }

// Observer looks at the cluster, at intervals and on demand. It is safe for concurrent use.
type Observer struct {
	pool      *nodes.Pool
	seeds     []string
	published atomic.Pointer[topology.Table]
	latest    atomic.Pointer[Observation]

	looking   sync.Mutex // Held for the whole of a look, so that observations are in order.
	lookBegan time.Time

	mutex      sync.Mutex // Guards introduced.
	introduced []string

	sampling sync.Mutex // Guards sample.
	sample   slotSample
}

// New returns an observer that finds the cluster through the seeds and the published table.
func New(pool *nodes.Pool, seeds []string) *Observer {
	observer := &Observer{pool: pool, seeds: seeds}
	first := merge(survey{}, nil, &topology.Table{})
	first.Cluster.ObservedAt = time.Now()
	observer.latest.Store(first)
	return observer
}

// Run looks at intervals until ctx ends.
func (o *Observer) Run(ctx context.Context) {
	for {
		members := len(o.Look(ctx).Reports)
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(minimumInterval, time.Duration(members)*intervalPerNode)):
		}
	}
}

// Latest returns the last observation without waiting.
func (o *Observer) Latest() *Observation { return o.latest.Load() }

// SetPublished tells the observer which table is in etcd, nil for none. Its nodes say which cluster is ours.
func (o *Observer) SetPublished(table *topology.Table) { o.published.Store(table) }

// Introduce adds addresses to look at, as if they were seeds.
func (o *Observer) Introduce(addresses ...string) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	for _, address := range addresses {
		if !slices.Contains(o.introduced, address) {
			o.introduced = append(o.introduced, address)
		}
	}
	o.introduced = o.introduced[max(0, len(o.introduced)-maxIntroduced):]
}

// Look returns an observation begun after the call. Callers that arrive together share one.
func (o *Observer) Look(ctx context.Context) *Observation {
	asked := time.Now()
	o.looking.Lock()
	defer o.looking.Unlock()
	previous := o.Latest()
	if o.lookBegan.After(asked) {
		return previous
	}
	// Others will use the result, so a caller that gives up must not make the nodes seem dead.
	ctx = context.WithoutCancel(ctx)
	o.lookBegan = time.Now()
	next := o.look(ctx, previous)
	// Nodes are not asked at one instant. A slot that changes hands meanwhile can be missed by both.
	if assigned(next.Table) < assigned(previous.Table) {
		next = o.look(ctx, previous)
	}
	o.latest.Store(next)
	close(previous.superseded)
	return next
}

func (o *Observer) look(ctx context.Context, previous *Observation) *Observation {
	published := o.published.Load()
	found := survey{reports: map[string]*nodes.Report{}, failures: map[string]error{}}
	for _, seed := range o.seeds {
		addresses, err := nodes.Resolve(ctx, seed)
		if err != nil {
			found.failures[seed], addresses = err, []string{seed}
		}
		found.seeds = append(found.seeds, addresses...)
	}
	o.mutex.Lock()
	found.pointedAt = slices.Concat(found.seeds, o.introduced)
	o.mutex.Unlock()
	pending := slices.Clone(found.pointedAt)
	for _, table := range []*topology.Table{published, previous.Table} {
		if table != nil {
			for _, node := range table.Nodes() {
				pending = append(pending, node.Addr)
			}
		}
	}
	// Follow only what members say: a stranger at a known address must not lead us into its cluster.
	for o.probe(ctx, &found, pending, previous.Table.Nodes()) {
		members, _ := found.members(published, previous.Table)
		pending = nil
		for _, report := range members {
			for _, member := range report.Members {
				if !found.asked(member.Addr) && !member.Myself {
					pending = append(pending, member.Addr)
				}
			}
		}
	}
	observation := merge(found, published, previous.Table)
	observation.Cluster.ObservedAt = time.Now()
	return observation
}

// probe asks the addresses that have not been asked yet, and reports whether there were any.
func (o *Observer) probe(ctx context.Context, found *survey, addresses []string, known []topology.Node) bool {
	slices.Sort(addresses)
	addresses = slices.DeleteFunc(slices.Compact(addresses), found.asked)
	var group errgroup.Group
	var mutex sync.Mutex
	group.SetLimit(parallelProbes)
	for _, address := range addresses {
		group.Go(func() error {
			ctx := ctx
			if index := slices.IndexFunc(known, func(node topology.Node) bool { return node.Addr == address }); index >= 0 && known[index].Failed {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, failedNodeTimeout)
				defer cancel()
			}
			report, err := o.pool.Probe(ctx, address)
			mutex.Lock()
			defer mutex.Unlock()
			if err != nil {
				found.failures[address] = err
			} else {
				found.reports[address] = report
			}
			return nil
		})
	}
	_ = group.Wait()
	return len(addresses) > 0
}

// SortedReports returns the members' reports in the order of their addresses.
func (o *Observation) SortedReports() []*nodes.Report { return sortedReports(o.Reports) }

func sortedReports(reports map[string]*nodes.Report) []*nodes.Report {
	return slices.SortedFunc(maps.Values(reports), func(a, b *nodes.Report) int { return strings.Compare(a.Addr, b.Addr) })
}

func assigned(table *topology.Table) int {
	count := 0
	for _, shard := range table.Shards {
		count += shard.Slots.Count()
	}
	return count
}
