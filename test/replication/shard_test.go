package replication

import (
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"shoal/internal/slot"
	"shoal/test/harness"
)

// member is a cluster node that its peers reach only through relays, and that
// dials them from an address of its own. Test clients reach it directly.
type member struct {
	*harness.Server
	data, bus *harness.Relay
	source    string
}

// shard is a master and its replicas, in a cluster with two more masters that only vote.
type shard struct {
	t        *testing.T
	lossless bool
	args     []string
	members  []*member
	everyone []*member
}

// startShard gives the shard every slot but the last two.
func startShard(t *testing.T, replicas int, lossless bool, args ...string) *shard {
	if runtime.GOOS != "linux" {
		t.Skip("skipped: partitions need more loopback addresses than 127.0.0.1")
	}
	if lossless {
		args = append(args, "--lossless", "yes")
	}
	s := &shard{t: t, lossless: lossless, args: args}
	s.addNode().Must("CLUSTER", "ADDSLOTS", slot.Count-1)
	s.addNode().Must("CLUSTER", "ADDSLOTS", slot.Count-2)
	s.members = []*member{s.addNode()}
	s.members[0].Must("CLUSTER", "ADDSLOTSRANGE", 0, slot.Count-3)
	for range replicas {
		s.addReplica()
	}
	s.settle()
	return s
}

func (s *shard) addNode() *member {
	t, number := s.t, len(s.everyone)+1
	m := &member{Server: harness.NewServer(t, harness.Shoal, s.args...), source: fmt.Sprintf("127.0.0.%d", 10+number)}
	m.data, m.bus = harness.StartRelay(t, m.Addr), harness.StartRelay(t, harness.Address(m.Port+harness.BusOffset))
	m.Args = append(m.Args, "--cluster-enabled", "yes", "--cluster-node-timeout", "1500", "--threads", "2",
		"--cluster-allow-replica-migration", "no", "--bind-source-addr", m.source, "--cluster-announce-ip", "127.0.0.1",
		"--cluster-announce-port", strconv.Itoa(m.data.Port), "--cluster-announce-bus-port", strconv.Itoa(m.bus.Port))
	m.Start()
	m.Must("CLUSTER", "SET-CONFIG-EPOCH", number)
	for _, other := range s.everyone {
		m.Must("CLUSTER", "MEET", "127.0.0.1", other.data.Port, other.bus.Port)
	}
	s.everyone = append(s.everyone, m)
	return m
}

// addReplica adds a replica of the shard's first master, and does not wait for its sync.
func (s *shard) addReplica() *member {
	replica := s.addNode()
	replica.Connect().Await("+OK", "CLUSTER", "REPLICATE", s.members[0].ID())
	s.members = append(s.members, replica)
	return replica
}

// awaitFailed waits until a replica knows that its master has failed, and then
// for several times as long as an election would take.
func (s *shard) awaitFailed(replica *member) {
	s.t.Helper()
	harness.Until(s.t, "the master is known to have failed", func() bool {
		return strings.Contains(replica.Must("CLUSTER", "NODES").Text, "master,fail ")
	})
	time.Sleep(750 * time.Millisecond)
}

// settle waits until the shard is whole again, and returns its master and a replica.
func (s *shard) settle() (master, replica *member) {
	s.t.Helper()
	harness.Eventually(s.t, func() error {
		masters := 0
		for _, m := range s.members {
			switch info := m.Info("replication"); {
			case info["master_link_status"] == "up":
				replica = m
			case info["role"] == "master" && (!s.lossless || info["lossless_electable_replicas"] == strconv.Itoa(len(s.members)-1)):
				master, masters = m, masters+1
			default:
				return fmt.Errorf("%s is not ready: %v", m.Name, info)
			}
		}
		if masters != 1 {
			return fmt.Errorf("the shard has %d masters", masters)
		}
		id := master.ID()
		for _, m := range s.everyone {
			replicas, state := m.Connect(), harness.Fields(m.Must("CLUSTER", "INFO").Text)["cluster_state"]
			known := len(replicas.Do("CLUSTER", "REPLICAS", id).Elements)
			if replicas.Close(); known != len(s.members)-1 || state != "ok" {
				return fmt.Errorf("%s knows %d replicas, and its state is %s", m.Name, known, state)
			}
		}
		return nil
	})
	return master, replica
}

// awaitSuccessor waits until a member other than old, which may be unable to answer, is master.
func (s *shard) awaitSuccessor(old *member) {
	s.t.Helper()
	harness.Until(s.t, "a replica has taken over", func() bool {
		return slices.ContainsFunc(s.members, func(m *member) bool { return m != old && m.Info("replication")["role"] == "master" })
	})
}

// isolate cuts a node off from all the others, but not from clients.
func (s *shard) isolate(victim *member) {
	for _, m := range s.everyone {
		for _, relay := range []*harness.Relay{m.data, m.bus} {
			if m == victim {
				relay.Stall(harness.BothWays)
			} else {
				relay.StallFrom(victim.source)
			}
		}
	}
}

func (s *shard) heal() {
	for _, m := range s.everyone {
		m.data.Heal()
		m.bus.Heal()
	}
}
