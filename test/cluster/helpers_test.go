package cluster

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

// shortTimeout is the node timeout of tests that wait for a failure to be noticed.
const shortTimeout = 2 * time.Second

func startLone(t *testing.T, kind harness.Kind, args ...string) *harness.Server {
	t.Helper()
	return harness.StartServer(t, kind, append([]string{"--cluster-enabled", "yes"}, args...)...)
}

func slotOf(key string) int { return slot.Of([]byte(key)) }

func redirection(code, key string, to *harness.Server) string {
	return fmt.Sprintf("-%s %d %s", code, slotOf(key), to.Addr)
}

// lineOf returns the fields of the line that an observer's CLUSTER NODES has for a node, or nil.
func lineOf(observer *harness.Server, id string) []string {
	for line := range strings.Lines(observer.Must("CLUSTER", "NODES").Text) {
		if strings.HasPrefix(line, id) {
			return strings.Fields(line)
		}
	}
	return nil
}

func awaitFlag(t *testing.T, observer *harness.Server, id, flag string) {
	t.Helper()
	harness.Eventually(t, func() error {
		if line := lineOf(observer, id); line == nil || !slices.Contains(strings.Split(line[2], ","), flag) {
			return fmt.Errorf("%s does not see %s in %v", observer.Name, flag, line)
		}
		return nil
	})
}

// awaitFollows waits until a node is in step with a master.
func awaitFollows(replica, master *harness.Server) {
	replica.AwaitInfo("master_port", fmt.Sprint(master.Port))
	replica.AwaitInfo("master_link_status", "up")
}

// replicate writes a key and waits until so many replicas have it.
func replicate(master *harness.Server, key, value string, replicas int) {
	client := master.Connect()
	client.Await("+OK", "SET", key, value)
	client.Await(fmt.Sprint(replicas), "WAIT", replicas, 1000)
}

func rewriteNodesConf(t *testing.T, node *harness.Server, old, replacement string) {
	t.Helper()
	path := filepath.Join(node.Dir, "nodes.conf")
	text, err := os.ReadFile(path)
	if err == nil {
		err = os.WriteFile(path, []byte(strings.ReplaceAll(string(text), old, replacement)), 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}
