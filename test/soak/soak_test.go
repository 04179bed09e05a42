// Package soak_test runs a whole deployment for a long time under mixed load and random faults, and fails if any
// part's memory, goroutines or descriptors grow. `make soak` runs it.
//
// A restart hides a leak, so one node of each shard, one proxy, one dashboard and etcd are never killed. After each
// fault the roles and slots are put back, so that every sample is of the same cluster doing the same work.
package soak_test

import (
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/ledger"
	"shoal/internal/topology"
	"shoal/test/harness"
)

var (
	duration = flag.Duration("duration", 0, "how long to soak")
	seed     = flag.Uint64("seed", 0, "chooses the faults; 0 picks one")
)

const (
	shards      = 3
	nodeTimeout = 2 * time.Second
	// calm is how long the load runs undisturbed before each sample.
	calm = 4 * time.Second
)

// pair is a part that runs from start to end, and its like that faults kill.
type pair[Part any] struct{ lasting, mortal Part }

type deployment struct {
	t      *testing.T
	random *rand.Rand

	etcd       *harness.Process
	shards     []pair[*harness.Server]
	spare      *harness.Server
	proxies    pair[*harness.Server]
	dashboards pair[*harness.Dashboard]
	api        *api.Client
	parts      []*part
}

func TestSoak(t *testing.T) {
	if *duration == 0 {
		t.Skip("skipped: `make soak` runs it")
	}
	if *seed == 0 {
		*seed = rand.Uint64N(1e9) + 1
	}
	t.Logf("seed %d", *seed)
	d := deploy(t)
	load := startLoad(t, d.proxies.lasting.Addr, d.proxies.mortal.Addr)
	var deck []fault
	began, rounds := time.Now(), 0
	for ; time.Since(began) < *duration; rounds++ {
		if len(deck) == 0 { // Dealt from a deck, each fault comes about as often early as late.
			deck = slices.Clone(faults)
			d.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		t.Logf("%5s  %s", time.Since(began).Round(time.Second), deck[0].name)
		deck[0].strike(d)
		deck = deck[1:]
		d.restore()
		load.awaitProgress()
		time.Sleep(calm)
		for _, part := range d.parts {
			part.sample(t)
		}
	}
	t.Logf("%d faults in %v\n%s", rounds, time.Since(began).Round(time.Second), load.stop())
	judge(t, d.parts)
}

func deploy(t *testing.T) *deployment {
	d := &deployment{t: t, random: rand.New(rand.NewPCG(*seed, 0))}
	watch := func(name string, process *harness.Process, address string) {
		d.parts = append(d.parts, &part{name: name, process: process, metrics: "http://" + address + "/metrics"})
	}

	port := harness.FreePorts(t, 2)
	etcd, peers := harness.Address(port), harness.Address(port+1)
	d.etcd = harness.StartShoal(t, "etcd", "--name", "only", "--dir", "data", "--listen", etcd, "--peer-listen", peers, "--members", "only="+peers)
	watch("etcd", d.etcd, etcd)
	fillEventLog(t, etcd)

	var addresses []string
	startNode := func(name string) *harness.Server {
		probes := harness.Address(harness.FreePort(t))
		node := harness.StartNode(t, "--http-listen", probes, "--cluster-enabled", "yes", "--cluster-require-full-coverage", "no",
			"--cluster-node-timeout", strconv.FormatInt(nodeTimeout.Milliseconds(), 10), "--cluster-allow-replica-migration", "no",
			"--appendonly", "yes", "--auto-aof-rewrite-min-size", "1mb", "--notify-keyspace-events", "Ex")
		watch(name, node.Process, probes)
		addresses = append(addresses, node.Addr)
		return node
	}
	// `create` makes the first nodes masters, and deals the rest to them in order.
	d.shards = make([]pair[*harness.Server], shards)
	for index := range d.shards {
		d.shards[index].lasting = startNode(fmt.Sprint("master ", index+1))
	}
	for index := range d.shards {
		d.shards[index].mortal = startNode(fmt.Sprint("replica ", index+1))
	}
	members := slices.Clone(addresses)
	d.spare = startNode("spare")

	startDashboard := func(name string) *harness.Dashboard {
		dashboard := harness.StartDashboard(t, "--etcd", etcd, "--seed", addresses[0]+","+d.spare.Addr)
		watch(name, dashboard.Process, dashboard.URL[len("http://"):])
		return dashboard
	}
	d.dashboards.lasting, d.dashboards.mortal = startDashboard("dashboard 1"), startDashboard("dashboard 2")
	startProxy := func(name string) *harness.Server {
		probes := harness.Address(harness.FreePort(t))
		proxy := harness.StartProxy(t, etcd, "--http", probes)
		watch(name, proxy.Process, probes)
		return proxy
	}
	d.proxies.lasting, d.proxies.mortal = startProxy("proxy 1"), startProxy("proxy 2")

	var err error
	if d.api, err = api.NewClient(d.dashboards.lasting.URL); err != nil {
		t.Fatal(err)
	}
	d.carryOut(api.Request{Operation: api.Create, Nodes: members, Replicas: 1})
	d.restore()
	return d
}

// fillEventLog takes the log to its bound, as in a cluster that has run for a while. The faults would otherwise
// fill it for an hour, and the dashboards, which each hold a copy, would grow all that time.
func fillEventLog(t *testing.T, etcd string) {
	store, err := topology.Open(topology.Config{Endpoints: []string{etcd}})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	slog.SetDefault(slog.New(slog.DiscardHandler))
	records, event := ledger.New(store), api.Event{Kind: "failover", Message: "Replica 127.0.0.1:10001 took over from 127.0.0.1:10000."}
	harness.Until(t, "the event log is full", func() bool {
		records.Record(t.Context(), slices.Repeat([]api.Event{event}, ledger.MaxEvents)...)
		log, _, _ := records.Events().Get(t.Context())
		return len(log.Events) == ledger.MaxEvents
	})
}

// submit starts a plan, as soon as the cluster allows it.
func (d *deployment) submit(request api.Request) (plan api.Plan) {
	d.t.Helper()
	harness.Eventually(d.t, func() (err error) {
		plan, err = d.api.Submit(d.t.Context(), request)
		return err
	})
	return plan
}

func (d *deployment) finish(plan api.Plan) {
	d.t.Helper()
	if plan, err := d.api.Wait(d.t.Context(), plan.ID, nil); err != nil || plan.State != api.PlanDone {
		d.t.Fatalf("plan %d is %s: %s %s (error %v)", plan.ID, plan.State, plan.Summary, plan.Error, err)
	}
}

func (d *deployment) carryOut(request api.Request) {
	d.t.Helper()
	d.finish(d.submit(request))
}

func (d *deployment) awaitHealthy() (cluster api.Cluster) {
	d.t.Helper()
	harness.Eventually(d.t, func() (err error) {
		if cluster, err = d.api.Cluster(d.t.Context()); err == nil && cluster.Health == api.HealthOK {
			cluster, err = d.api.Check(d.t.Context())
		}
		if err == nil && (cluster.Health != api.HealthOK || len(cluster.Proxies) != 2) {
			err = fmt.Errorf("with %d proxies: %s", len(cluster.Proxies), cluster.Summary)
		}
		return err
	})
	return cluster
}

// promote makes node its shard's master.
func (d *deployment) promote(node *harness.Server) {
	d.t.Helper()
	cluster := d.awaitHealthy()
	if !slices.ContainsFunc(cluster.Shards, func(shard api.Shard) bool { return shard.Master.Addr == node.Addr }) {
		d.carryOut(api.Request{Operation: api.Failover, Node: node.Addr})
		d.awaitHealthy()
	}
}

func (d *deployment) restore() {
	d.t.Helper()
	for _, shard := range d.shards {
		d.promote(shard.lasting)
	}
	// A dashboard has more goroutines and connections while it leads.
	leads := func() bool {
		dashboard := d.awaitHealthy().Dashboard
		return dashboard.Leader == dashboard.ID
	}
	if !leads() {
		d.dashboards.mortal.Stop()
		harness.Until(d.t, "the lasting dashboard leads", leads)
		d.dashboards.mortal.Start()
	}
}
