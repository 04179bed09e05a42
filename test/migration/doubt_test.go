package migration

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

var doubtArgs = []string{"--appendonly", "yes", "--cluster-require-full-coverage", "no"}

// crashBoth kills the source and the target of a hand-over that is held at COMMIT, and leaves the target as if it
// had carried that out, stored its claim, and died before telling anyone. No signal can be timed that finely.
func (s *stopped) crashBoth(t *testing.T) {
	s.wire.refusing.Store(true)
	epoch, _ := strconv.Atoi(harness.Fields(s.source.Must("CLUSTER", "INFO").Text)["cluster_current_epoch"])
	sourceID := s.source.ID()
	s.target.Kill()
	s.source.Kill()
	s.wire.drop()

	path := filepath.Join(s.target.Dir, "nodes.conf")
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	var edited string
	for line := range strings.Lines(string(text)) {
		switch fields := strings.Fields(line); {
		case strings.Contains(line, "myself"):
			fields[6] = strconv.Itoa(epoch + 1)
			edited += fmt.Sprintln(strings.Join(fields, " "), moving)
		case fields[0] == sourceID:
			edited += fmt.Sprintf("%s 0-%d %d-%d\n", strings.Join(fields[:8], " "), moving.First-1, moving.Last+1, s.Slots(0).Last)
		case !strings.Contains(line, "shoalStaleSlots"):
			edited += line
		}
	}
	if err := os.WriteFile(path, []byte(edited), 0o600); err != nil {
		t.Fatal(err)
	}
}

// expectWritesOutliveTheClaim has the source's successor take a write, and then brings the target back.
func (s *stopped) expectWritesOutliveTheClaim(t *testing.T, successor *harness.Server) {
	client := successor.Connect()
	client.Await("+OK", "SET", tag+"late", "write")
	s.target.Start()
	s.target.AwaitClusterInfo("cluster_state", "ok")
	s.target.Connect().Await("-MOVED...", "GET", tag+"late")
	client.Await(`"write"`, "GET", tag+"late")
	expectEnd(t, successor, "failed", "fenced")
	if _, err := os.Stat(filepath.Join(successor.Dir, "nodes.conf.handover")); err == nil {
		t.Error("the record of the hand-over is still there")
	}
}

func TestRestartedSourceFencesAnUnannouncedClaim(t *testing.T) {
	s := stopAt(t, "COMMIT", harness.ClusterOptions{NodeTimeout: nodeTimeout, Args: doubtArgs})
	s.crashBoth(t)
	s.source.Start()
	s.expectWritesOutliveTheClaim(t, s.source)
	s.counting.expectCount(t, s.Cluster)
}

// Five masters leave a majority to elect the source's replica.
func TestPromotedReplicaFencesAnUnannouncedClaim(t *testing.T) {
	t.Parallel()
	cluster := harness.StartCluster(t, harness.ClusterOptions{Shards: 5, NodeTimeout: nodeTimeout, Args: doubtArgs})
	replica := cluster.AddNode(harness.Shoal)
	replica.Must("CLUSTER", "REPLICATE", cluster.Masters[0].ID())
	replica.AwaitInfo("master_link_status", "up")
	for _, master := range cluster.Masters {
		harness.Until(t, master.Name+" knows the replica", func() bool { return strings.Contains(master.Must("CLUSTER", "NODES").Text, "slave") })
	}
	s := stop(t, cluster, "COMMIT", 1)
	s.crashBoth(t)
	replica.AwaitInfo("role", "master")
	s.expectWritesOutliveTheClaim(t, replica)
}

// A pause of writes keeps the announcement out of the replication stream, so the hand-over must wait for its end.
func TestPausedSourceStillAnnouncesItsHandOver(t *testing.T) {
	_, source, target := startPair(t)
	replica := source.Connect()
	replica.Send("SYNC")
	harness.Until(t, "the replica is online", func() bool { return strings.Contains(source.Info()["slave0"], "online") })
	source.Must("CLIENT", "PAUSE", 1000, "WRITE")
	move(t, source, target)
	source.Must("SET", stayingTag, "end of the stream")

	if err := replica.Conn.SetReadDeadline(time.Now().Add(harness.Timeout)); err != nil {
		t.Fatal(err)
	}
	for stream := bufio.NewScanner(replica.Reader); !strings.HasPrefix(stream.Text(), "shoal-handover-1 {"); {
		if !stream.Scan() || stream.Text() == "end of the stream" {
			t.Fatal("the replica was not told of the hand-over", stream.Err())
		}
	}
}

func TestDamagedHandOverRecordStopsTheNode(t *testing.T) {
	t.Parallel()
	node := harness.NewServer(t, harness.Shoal, "--cluster-enabled", "yes")
	if err := os.WriteFile(filepath.Join(node.Dir, "nodes.conf.handover"), []byte("shoal-handover-1 {"), 0o600); err != nil {
		t.Fatal(err)
	}
	if node.Process.Start(); node.Wait() == 0 || !strings.Contains(node.Log(), "unfinished slot hand-over") {
		t.Errorf("the node said:\n%s", node.Log())
	}
}
