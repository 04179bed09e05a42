package dashboard_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"shoal/dashboard/api"
	"shoal/internal/slot"
	"shoal/test/harness"
)

func slotCounts(cluster api.Cluster) []int {
	var counts []int
	for _, shard := range cluster.Shards {
		counts = append(counts, shard.SlotCount)
	}
	slices.Sort(counts)
	return counts
}

func TestThreeShardsToFiveAndBack(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: kinds})
		data := fill(t, cluster, 3000)
		stop := dashboard.count()
		fourth, fifth := cluster.StartSpare(kinds[0]), cluster.StartSpare(kinds[len(kinds)-1])
		dashboard.ctl(0, "add-shard "+fourth.Addr)
		dashboard.ctl(0, "add-shard "+fifth.Addr)

		mustContain(t, dashboard.ctl(3, "rebalance"), "To move: 6,553 slots", "5,461 -> 3,277", "not confirmed")
		mustContain(t, dashboard.ctl(0, "rebalance --yes --wait"), "100%", "is done")
		if counts := slotCounts(dashboard.awaitHealthy()); !slices.Equal(counts, []int{3276, 3277, 3277, 3277, 3277}) {
			t.Fatalf("slots by shard: %v", counts)
		}
		mustContain(t, dashboard.ctl(0, "rebalance"), "already balanced")
		dashboard.awaitEvent("migration", "to "+fourth.Addr)

		mustContain(t, dashboard.ctl(0, "rebalance --dry-run --weight "+fourth.Addr+"=4"), " -> 8,192")
		dashboard.ctl(0, "drain-shard --yes --wait "+fourth.Addr)
		if counts := slotCounts(dashboard.awaitHealthy()); !slices.Equal(counts, []int{0, 4096, 4096, 4096, 4096}) {
			t.Fatalf("slots by shard after a drain: %v", counts)
		}
		dashboard.ctl(0, "remove-shard --yes --wait "+fourth.Addr)
		dashboard.ctl(0, "remove-shard --yes --wait --by keys "+fifth.Addr)
		stop()
		data.verify(dashboard, counters)
		dashboard.await("the removed nodes are spares", func(seen api.Cluster) bool {
			return seen.Health == api.HealthOK && len(seen.Nodes()) == 3 && len(seen.Spares) == 2
		})
		cluster.Masters[1].AwaitClusterInfo("cluster_known_nodes", "3")
		mustContain(t, dashboard.ctl(3, "remove-shard --yes "+cluster.Masters[0].Addr), "quorum", "--force")
		dashboard.ctl(0, "add-shard") // A node that was removed can come straight back.
	})
}

func TestMoveThereAndBackThenFailOver(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Replicas: 1, Kinds: kinds})
		a, b := cluster.Masters[0], cluster.Masters[1]
		data := fill(t, cluster, 2000)
		library := "#!lua name=lib\nredis.register_function('one', function() return 1 end)"
		a.Must("FUNCTION", "LOAD", library)

		// A shard that gives up its last slot stays a shard.
		dashboard.ctl(0, fmt.Sprintf("move-slots --yes --wait --force %s %s", cluster.Slots(0), b.Addr))
		b.Connect().Expect("1", "FCALL", "one", 0)
		a.Connect().Expect(`["cluster-allow-replica-migration" "yes"]`, "CONFIG", "GET", "cluster-allow-replica-migration")
		dashboard.ctl(0, fmt.Sprintf("move-slots --yes --wait %s %s", cluster.Slots(0), a.ID()[:8]))

		dashboard.awaitHealthy()
		dashboard.ctl(0, "failover --yes "+a.Addr)
		awaitPublished(t, dashboard.Etcd, 0, cluster.Replicas[0][0].Addr)
		data.verify(dashboard, 0)
	})
}

func TestBalancesByMemoryAndTraffic(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: ours})
	first := cluster.Masters[0].Connect()
	keys := make([]string, 300)
	for index := range keys {
		keys[index] = cluster.Key(0, fmt.Sprint(index, ":"))
		first.Must("SET", keys[index], strings.Repeat("x", 2000))
	}
	harness.Eventually(t, func() error {
		first.Pipeline(len(keys), func(index int) []any { return []any{"STRLEN", keys[index]} })
		preview, err := dashboard.Preview(t.Context(), api.Request{Operation: api.Rebalance, By: api.ByTraffic})
		if err == nil && (len(preview.Balance) == 0 || preview.Balance[0].After.OperationsPerSecond > preview.Balance[0].Before.OperationsPerSecond/2) {
			err = fmt.Errorf("the busy shard is not relieved: %+v", preview.Balance)
		}
		return err
	})
	dashboard.ctl(0, "rebalance --by memory --yes --wait")
	dashboard.await("each master has about a third", func(seen api.Cluster) bool {
		return !slices.ContainsFunc(seen.Shards, func(shard api.Shard) bool { return shard.Master.Keys < 90 || shard.Master.Keys > 110 })
	})
	mustContain(t, dashboard.ctl(0, "slots --by keys --limit 3"), "SLOT", "KiB")
}

