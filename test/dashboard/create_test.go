package dashboard_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

func TestCreatesTheClusterOnceAndNeverOverData(t *testing.T) {
	t.Parallel()
	directives := []string{"--cluster-enabled", "yes", "--appendonly", "yes"}
	first, late := harness.StartNode(t, directives...), harness.NewServer(t, harness.Shoal, directives...)
	dashboard := startConsole(t, "--create", first.Addr+","+late.Addr, "--create-replicas", "1")
	dashboard.WaitForLog("waiting to create the cluster")
	late.Start()
	if output, code := dashboard.Ctl("check", "--within", "1m"); code != 0 || !strings.Contains(output, "1 shard on 2 nodes") {
		t.Fatalf("exit code %d:\n%s", code, output)
	}
	first.Must("SET", "kept", "yes")

	// With etcd's data gone and the master late, the cluster is adopted.
	first.Stop()
	dashboard.Stop()
	if err := os.RemoveAll(filepath.Join(dashboard.Dir, "data")); err != nil {
		t.Fatal(err)
	}
	dashboard.Start()
	first.Start()
	dashboard.awaitHealthy()
	first.Connect().Await(`"yes"`, "GET", "kept")
	if plans, err := dashboard.Plans(t.Context()); err != nil || len(plans) != 0 {
		t.Fatalf("plans %v, error %v", plans, err)
	}

	// With empty nodes in the cluster's place, etcd remembers that there was one.
	dashboard.Stop()
	for _, node := range []*harness.Server{first, late} {
		node.Stop()
		node.Dir = t.TempDir()
		node.Start()
	}
	dashboard.Start()
	dashboard.await("the nodes are spares", func(cluster api.Cluster) bool {
		return len(cluster.Spares) == 2 && cluster.Dashboard.Leader != ""
	})
	if output, code := dashboard.Ctl("check", "--within", "2s"); code != 4 {
		t.Fatalf("exit code %d:\n%s", code, output)
	}
}

func TestOnlyAMasterStepsDown(t *testing.T) {
	t.Parallel()
	cluster, dashboard := adopt(t, harness.ClusterOptions{Shards: 1, Replicas: 1})
	master, replica := cluster.Masters[0], cluster.Replicas[0][0]
	for range 2 {
		if output, code := dashboard.Ctl("step-down", master.Addr); code != 0 {
			t.Fatalf("exit code %d:\n%s", code, output)
		}
		if role := replica.Info("replication")["role"]; role != "master" {
			t.Fatalf("the other node's role is %s", role)
		}
	}
	if output, code := dashboard.Ctl("step-down", "nobody"); code != 3 {
		t.Fatalf("exit code %d:\n%s", code, output)
	}
}

func TestAcceptsTheAdminTokenThatItWasGiven(t *testing.T) {
	t.Parallel()
	token := strings.Repeat("t", 20)
	dashboard := startConsole(t, "--admin-password", "long enough", "--admin-token", token)
	for given, want := range map[string]int{token: 0, token + "t": 3, "": 3} {
		if output, code := dashboard.Ctl("plans", "--token", given); code != want {
			t.Errorf("with token %q, exit code %d:\n%s", given, code, output)
		}
	}
	// A flag outranks the variable of its other form.
	if output, code := harness.Run(t, harness.Require(t, "env"), "SHOAL_TOKEN_FILE="+filepath.Join(t.TempDir(), "absent"),
		harness.Binary(t), "ctl", "--dashboard", dashboard.URL, "plans", "--token", token); code != 0 {
		t.Errorf("with SHOAL_TOKEN_FILE and --token, exit code %d:\n%s", code, output)
	}
	for want, args := range map[string][]string{
		"at least 20":     {"--admin-password", "long enough", "--admin-token", "short"},
		"a multiple of 2": {"--create", "127.0.0.1:1", "--create-replicas", "1"},
	} {
		refused := harness.NewDashboard(t, args...)
		refused.Process.Start()
		if refused.Wait() == 0 || !strings.Contains(refused.Log(), want) {
			t.Errorf("%v: %s", args, refused.Log())
		}
	}
}
