package compose_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

// promise is what holds through a fault in either mode.
type promise int

const (
	recovers  promise = iota // The default mode may lose the last writes.
	keepsData                // Requests may fail, but no acknowledged write is lost.
	unnoticed                // No request fails.
)

// fault starts from a healthy cluster, and returns with whatever it stopped started again.
type fault struct {
	name    string
	promise promise
	strike  func(*drill)
}

var faults = []fault{
	{"kill a master", recovers, func(d *drill) {
		master := d.master(0)
		d.each("kill", master)
		d.writers.awaitService()
		d.each("start", master)
	}},
	{"cut a master off, and heal it", recovers, func(d *drill) {
		master, network := d.master(1), d.name+"_cluster"
		d.docker("network", "disconnect", network, d.id(master))
		d.writers.awaitService()
		d.docker("network", "connect", "--alias", master, "--alias", "nodes", network, d.id(master))
	}},
	{"pause a master", recovers, func(d *drill) {
		master := d.master(2)
		d.each("pause", master)
		d.writers.awaitService()
		d.each("unpause", master)
	}},
	{"kill a proxy", keepsData, func(d *drill) {
		d.each("kill", "proxy1")
		d.await("the proxy's lease has ended", func(cluster api.Cluster) bool { return len(cluster.Proxies) == 1 })
		d.each("start", "proxy1")
	}},
	{"kill the dashboard in the middle of a plan", unnoticed, killTheDashboardInAPlan},
	{"stop all of etcd, and kill a master", recovers, func(d *drill) {
		master := d.master(0)
		d.each("stop", "etcd1", "etcd2", "etcd3")
		d.await("etcd is missed", func(cluster api.Cluster) bool { return !cluster.Dashboard.EtcdAvailable })
		d.each("kill", master)
		d.writers.awaitService()
		d.each("start", master, "etcd1", "etcd2", "etcd3")
	}},
	{"add a shard", unnoticed, func(d *drill) {
		d.set("COMPOSE_PROFILES=shard4")
		d.run("up", "-d")
		d.await("the new nodes are spares", func(cluster api.Cluster) bool { return len(cluster.Spares) == 2 })
		d.ctl("add-shard", "--rebalance", "--yes")
		if cluster := d.awaitHealthy(); len(cluster.Shards) != 4 || d.shardOf("node7").SlotCount != 4096 {
			d.t.Fatalf("the new shard has not got its share: %+v", cluster)
		}
	}},
	// The added shard is still there, to show that its data lasts too.
	{"recreate every container at a new address", keepsData, recreateEverything},
	{"remove a shard", unnoticed, func(d *drill) {
		d.ctl("remove-shard", "node7", "--yes", "--wait")
		d.await("its nodes are spares", func(cluster api.Cluster) bool { return len(cluster.Shards) == 3 && len(cluster.Spares) == 2 })
		d.run("rm", "--stop", "--force", "node7", "node8")
	}},
	{"restart everything in turn", unnoticed, func(d *drill) {
		before := ids(d.containers())
		run(d.t, d.command(filepath.Join(harness.Root(d.t), "deploy", "rolling-upgrade.sh")))
		for _, c := range d.containers() {
			if slices.Contains(before, c.ID) {
				d.t.Errorf("%s was not replaced", c.service())
			}
		}
	}},
}

// master returns the service that is now a shard's master.
func (d *drill) master(shard int) string { return d.awaitHealthy().Shards[shard].Master.Hostname }

func (d *drill) shardOf(service string) api.Shard {
	shards := d.awaitHealthy().Shards
	return shards[slices.IndexFunc(shards, func(shard api.Shard) bool {
		return slices.ContainsFunc(shard.Nodes(), func(node api.Node) bool { return node.Hostname == service })
	})]
}

func killTheDashboardInAPlan(d *drill) {
	ctx, target := d.t.Context(), d.master(1)
	plan, err := d.api.Submit(ctx, api.Request{Operation: api.MoveSlots, Slots: "0-2999", Shard: target, BytesPerSecond: ballastBytes / 50})
	if err != nil {
		d.t.Fatal(err)
	}
	plan, err = d.api.Wait(ctx, plan.ID, func(plan api.Plan) bool { return plan.Steps[0].Batch != nil })
	if err != nil || plan.State != api.PlanRunning {
		d.t.Fatalf("the plan is not under way: %+v, error %v", plan, err)
	}
	d.each("kill", "dashboard")
	killed := time.Now()
	d.writers.awaitService()
	d.each("start", "dashboard")
	if plan, err = d.api.Wait(ctx, plan.ID, nil); err != nil || plan.State != api.PlanDone || plan.FinishedAt.Before(killed) {
		d.t.Fatalf("the new dashboard did not finish the plan: %+v, error %v", plan, err)
	}
	if shard := d.shardOf(target); !shard.Slots.Contains(0) || !shard.Slots.Contains(2999) {
		d.t.Fatalf("%s has slots %s", target, shard.Slots)
	}
}

func recreateEverything(d *drill) {
	identities := func() map[string]string {
		cluster, found := d.awaitHealthy(), map[string]string{}
		for _, node := range cluster.Nodes() {
			found[node.Hostname] = node.ID
		}
		return found
	}
	nodes, old := identities(), d.containers()
	var subnets []string
	for _, network := range []string{"_default", "_cluster"} {
		subnets = append(subnets, d.docker("network", "inspect", "--format", "{{(index .IPAM.Config 0).Subnet}}", d.name+network))
	}
	d.run("down")
	// Docker would hand out the same addresses again, unless they are taken.
	for index, subnet := range subnets {
		network := d.docker("network", "create", "--internal", "--subnet", subnet, fmt.Sprint(d.name, "_taken", index))
		d.t.Cleanup(func() { d.docker("network", "rm", network) })
	}
	d.run("up", "-d")

	if now := identities(); fmt.Sprint(now) != fmt.Sprint(nodes) {
		d.t.Errorf("the nodes were %v, and are %v", nodes, now)
	}
	for _, c := range d.containers() {
		for _, earlier := range old {
			if slices.ContainsFunc(c.addresses(), func(address string) bool { return slices.Contains(earlier.addresses(), address) }) {
				d.t.Errorf("%s has an address that %s had", c.service(), earlier.service())
			}
		}
	}
}