func TestPauseThrottleResumeAndCancel(t *testing.T) {
	eachKind(t, func(t *testing.T, kinds []harness.Kind) {
		cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: kinds})
		data := fill(t, cluster, 3000)
		move := "move-slots --yes --throttle 700B 0-999 " + cluster.Masters[1].Addr
		dashboard.ctl(0, move)
		dashboard.awaitPlan(1, "some slots have moved", func(plan api.Plan) bool { return plan.Moved.Slots > 0 })
		mustContain(t, dashboard.ctl(3, "rebalance --yes"), "one at a time")

		dashboard.ctl(0, "pause")
		data.verify(dashboard, 0)
		dashboard.ctl(0, "resume")
		mustContain(t, dashboard.ctl(0, "cancel"), "cancelled, having moved")
		dashboard.ctl(1, "plan --wait")
		dashboard.ctl(3, "resume")
		data.verify(dashboard, 0)

		dashboard.ctl(0, move)
		dashboard.ctl(0, "throttle off")
		var plan api.Plan
		dashboard.ctl(0, "plan 2 --wait")
		if err := json.Unmarshal([]byte(dashboard.ctl(0, "plan --json")), &plan); err != nil || plan.Moved != plan.Total || plan.Total.Slots >= 1000 {
			t.Fatalf("the second plan should move only the rest: %+v, %v", plan, err)
		}
		data.verify(dashboard, 0)
		mustContain(t, dashboard.ctl(0, "events"), "127.0.0.1  Asked to pause plan 1", "Plan 1 is cancelled")
		mustContain(t, dashboard.ctl(0, "plans"), "cancelled", "done")
	})
}

func TestATargetWithoutTheMemoryFailsThePlanUntilItIsResumed(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: ours})
	source, target := cluster.Masters[0], cluster.Masters[1]
	big := cluster.Key(0, "big")
	source.Must("SET", big, strings.Repeat("x", 8<<20))
	target.Must("CONFIG", "SET", "maxmemory", "4mb")
	move := fmt.Sprintf("move-slots --yes --wait %d %s", slot.Of([]byte(big)), target.Addr)
	mustContain(t, dashboard.ctl(3, move), "maxmemory", "--force")
	mustContain(t, dashboard.ctl(1, move+" --force"), "lacks the memory", "shoal ctl resume")
	source.Connect().Expect("8388608", "STRLEN", big)

	target.Must("CONFIG", "SET", "maxmemory", "0")
	dashboard.ctl(0, "resume --wait")
	target.Connect().Expect("8388608", "STRLEN", big)
}

func TestBadRequestsAreRefusedBeforeAnythingIsStored(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Shards: 1, Kinds: ours})
	master, standalone := cluster.Masters[0].Addr, harness.StartNode(t)
	mustContain(t, dashboard.ctl(2, "move-slots --yes 16384 "+master), "slot 16384 does not exist")
	mustContain(t, dashboard.ctl(3, "move-slots --yes 1 0123456789abcdef"), "no node")
	mustContain(t, dashboard.ctl(3, "add-shard "+harness.Address(harness.FreePort(t))), "no answer")
	mustContain(t, dashboard.ctl(3, "add-shard "+standalone.Addr), "--cluster-enabled yes")
	mustContain(t, dashboard.ctl(2, "add-shard nonsense"), "HOST:PORT")
	mustContain(t, dashboard.ctl(2, "rebalance --throttle fast"), "not a rate")
	dashboard.ctl(2, "rebalanse")
	dashboard.ctl(1, "plan 7")
	for _, body := range []string{"", "{", "[]", `{"operation":"rebalance","wait":true}`, `{"operation":"repair"} {}`, strings.Repeat(" ", 1<<20+1)} {
		if status, answer := dashboard.request("POST", "/api/v1/plans", body); status != http.StatusBadRequest {
			t.Errorf("%.50q gave %d: %s", body, status, answer)
		}
	}
	if _, plans := dashboard.request("GET", "/api/v1/plans", ""); plans != "[]" {
		t.Fatalf("something was stored: %s", plans)
	}
	dashboard.Kill()
	mustContain(t, dashboard.ctl(1, "status"), "no answer from the dashboard")
}
