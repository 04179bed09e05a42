package replication

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

func expectHeld(t *testing.T, c *harness.Client) {
	t.Helper()
	c.Timeout = 100 * time.Millisecond
	if reply, err := c.TryReceive(); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v, %v; want the reply held", reply, err)
	}
	c.Timeout = harness.Timeout
}

// startHeldWrite returns a lossless master without a log, whose only replica is
// frozen, and a client whose SET k new has run but is not acknowledged.
func startHeldWrite(t *testing.T) (master, replica *harness.Server, writer *harness.Client) {
	master = harness.StartNode(t, "--lossless", "yes")
	writer = master.Connect()
	writer.Expect("-NOREPLICAS Lossless mode needs a replica...", "SET", "k", "old")
	writer.Expect("nil", "GET", "k")
	replica = startReplica(t, harness.Shoal, master.Port)
	writer.Await("+OK", "SET", "k", "old")
	replica.Connect().Expect(`"old"`, "GET", "k")

	replica.Freeze()
	writer.Send("SET", "k", "new")
	master.AwaitInfo("lossless_state", "reads-only")
	expectHeld(t, writer)
	return master, replica, writer
}

func TestLosslessHoldsAWriteAndItsReaders(t *testing.T) {
	t.Parallel()
	master, replica, writer := startHeldWrite(t)
	reader, other := master.Connect(), master.Connect()
	reader.Send("GET", "k")
	other.Expect("nil", "GET", "unrelated")
	other.Expect("-NOREPLICAS...", "SET", "unrelated", "x")
	expectHeld(t, reader)
	replica.Thaw()
	writer.ExpectNext("+OK")
	reader.ExpectNext(`"new"`)
	other.Await("+OK", "SET", "unrelated", "x")
}

func TestLosslessBoundsTheWait(t *testing.T) {
	t.Parallel()
	_, replica, writer := startHeldWrite(t)
	writer.ExpectNext("-ERR outcome unknown: ...")
	writer.Expect("-NOREPLICAS Lossless mode cannot confirm...", "GET", "k")
	replica.Thaw()
	writer.Await(`"new"`, "GET", "k")
}

func TestLosslessDemotionAcknowledgesNothing(t *testing.T) {
	t.Parallel()
	master, _, writer := startHeldWrite(t)
	master.Must("REPLICAOF", "127.0.0.1", harness.FreePort(t))
	writer.ExpectNext("-ERR outcome unknown: ...")
}

func TestLosslessCanBeSwitched(t *testing.T) {
	t.Parallel()
	master, _, writer := startHeldWrite(t)
	master.Must("CONFIG", "SET", "lossless", "no")
	writer.ExpectNext("+OK")
	writer.Expect("+OK", "SET", "k", "unconfirmed")
	master.Must("CONFIG", "SET", "lossless", "yes")
	writer.Expect("-NOREPLICAS...", "SET", "k", "refused")
}

func TestLosslessGoesOnWithTheLog(t *testing.T) {
	t.Parallel()
	master := harness.StartNode(t, "--lossless", "yes", "--appendonly", "yes", "--appendfsync", "no")
	c := master.Connect()
	c.Expect("1", "INCR", "n")
	replica := startReplica(t, harness.Redis, master.Port)
	master.AwaitInfo("lossless_electable_replicas", "1")
	c.Expect("2", "INCR", "n")
	// On a slow machine the replica may have been let go, and the log relied on.
	if got := replica.Must("GET", "n"); got.Text != "2" && !strings.Contains(master.Log(), "fell behind") {
		t.Errorf("an electable replica has %s", got)
	}

	replica.Freeze()
	c.Expect("3", "INCR", "n")
	if got := master.Info()["lossless_electable_replicas"]; got != "0" {
		t.Errorf("acknowledged with %s electable replicas that lack the write", got)
	}
	replica.Thaw()
	master.AwaitInfo("lossless_electable_replicas", "1")
	master.Restart()
	master.Connect().Expect(`"3"`, "GET", "n")
}
