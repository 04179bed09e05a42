package dashboard_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

// durable nodes lose nothing to kill -9, so whatever is missing afterwards was lost by the migration.
var durable = []string{"--appendonly", "yes", "--appendfsync", "no", "--cluster-require-full-coverage", "no"}

func inBatch(plan api.Plan) bool {
	return slices.ContainsFunc(plan.Steps, func(step api.Step) bool { return step.Batch != nil })
}

func (c console) unthrottle(id int64) {
	c.t.Helper()
	harness.Eventually(c.t, func() error {
		plan, err := c.Throttle(c.t.Context(), id, 0)
		if err != nil {
			if plan, _ = c.Plan(c.t.Context(), id); plan.State.Finished() {
				return nil
			}
		}
		return err
	})
}

func TestAPlanOutlivesAKillOfEachPartyInEachPhase(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: kinds, Args: durable})
		data := fill(t, cluster, 4000)
		source, target := cluster.Masters[0], cluster.Masters[1]
		first := 0
		for _, party := range []interface{ Restart() }{source, target, dashboard} {
			for _, phase := range []string{"start", "copy", "hand-over"} {
				t.Logf("killing %T in the %s", party, phase)
				request := api.Request{Operation: api.MoveSlots, Slots: fmt.Sprintf("%d-%d", first, first+199), Shard: target.Addr, BytesPerSecond: 700}
				first += 200
				plan := dashboard.submit(request)
				if phase != "start" {
					dashboard.awaitPlan(plan.ID, "a batch is under way", inBatch)
				}
				if phase == "hand-over" { // Unthrottled, batches change hands every few milliseconds.
					dashboard.unthrottle(plan.ID)
				}
				party.Restart()
				dashboard.unthrottle(plan.ID)
				dashboard.awaitDone(plan.ID)
			}
		}
		data.verify(dashboard, 0)
		if owned := dashboard.awaitHealthy().Shards[0]; owned.Master.Addr != target.Addr || owned.Slots[0].Last != first-1 {
			t.Fatalf("the slots are not all on the target: %+v", owned)
		}
	})
}

func TestAPlanFollowsFailoversOfItsSourceAndTarget(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Replicas: 1, Kinds: ours, NodeTimeout: 2 * time.Second, Args: durable})
	data := fill(t, cluster, 3000)
	plan := dashboard.submit(api.Request{Operation: api.MoveSlots, Slots: "0-3999", Shard: cluster.Masters[1].Addr, BytesPerSecond: 2000})
	for shard, slot := range []int{5000, 6000} {
		dashboard.awaitPlan(plan.ID, "a batch is under way", inBatch)
		cluster.Masters[shard].Kill()
		awaitPublished(t, dashboard.Etcd, slot, cluster.Replicas[shard][0].Addr)
	}
	dashboard.unthrottle(plan.ID)
	dashboard.awaitDone(plan.ID)
	awaitPublished(t, dashboard.Etcd, 3999, cluster.Replicas[1][0].Addr)
	data.verify(dashboard, 0)
}

func TestFreezeTheTargetCancelThawAndRetry(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: kinds})
		data, target := fill(t, cluster, 3000), cluster.Masters[1]
		request := api.Request{Operation: api.MoveSlots, Slots: "0-1999", Shard: target.Addr, BytesPerSecond: 2000}
		plan := dashboard.submit(request)
		dashboard.awaitPlan(plan.ID, "a batch is under way", inBatch)
		target.Freeze()
		dashboard.ctl(0, "cancel --wait=false")
		dashboard.awaitProblem("master-down")
		target.Thaw()
		dashboard.awaitPlan(plan.ID, "it is cancelled", func(plan api.Plan) bool { return plan.State == api.PlanCancelled })
		data.verify(dashboard, 0)

		request.BytesPerSecond = 0
		dashboard.awaitDone(dashboard.submit(request).ID)
		data.verify(dashboard, 0)
	})
}

func TestASuccessorCarriesOnAndTheOldLeaderIsFenced(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t)
	cluster, first := adopt(t, harness.ClusterOptions{Kinds: ours}, "--etcd", etcd.Addr)
	second := startConsole(t, "--etcd", etcd.Addr) // It has no seed, and learns of the cluster from etcd.
	second.awaitHealthy()
	data := fill(t, cluster, 3000)
	stop := second.count()

	plan := second.submit(api.Request{Operation: api.MoveSlots, Slots: "0-1999", Shard: cluster.Masters[1].Addr, BytesPerSecond: 2000})
	second.awaitPlan(plan.ID, "a batch is under way", inBatch)
	first.Freeze()
	second.unthrottle(plan.ID)
	second.awaitDone(plan.ID)
	second.awaitEvent("leader", strings.TrimPrefix(second.URL, "http://"))
	second.ctl(0, "move-slots --yes --wait 0-1999 "+cluster.Masters[2].Addr)

	first.Thaw()
	first.WaitForLog("no longer leading")
	first.await("it names its successor", func(seen api.Cluster) bool {
		return seen.Dashboard.Leader != "" && seen.Dashboard.Leader != seen.Dashboard.ID
	})
	stop()
	data.verify(first, counters)
	awaitPublished(t, etcd.Addr, 0, cluster.Masters[2].Addr)
}

func TestAFrozenProxyHoldsUpNoPlanAndReadsNothingStale(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: ours})
	proxy := harness.StartProxy(t, dashboard.Etcd)
	client, moving := proxy.Connect(), cluster.Key(0, "moving")
	client.Await("+OK", "SET", moving, "old")
	dashboard.await("the proxy is listed", func(seen api.Cluster) bool { return len(seen.Proxies) == 1 })

	proxy.Freeze()
	dashboard.ctl(0, "remove-shard --yes --wait --force "+cluster.Masters[0].Addr)
	cluster.Owner(moving).Must("SET", moving, "new")
	client.Send("GET", moving)
	proxy.Thaw()
	client.ExpectNext(`"new"`)
}
