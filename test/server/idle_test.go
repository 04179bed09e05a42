package server

import (
	"testing"
	"time"

	"shoal/test/harness"
)

// neverIdle returns a client that may run any command and, being a subscriber,
// is not closed however slowly the test runs.
func neverIdle(s *harness.Server) *harness.Client {
	c := s.Connect()
	c.Must("HELLO", 3)
	c.Must("SUBSCRIBE", "news")
	return c
}

// outlastTimeout returns once all who were silent at the call have had time to be closed.
func outlastTimeout(s *harness.Server) {
	for range 2 {
		s.Connect().ExpectClosed()
	}
}

func TestIdleTimeout(t *testing.T) {
	harness.OnBoth(t, func(_ *testing.T, s *harness.Server) {
		admin, blocked, idle := neverIdle(s), s.Connect(), s.Connect()
		blocked.Send("BLPOP", "queue", 0)
		s.AwaitInfo("blocked_clients", "1")
		admin.Must("CONFIG", "SET", "timeout", 1)
		idle.ExpectClosed()
		admin.Must("CONFIG", "SET", "timeout", 0)
		admin.Must("RPUSH", "queue", "job")
		blocked.ExpectNext(`["queue" "job"]`)
	})
}

func TestAClientThatWaitsForItsScriptIsNotIdle(t *testing.T) {
	t.Parallel()
	s := harness.StartNode(t, "--busy-reply-threshold", "10")
	admin, runner := neverIdle(s), s.Connect()
	runner.SendRaw("CONFIG SET timeout 1\r\nEVAL \"while true do end\" 0\r\n")
	runner.ExpectNext("+OK")
	admin.Await("-BUSY...", "GET", "a")
	outlastTimeout(s)
	admin.Must("SCRIPT", "KILL")
	runner.ExpectNext("-ERR Script killed by user...")
}

func TestAMigrationIsNotIdle(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 2, Replicas: 1, NodeTimeout: time.Minute})
	source, target, replica := cluster.Masters[0], cluster.Masters[1], cluster.Replicas[1][0]
	state := func(c *harness.Client) string {
		if jobs := c.Must("CLUSTER", "GETSLOTMIGRATIONS").Elements; len(jobs) > 0 {
			return jobs[0].Field("state").Text
		}
		return ""
	}
	source.Must("SET", "b", 1) // in slot 3300
	replica.Freeze()           // The hand-over waits for it.
	source.Must("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", 3300, 3300, "NODE", target.ID())
	admin := neverIdle(target)
	harness.Until(t, "the import has begun", func() bool { return state(admin) != "" })

	admin.Must("CONFIG", "SET", "timeout", 1)
	outlastTimeout(target)
	if got := state(admin); got != "receiving" {
		t.Fatalf("the import's state is %q", got)
	}
	replica.Thaw()
	admin.Await(`"1"`, "GET", "b")
}
