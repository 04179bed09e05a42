package replication

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

func TestFailoverCommandLosesNoWrite(t *testing.T) {
	inEveryPairing(t, func(t *testing.T, oldKind, newKind harness.Kind) {
		old := harness.StartServer(t, oldKind)
		next := startReplica(t, newKind, old.Port)
		old.Must("WAIT", 1, 0)
		c := old.Connect()
		acknowledged := 0
		for ; c.Do("INCR", "n").Err() == nil; acknowledged++ {
			if acknowledged == 100 {
				old.Must("FAILOVER")
			}
		}
		next.AwaitInfo("role", "master")
		next.Connect().Expect(strconv.Itoa(acknowledged+1), "INCR", "n")
		converge(t, next, old)
		expectSyncs(t, next, 0, 1)
		old.AwaitInfo("master_failover_state", "no-failover")
	})
}

func TestFailoverThatCannotFinish(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	replica := startReplica(t, harness.Shoal, master.Port)
	c, writer := master.Connect(), master.Connect()
	c.Must("WAIT", 1, 0)
	replica.Freeze()
	c.Must("INCR", "n")

	c.Must("FAILOVER", "TIMEOUT", 50)
	writer.Expect("2", "INCR", "n")
	master.AwaitInfo("master_failover_state", "no-failover")

	c.Must("FAILOVER", "TO", "127.0.0.1", replica.Port)
	writer.Send("INCR", "n")
	master.AwaitInfo("master_failover_state", "waiting-for-sync")
	c.Expect(`"2"`, "GET", "n")
	c.Expect("-ERR FAILOVER already in progress.", "FAILOVER")
	c.Expect("-ERR REPLICAOF not allowed while failing over.", "REPLICAOF", "NO", "ONE")
	c.Must("FAILOVER", "ABORT")
	writer.ExpectNext("3")

	c.Must("FAILOVER", "TO", "127.0.0.1", replica.Port, "TIMEOUT", 10, "FORCE")
	master.AwaitInfo("master_failover_state", "failover-in-progress")
	c.Must("FAILOVER", "ABORT")
	c.Expect("4", "INCR", "n")
	replica.Thaw()
	converge(t, master, replica)
}

func TestRefusedFailoverIsUndone(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t)
	replica := startReplica(t, harness.Shoal, master.Port)
	master.Must("WAIT", 1, 0)
	replica.Must("ACL", "SETUSER", "default", "-psync")
	c := master.Connect()
	c.Must("FAILOVER")
	master.WaitForLog("abandoned")
	c.Await("+OK", "SET", "k", "v")
	converge(t, master, replica)
}

func TestSentinelFailsOver(t *testing.T) {
	t.Parallel()
	program := harness.Require(t, "redis-sentinel")
	master := harness.StartNode(t)
	preferred := startReplica(t, harness.Shoal, master.Port, "--replica-priority", "1")
	other := startReplica(t, harness.Shoal, master.Port, "--replica-priority", "0")
	populate(master, "")
	master.Connect().Expect("2", "WAIT", 2, 0)

	port := harness.FreePort(t)
	process := harness.NewProcess(t, "sentinel", program, "sentinel.conf")
	settings := fmt.Sprintf("bind 127.0.0.1\nport %d\nsentinel monitor shard 127.0.0.1 %d 1\n"+
		"sentinel down-after-milliseconds shard 2000\nsentinel failover-timeout shard 5000\n", port, master.Port)
	if err := os.WriteFile(filepath.Join(process.Dir, "sentinel.conf"), []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	process.Start()
	process.WaitForPort(port)
	sentinel := harness.Connect(t, harness.Address(port))
	sentinel.Must("SENTINEL", "DEBUG", "INFO-PERIOD", 200, "PUBLISH-PERIOD", 200)
	harness.Until(t, "the sentinel has heard from both replicas", func() bool {
		return strings.Count(sentinel.Must("SENTINEL", "REPLICAS", "shard").String(), `"master-link-status" "ok"`) == 2
	})

	master.Kill()
	sentinel.Await(fmt.Sprintf(`["127.0.0.1" "%d"]`, preferred.Port), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "shard")
	preferred.Must("SET", "after", "failover")
	converge(t, preferred, other)
	master.Start()
	converge(t, preferred, master)
	master.Connect().Expect("7", "DBSIZE")
}
