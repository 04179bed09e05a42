package migration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/internal/slot"
	"shoal/test/harness"
)

// Our node and Redis are given the same MIGRATEs, each with a Redis as its target.
func TestMigrateAnswersAsRedis(t *testing.T) {
	t.Parallel()
	closed := harness.FreePort(t)
	var transcripts [2][]string
	for i, kind := range []harness.Kind{harness.Redis, harness.Shoal} {
		source, target := harness.StartServer(t, kind).Connect(), harness.StartRedis(t)
		admin := target.Connect()
		source.Must("MSET", "a", 1, "b", 2, "c", 3, "d", 4, "e", 5, "f", 6, "g", 7)
		for _, line := range []string{
			"@ a 0 0", "@ a 0 0", "@ b 0 5000 COPY", "@ b 0 5000", "@ b 0 5000 REPLACE COPY", "@ - 0 5000 KEYS missing b c",
			"@ - 3 5000 KEYS d", "@ - 0 5000 KEYS", "@ e 0 5000 KEYS e", "@ e x 5000", "@ e 0 x", "@ e 0 5000 JUNK", "@ e 0 5000 AUTH",
			"@ e 0 5000 AUTH2 user", fmt.Sprint("127.0.0.1 ", closed, " e 0 5000"), "lock", "@ e 0 5000", "@ e 0 5000 AUTH wrong",
			"@ e 0 5000 AUTH secret", "lock", "@ f 0 5000 AUTH2 default secret", "MULTI", "@ g 0 5000", "EXEC",
		} {
			words := strings.Fields(strings.Replace(line, "@", fmt.Sprint("127.0.0.1 ", target.Port), 1))
			switch {
			case line == "lock":
				admin.Must("CONFIG", "SET", "requirepass", "secret")
				admin.Must("CLIENT", "KILL", "TYPE", "normal")
				continue
			case len(words) > 1:
				words[2] = strings.Trim(words[2], "-")
				words = append([]string{"MIGRATE"}, words...)
			}
			reply := source.Do(words).String()
			if strings.HasPrefix(reply, "-IOERR") { // which stage notices a closed port depends on timing
				reply = "-IOERR"
			}
			transcripts[i] = append(transcripts[i], line+" -> "+reply)
		}
		transcripts[i] = append(transcripts[i], fmt.Sprint(source.Contents()), fmt.Sprint(admin.Contents()))
	}
	if diff := cmp.Diff(transcripts[0], transcripts[1]); diff != "" {
		t.Errorf("-Redis +ours:\n%s", diff)
	}
}

func TestOnlyWritesToItsKeysWaitForMigrate(t *testing.T) {
	t.Parallel()
	source, target := harness.StartNode(t), harness.StartNode(t)
	relay := harness.StartRelay(t, target.Addr)
	source.Must("SET", "key", "old", "EX", 1000)
	relay.Stall(harness.FromTarget)
	migrating, writing, other := source.Connect(), source.Connect(), source.Connect()
	migrating.Send("MIGRATE", "127.0.0.1", relay.Port, "key", 0, 60000)
	harness.Until(t, "MIGRATE has connected", func() bool { return relay.Connections() == 1 })
	writing.Send("APPEND", "key", "new")
	other.Expect("+OK", "SET", "{key}neighbour", 1)
	other.Expect(`"old"`, "GET", "key")
	relay.Heal()
	migrating.ExpectNext("+OK")
	writing.ExpectNext("3")
	if ttl := target.Must("TTL", "key").Int; ttl < 900 || ttl > 1000 {
		t.Errorf("the key arrived with a TTL of %d", ttl)
	}

	relay.Stall(harness.FromTarget)
	migrating.Expect("-IOERR error or timeout ...", "MIGRATE", "127.0.0.1", relay.Port, "key", 0, 50, "REPLACE")
	other.Expect(`"new"`, "GET", "key")
}

// redis-cli grows a cluster by one node of each kind, repairs it and shrinks it again.
func TestRedisCLIManagesOurNodes(t *testing.T) {
	t.Parallel()
	cli := harness.Require(t, "redis-cli")
	cluster := harness.StartCluster(t, harness.ClusterOptions{Args: []string{"--cluster-allow-replica-migration", "no"}})
	first := cluster.Masters[0]
	first.Connect().FillEveryType("{" + harness.KeyIn(slot.Range{First: 0, Last: 9}, "k") + "}")
	for _, key := range first.Must("KEYS", "*").Strings() {
		first.Must("PERSIST", key) // MIGRATE sends the time left, so an expiry would shift
	}
	want := first.Connect().Contents()
	run := func(args ...string) {
		t.Helper()
		harness.Eventually(t, func() error { // it refuses to act until the nodes agree
			if output, code := harness.Run(t, cli, "--cluster", "check", first.Addr); code != 0 && args[0] != "fix" {
				return fmt.Errorf("%s", output)
			}
			return nil
		})
		if output, code := harness.Run(t, cli, append(append([]string{"--cluster"}, args...), "--cluster-yes")...); code != 0 {
			t.Fatalf("%q:\n%s", args, output[max(0, len(output)-700):])
		}
	}
	owner := first
	for _, kind := range []harness.Kind{harness.Shoal, harness.Redis} {
		added := cluster.StartSpare(kind)
		run("add-node", added.Addr, first.Addr)
		for _, node := range cluster.Nodes {
			node.AwaitClusterInfo("cluster_known_nodes", fmt.Sprint(len(cluster.Nodes)))
			node.AwaitClusterInfo("cluster_state", "ok")
		}
		run("reshard", first.Addr, "--cluster-from", owner.ID(), "--cluster-to", added.ID(), "--cluster-slots", "10")
		expectContents(t, cluster, want)
		owner = added
	}

	// A migration that stopped halfway.
	key := owner.Must("RANDOMKEY").Text
	number := slot.Of([]byte(key))
	first.Must("CLUSTER", "SETSLOT", number, "IMPORTING", owner.ID())
	owner.Must("CLUSTER", "SETSLOT", number, "MIGRATING", first.ID())
	owner.Must("MIGRATE", "127.0.0.1", first.Port, key, 0, 60000)
	run("fix", first.Addr)
	expectContents(t, cluster, want)

	run("rebalance", first.Addr, "--cluster-weight", owner.ID()+"=0")
	for _, added := range cluster.Nodes[3:] {
		run("del-node", first.Addr, added.ID())
		added.Kill()
	}
	expectContents(t, cluster, want)
}
