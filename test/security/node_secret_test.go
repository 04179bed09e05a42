package security

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func expectKnownNodes(t *testing.T, node *harness.Server, want int) {
	t.Helper()
	if table := node.Must("CLUSTER", "NODES").Text; strings.Count(table, "\n") != want {
		t.Errorf("%s should know %d nodes, and has:\n%s", node.Name, want, table)
	}
}

func TestNodeWithASecretLetsNoStrangerJoin(t *testing.T) {
	t.Parallel()
	for name, stranger := range map[string]struct {
		kind   harness.Kind
		args   []string
		reason string
	}{
		"no secret":      {harness.Shoal, nil, "offered no cluster-secret"},
		"another secret": {harness.Shoal, []string{"--cluster-secret", "guess"}, "another cluster-secret"},
		"stock Redis":    {harness.Redis, nil, "offered no cluster-secret"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			common := []string{"--cluster-enabled", "yes", "--cluster-node-timeout", "1000"}
			node := harness.StartNode(t, append(common, "--cluster-secret-file", secretFile(t, "hunter2"))...)
			other := harness.StartServer(t, stranger.kind, slices.Concat(common, stranger.args)...)
			harness.Until(t, "the node says why it refuses", func() bool {
				other.Must("CLUSTER", "MEET", "127.0.0.1", node.Port)
				return strings.Contains(node.Log(), stranger.reason)
			})
			expectKnownNodes(t, node, 1)

			// Nor does it help that our node is the one to ask.
			node.Must("CLUSTER", "MEET", "127.0.0.1", other.Port)
			node.WaitForLog("handshake timed out")
			expectKnownNodes(t, node, 1)
			if log := node.Log(); strings.Count(log, "refused a cluster bus connection") > 2 || strings.Contains(log, "hunter2") {
				t.Error("the log repeats itself, or shows the secret")
			}
		})
	}
}

func TestNodesTurnASecretOnAndChangeItWhileRunning(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{})
	subscriber := cluster.Nodes[0].Connect()
	subscriber.Must("SUBSCRIBE", "news")
	awaitLinks := func() {
		for _, node := range cluster.Nodes {
			harness.Until(t, "every link is up", func() bool { return len(node.Must("CLUSTER", "LINKS").Elements) == 4 })
		}
	}
	old := "none"
	for _, secret := range []string{"first", "second"} {
		for _, step := range [][]string{
			{"cluster-secret-alternate", secret},
			{"cluster-secret", secret, "cluster-secret-alternate", old},
			{"cluster-secret-alternate", ""},
		} {
			for _, node := range cluster.Nodes {
				node.Must("CONFIG", "SET", step)
				awaitLinks()
			}
		}
		old = secret
	}
	cluster.AddNode(harness.Shoal, "--cluster-secret", "second")
	cluster.Nodes[1].Must("PUBLISH", "news", strings.Repeat("n", 100_000))
	if message := subscriber.Receive(); len(message.Elements[2].Text) != 100_000 {
		t.Errorf("a long message arrives as %.100s", message)
	}
	for _, node := range cluster.Nodes {
		if log := node.Log(); strings.Contains(log, "give every node the same") {
			t.Errorf("%s refused a member on the way", node.Name)
		}
	}

	// A node whose secret is no longer the others' loses the links that it has.
	cluster.Nodes[0].Must("CONFIG", "SET", "cluster-secret", "third")
	harness.Until(t, "its links are gone", func() bool {
		return strings.Count(cluster.Nodes[0].Must("CLUSTER", "NODES").Text, "disconnected") == 3
	})
}

func TestNodeKeepsSecretsFromFilesAndVariablesToItself(t *testing.T) {
	t.Parallel()
	path, passwordFile := filepath.Join(t.TempDir(), "redis.conf"), secretFile(t, "hunter2-file")
	if err := os.WriteFile(path, []byte("masterauth older\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	node := harness.NewServer(t, harness.Shoal, "--requirepass-file", passwordFile, "--slowlog-log-slower-than", "0")
	node.Args = slices.Insert(node.Args, 1, path)
	node.Env = []string{"SHOAL_MASTERAUTH=hunter2-variable", "SHOAL_CLUSTER_SECRET=hunter2-bus"}
	node.Start()
	client := node.Connect()
	client.Expect("-NOAUTH...", "PING")
	client.Must("AUTH", "hunter2-file")
	client.Must("CONFIG", "REWRITE")
	client.Must("CONFIG", "SET", "cluster-secret-alternate", "hunter2-next")
	client.Expect("-ERR CONFIG SET failed...", "CONFIG", "SET", "masterauth-file", passwordFile)
	written, _ := os.ReadFile(path)
	for place, text := range map[string]string{
		"the file": string(written), "the log": node.Log(), "INFO": client.Must("INFO", "everything").Text,
		"CONFIG GET": client.Must("CONFIG", "GET", "*").String(), "SLOWLOG": client.Must("SLOWLOG", "GET").String(),
	} {
		if strings.Contains(text, "hunter2") || strings.Contains(text, fmt.Sprintf("%x", sha256.Sum256([]byte("hunter2-file")))) {
			t.Errorf("%s shows a secret:\n%s", place, text)
		}
	}
	if !strings.Contains(string(written), "masterauth older\n") {
		t.Errorf("the file has lost its own masterauth:\n%s", written)
	}

	// The rewritten file names the password's file, and so follows a change to it.
	if err := os.WriteFile(passwordFile, []byte("changed\r\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	node.Args = []string{"node", path, "--port", strconv.Itoa(node.Port)}
	node.Restart()
	client = node.Connect()
	client.Expect("-WRONGPASS...", "AUTH", "hunter2-file")
	client.Must("AUTH", "changed")
}

func TestNodePrefersThePasswordFileToAStoredLine(t *testing.T) {
	t.Parallel()
	for _, stored := range []string{">old", "nopass"} {
		line := "user default on " + stored + " ~* +@all"
		for _, args := range [][]string{strings.Fields("--" + line), {"--aclfile", secretFile(t, line)}} {
			client := harness.StartNode(t, append(args, "--requirepass-file", secretFile(t, "new"))...).Connect()
			client.Expect("-NOAUTH...", "PING")
			client.Must("AUTH", "new")
			if args[0] == "--aclfile" {
				client.Must("ACL", "LOAD")
			}
			client.Expect("-WRONGPASS...", "AUTH", "old")
		}
	}
}
