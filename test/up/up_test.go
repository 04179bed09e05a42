// Package up_test runs `shoal up` as a newcomer would.
package up_test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"shoal/dashboard/api"
	"shoal/test/harness"
)

// nodePorts is room for the nodes of any test here.
const nodePorts = 8

// launch is one folder and its ports, on which `shoal up` can be run again and again.
type launch struct {
	*harness.Process
	t                    *testing.T
	port, http, nodePort int
}

func prepare(t *testing.T, args ...string) *launch {
	t.Helper()
	first := harness.FreePorts(t, 2+nodePorts)
	l := &launch{t: t, port: first, http: first + 1, nodePort: first + 2}
	l.Process = harness.NewProcess(t, "up", harness.Binary(t), append([]string{
		"up", "--port", strconv.Itoa(l.port), "--http", harness.Address(l.http), "--node-port", strconv.Itoa(l.nodePort),
	}, args...)...)
	// The children are not in the parent's process group, and must be gone before their folder is removed.
	t.Cleanup(func() {
		if l.Running() {
			l.Stop()
		}
	})
	return l
}

func (l *launch) start() *harness.Client {
	l.t.Helper()
	earlier := len(l.Log())
	l.Start()
	harness.Until(l.t, "it says that it is ready", func() bool {
		if !l.Running() {
			l.t.Fatal("it has ended")
		}
		return strings.Contains("\n"+l.Log()[earlier:], "\nready")
	})
	return harness.Connect(l.t, harness.Address(l.port))
}

func (l *launch) ctl(args ...string) string {
	l.t.Helper()
	output, code := harness.Run(l.t, harness.Binary(l.t), append([]string{"ctl", "--dashboard", harness.Address(l.http)}, args...)...)
	if code != 0 {
		l.t.Fatalf("ctl %v: exit code %d:\n%s", args, code, output)
	}
	return output
}

func (l *launch) awaitCluster(shards, nodes int) {
	l.t.Helper()
	client, _ := api.NewClient(harness.Address(l.http))
	harness.Eventually(l.t, func() error {
		cluster, err := client.Check(l.t.Context())
		if err == nil && (cluster.Health != api.HealthOK || len(cluster.Shards) != shards || len(cluster.Nodes()) != nodes) {
			err = fmt.Errorf("want %d shards on %d nodes: %s", shards, nodes, cluster.Summary)
		}
		return err
	})
}

// listening returns an error while any of the ports is open.
func (l *launch) listening() error {
	for port := l.port; port < l.nodePort+nodePorts; port++ {
		if connection, err := net.Dial("tcp", harness.Address(port)); err == nil {
			connection.Close()
			return fmt.Errorf("port %d is still open", port)
		}
	}
	return nil
}

const keys = 200

func fill(client *harness.Client) {
	client.Pipeline(keys, func(index int) []any { return []any{"SET", index, index} })
}

func verify(client *harness.Client) {
	for index := range keys {
		client.Expect(fmt.Sprintf(`"%d"`, index), "GET", index)
	}
}

func TestStartsScalesStopsAndKeepsTheData(t *testing.T) {
	t.Parallel()
	l := prepare(t)
	fill(l.start())
	l.awaitCluster(3, 6)
	l.ctl("add-shard", "--rebalance", "--yes")
	l.awaitCluster(4, 8)

	l.Signal(syscall.SIGINT)
	if code := l.Wait(); code != 0 {
		t.Fatalf("exit code %d after Ctrl-C", code)
	}
	if err := l.listening(); err != nil {
		t.Fatal(err)
	}
	verify(l.start())
	l.awaitCluster(4, 8)
}

func TestRestartsAChildAndLeavesNoneBehind(t *testing.T) {
	t.Parallel()
	l := prepare(t, "--replicas", "0", "--", "--maxmemory", "1gb")
	client := l.start()
	fill(client)
	node := harness.Connect(t, harness.Address(l.nodePort))
	node.Expect(`["maxmemory" "1073741824"]`, "CONFIG", "GET", "maxmemory")
	node.Expect(`["cluster-require-full-coverage" "no"]`, "CONFIG", "GET", "cluster-require-full-coverage")
	pid, _ := strconv.Atoi(node.Info("server")["process_id"])
	if pid <= 1 || syscall.Kill(pid, syscall.SIGKILL) != nil {
		t.Fatalf("cannot kill node %d", pid)
	}
	l.WaitForLog("node-0 ended")
	l.awaitCluster(3, 3)
	verify(client)

	l.Signal(syscall.SIGKILL)
	l.Wait()
	harness.Eventually(t, l.listening)

	// The nodes find each other on other ports too.
	l.nodePort += 3
	l.Args[6] = strconv.Itoa(l.nodePort)
	verify(l.start())
}

func TestRunsBesideAnotherAndSaysWhatIsInTheWay(t *testing.T) {
	t.Parallel()
	small := []string{"--shards", "1", "--replicas", "0"}
	first, second := prepare(t, small...), prepare(t, small...)
	second.Env = []string{"SHOAL_REQUIREPASS=for a node run by hand", "SHOAL_DAEMONIZE=yes"}
	first.start().Must("SET", "whose", "first")
	second.start().Expect("nil", "GET", "whose")

	secured := prepare(t, small...)
	secured.Env = []string{"SHOAL_TLS_CERT_FILE=shoal.crt"}
	secured.Start()
	if secured.Wait() == 0 || !strings.Contains(secured.Log(), "SHOAL_TLS_CERT_FILE is set") {
		t.Errorf("a variable for TLS was not refused:\n%s", secured.Log())
	}

	refused := func(code int, want string, args ...string) {
		t.Helper()
		third := prepare(t, append(small, args...)...)
		third.Start()
		if got := third.Wait(); got != code || !strings.Contains(third.Log(), want) {
			t.Errorf("%v: exit code %d, and %q should be in:\n%s", args, got, want, third.Log())
		}
		if err := third.listening(); err != nil {
			t.Error(err)
		}
	}
	refused(1, fmt.Sprintf("port %d, for Redis clients, is taken: choose another with --port", first.port), "--port", strconv.Itoa(first.port))
	refused(1, "choose another with --http", "--http", harness.Address(first.http))
	refused(1, "choose another with --node-port", "--node-port", strconv.Itoa(first.nodePort))
	refused(1, "another `shoal up` is using", "--dir", filepath.Join(first.Dir, ".shoal"))
	refused(1, "maxmemroy", "--", "--maxmemroy", "1gb")
	refused(2, "--shards", "--shards", "0")
	refused(2, "--requirepass-file cannot be set", "--", "--requirepass-file", "password")

	future := t.TempDir()
	if err := os.WriteFile(filepath.Join(future, "up.json"), []byte(`{"format": 2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	refused(1, "has format 2", "--dir", future)
}
