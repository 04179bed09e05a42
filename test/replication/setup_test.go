// Package replication tests replication from outside, between our nodes and stock Redis.
package replication

import (
	"flag"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"shoal/test/differential"
	"shoal/test/harness"
)

// TestMain runs more tests at once than there may be cores, since they mostly wait.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	m.Run()
}

// inEveryPairing runs test with each kind of master and replica that involves our node.
func inEveryPairing(t *testing.T, test func(t *testing.T, master, replica harness.Kind)) {
	t.Parallel()
	for _, kinds := range [][2]harness.Kind{{harness.Shoal, harness.Shoal}, {harness.Shoal, harness.Redis}, {harness.Redis, harness.Shoal}} {
		t.Run(fmt.Sprintf("%s to %s", kinds[0], kinds[1]), func(t *testing.T) {
			t.Parallel()
			test(t, kinds[0], kinds[1])
		})
	}
}

// startReplica starts a replica of the server or relay on port, and waits until it is in step.
func startReplica(t *testing.T, kind harness.Kind, port int, args ...string) *harness.Server {
	t.Helper()
	replica := harness.StartServer(t, kind, append([]string{"--replicaof", "127.0.0.1", strconv.Itoa(port), "--repl-timeout", "3600"}, args...)...)
	replica.AwaitInfo("master_link_status", "up")
	return replica
}

// converge waits until the replica has caught up, and compares its data with the master's.
func converge(t *testing.T, master, replica *harness.Server) {
	t.Helper()
	catchUp(t, master, replica)
	differential.SameData(t, replica.Addr, master.Addr)
}

// catchUp waits until the replica is at the master's offset.
func catchUp(t *testing.T, master, replica *harness.Server) {
	t.Helper()
	info := func(server *harness.Server) map[string]string {
		reply, _ := server.TryDo("INFO", "replication") // Sentinel closes clients when it changes a role
		return harness.Fields(reply.Text)
	}
	harness.Eventually(t, func() error {
		want, got := info(master), info(replica)
		if got["master_link_status"] != "up" || got["master_replid"] != want["master_replid"] ||
			got["master_repl_offset"] != want["master_repl_offset"] {
			return fmt.Errorf("the replica is at %v, the master at %v", got, want)
		}
		return nil
	})
}

// expectSyncs checks how many full and partial synchronisations a master has served.
func expectSyncs(t *testing.T, master *harness.Server, full, partial int) {
	t.Helper()
	stats := master.Info("stats")
	if got, want := stats["sync_full"]+" "+stats["sync_partial_ok"], fmt.Sprint(full, partial); got != want {
		t.Fatalf("full and partial syncs of %s: got %s, want %s", master.Name, got, want)
	}
}

// populate writes keys of every type, in two databases.
func populate(master *harness.Server, prefix string) {
	c := master.Connect()
	for db := range 2 {
		c.Must("SELECT", db)
		c.Must("SET", prefix+"string", "text", "EX", 10000)
		c.Must("RPUSH", prefix+"list", "a", "b")
		c.Must("SADD", prefix+"set", 1, 2, 3, "x")
		c.Must("SPOP", prefix+"set")
		c.Must("ZADD", prefix+"zset", 1.5, "a")
		c.Must("HSET", prefix+"hash", "field", strings.Repeat("long", 20000))
		c.Must("XADD", prefix+"stream", "*", "field", "value")
	}
}

// fill writes count values of 64 KiB to one key, which makes the stream long and leaves the data small.
func fill(master *harness.Server, count int) {
	value := strings.Repeat("v", 64<<10)
	master.Connect().Pipeline(count, func(int) []any { return []any{"SET", "filler", value} })
}

// keepWriting runs writes that show any loss or repetition, until stop returns.
func keepWriting(t *testing.T, master *harness.Server) (stop func()) {
	stopping := make(chan struct{})
	var writers sync.WaitGroup
	for db := range 2 {
		c := master.Connect()
		c.Must("SELECT", db)
		writers.Go(func() {
			for i := 0; ; i++ {
				for _, command := range [][]any{{"INCR", i % 20}, {"MULTI"}, {"INCR", "a"}, {"DECR", "b"}, {"EXEC"}} {
					if reply, err := c.TryDo(command...); err != nil || reply.Err() != nil {
						t.Errorf("%v: %v, %v", command, reply, err)
						return
					}
				}
				select {
				case <-stopping:
					return
				case <-time.After(time.Millisecond):
				}
			}
		})
	}
	stop = sync.OnceFunc(func() {
		close(stopping)
		writers.Wait()
	})
	t.Cleanup(stop)
	return stop
}
