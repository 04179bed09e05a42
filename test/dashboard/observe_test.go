package dashboard_test

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

func TestPublishesTheClusterAndItsFailover(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Replicas: 1, Kinds: ours, NodeTimeout: 2 * time.Second})
	master, replica := cluster.Masters[0], cluster.Replicas[0][0]
	awaitPublished(t, dashboard.Etcd, 0, master.Addr)
	dashboard.awaitPage("/metrics", http.StatusOK, "shoal_cluster_slots_served 16384", "shoal_cluster_shards 3", `shoal_cluster_node_up{addr="`+replica.Addr)

	master.Kill() // It is also the seed.
	awaitPublished(t, dashboard.Etcd, 0, replica.Addr)
	dashboard.awaitEvent("failover", replica.Addr+" took over from "+master.Addr)
	dashboard.await("the dead node is a warning", func(seen api.Cluster) bool { return seen.Health == api.HealthDegraded })

	dashboard.Restart()
	master.Start()
	dashboard.await("the old master is a healthy replica", func(seen api.Cluster) bool {
		return seen.Health == api.HealthOK && len(seen.Shards[0].Replicas) == 1 && seen.Shards[0].Replicas[0].Addr == master.Addr
	})
}

func TestOutsideEtcdMayStartLateStopAndLoseItsData(t *testing.T) {
	t.Parallel()
	etcd := harness.StartEtcd(t)
	etcd.Kill()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Kinds: stock})
	dashboard := startConsole(t, "--etcd", etcd.Addr, "--seed", cluster.Nodes[1].Addr)
	dashboard.await("the cluster is shown without etcd", func(seen api.Cluster) bool {
		return seen.SlotsServed == 16384 && !seen.Dashboard.EtcdAvailable
	})
	if status, _ := dashboard.request("GET", "/readyz", ""); status != http.StatusServiceUnavailable {
		t.Fatalf("/readyz without etcd: %d", status)
	}
	etcd.Start()
	awaitPublished(t, etcd.Addr, 0, cluster.Masters[0].Addr)

	etcd.Kill()
	entries, _ := os.ReadDir(etcd.Dir)
	for _, entry := range entries {
		if entry.IsDir() {
			if err := os.RemoveAll(filepath.Join(etcd.Dir, entry.Name())); err != nil {
				t.Fatal(err)
			}
		}
	}
	etcd.Start()
	awaitPublished(t, etcd.Addr, 16383, cluster.Masters[2].Addr)
	dashboard.awaitHealthy()
	dashboard.awaitPage("/readyz", http.StatusOK)
}

func TestASlotAssignedByHandUnderALowerEpochIsPublished(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Kinds: stock})
	lowest := cluster.Masters[0]
	harness.Until(t, "every node has given the slot to the master with the lowest epoch", func() bool {
		for _, node := range slices.Backward(cluster.Masters) {
			node.Must("CLUSTER", "SETSLOT", 16383, "NODE", lowest.ID())
		}
		seen, err := dashboard.Check(t.Context())
		return err == nil && seen.Health == api.HealthOK && seen.Owner(16383).Master.Addr == lowest.Addr
	})
	awaitPublished(t, dashboard.Etcd, 16383, lowest.Addr)
}

func TestLogsInToTheNodes(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 1, Kinds: ours})
	cluster.Nodes[0].Must("CONFIG", "SET", "requirepass", "open sesame")
	dashboard := startConsole(t, "--seed", cluster.Nodes[0].Addr)
	dashboard.awaitPage("/api/v1/cluster", http.StatusOK, "seed-unreachable", "--node-password")

	dashboard.Env = []string{"SHOAL_NODE_PASSWORD=open sesame"}
	dashboard.Restart()
	dashboard.awaitHealthy()
}

func TestRefusesForeignOriginsAndHosts(t *testing.T) {
	t.Parallel()
	dashboard := startConsole(t)
	for _, test := range []struct {
		header, value string
		want          int
	}{
		{"Origin", dashboard.URL, http.StatusOK},
		{"Host", "localhost:9000", http.StatusOK},
		{"Host", "[::1]:9000", http.StatusOK},
		{"Origin", "http://other.invalid", http.StatusForbidden},
		{"Origin", "http://127.0.0.1:1", http.StatusForbidden},
		{"Origin", "null", http.StatusForbidden},
		{"Host", "other.invalid", http.StatusForbidden},
		{"Host", "127.0.0.1.other.invalid", http.StatusForbidden},
	} {
		if status, body := dashboard.request("GET", "/api/v1/cluster", "", test.header, test.value); status != test.want {
			t.Errorf("%s: %s gave %d, want %d: %s", test.header, test.value, status, test.want, body)
		}
	}
}

func TestSaysWhatIsTaken(t *testing.T) {
	t.Parallel()
	first := startConsole(t, "--dir", t.TempDir())
	free := func() string { return harness.Address(harness.FreePorts(t, 2)) }
	dir := first.Args[len(first.Args)-1]
	for want, args := range map[string][]string{
		"--http":        {"--dir", t.TempDir(), "--http", first.URL[len("http://"):], "--etcd-listen", free()},
		"--etcd-listen": {"--dir", t.TempDir(), "--http", free(), "--etcd-listen", first.Etcd},
		"--dir":         {"--dir", dir, "--http", free(), "--etcd-listen", free()},
	} {
		output, code := harness.Run(t, harness.Binary(t), append([]string{"dashboard"}, args...)...)
		if mustContain(t, output, want); code != 1 {
			t.Errorf("exit code %d: %s", code, output)
		}
	}
	if code := first.Stop(); code != 0 {
		t.Fatalf("SIGTERM gave exit code %d", code)
	}
}
