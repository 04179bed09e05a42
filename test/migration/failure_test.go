package migration

import (
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

// Each step of the protocol is named by the word that travels in it.
var steps = []string{"PROGRESS", "MARK", "COMMIT", "TAKEN", "RELEASE"}

const nodeTimeout = 2 * time.Second

// stopped is a migration under INCRs that is held at a step.
type stopped struct {
	*harness.Cluster
	source, target *harness.Server
	wire           *tripwire
	counting       *writer
	want           map[string]string
}

func stopAt(t *testing.T, step string, options harness.ClusterOptions) *stopped {
	t.Parallel()
	return stop(t, harness.StartCluster(t, options), step, options.Replicas)
}

// stop is stopAt in a running cluster, whose source has so many replicas.
func stop(t *testing.T, cluster *harness.Cluster, step string, replicas int) *stopped {
	s := &stopped{Cluster: cluster}
	s.source, s.target = s.Masters[0], s.Masters[1]
	client := s.source.Connect()
	client.Pipeline(2000, func(i int) []any {
		return []any{"SADD", []string{tag, stayingTag}[i%2] + strings.Repeat("k", i%100), i}
	})
	client.Must("SET", otherTag, strings.Repeat("v", 100_000))
	client.Must("WAIT", replicas, 0)
	s.want = client.Contents()
	s.wire = layTripwire(t, cluster, step)
	s.counting = startCounting(t, s.Cluster, replicas)
	begin(s.source, s.target)
	s.wire.await(t)
	return s
}

// expectOneOwner checks that every key is served once, and that the slots can be moved again.
func (s *stopped) expectOneOwner(t *testing.T) {
	t.Helper()
	_, _ = s.target.TryDo("CONFIG", "SET", "cluster-announce-port", 0) // if it is running
	s.counting.expectCount(t, s.Cluster)
	expectContents(t, s.Cluster, s.want, counter)
	harness.Until(t, "the slots have moved to the third master", func() bool {
		owner := s.Owner(counter)
		reply, err := owner.TryDo("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", moving.First, moving.Last, "NODE", s.Masters[2].ID())
		return err == nil && reply.Err() == nil && awaitEnd(t, owner).Field("state").Text == "success"
	})
	expectContents(t, s.Cluster, s.want, counter)
}

func TestLostConnectionAtEachStep(t *testing.T) {
	t.Parallel()
	for i, step := range steps {
		t.Run(step, func(t *testing.T) {
			s := stopAt(t, step, harness.ClusterOptions{NodeTimeout: nodeTimeout})
			s.wire.drop()
			expectEnd(t, s.source, map[bool]string{false: "failed", true: "success"}[i > 2], "")
			s.expectOneOwner(t)
			if s.counting.doubtful > 0 {
				t.Errorf("%d writes got no answer", s.counting.doubtful)
			}
		})
	}
}

// The source can neither deliver COMMIT nor ask, so it must fence the target off
// before it resumes. The COMMIT that then arrives must do nothing.
func TestLateCommitAfterAFence(t *testing.T) {
	s := stopAt(t, "COMMIT", harness.ClusterOptions{NodeTimeout: nodeTimeout})
	s.wire.refusing.Store(true)
	s.source.Must("CLUSTER", "CANCELSLOTMIGRATIONS") // which cannot end the pause
	s.source.WaitForLog("outcome of a slot hand-over is unknown")
	expectEnd(t, s.source, "cancelled", "")
	s.source.WaitForLog("fenced")
	s.wire.deliver()
	expectEnd(t, s.target, "failed", "")
	s.source.Connect().Await("100000", "STRLEN", otherTag)
	s.expectOneOwner(t)
}

func TestFrozenTargetIgnoresAStaleCommit(t *testing.T) {
	s := stopAt(t, "COMMIT", harness.ClusterOptions{NodeTimeout: nodeTimeout, Args: []string{"--cluster-require-full-coverage", "no"}})
	s.target.Freeze()
	s.wire.deliver()
	awaitEnd(t, s.source)
	s.source.Connect().Await(`100000`, "STRLEN", otherTag)
	s.target.Thaw()
	expectEnd(t, s.target, "failed", "")
	s.expectOneOwner(t)
}

func TestKillAtEachStep(t *testing.T) {
	t.Parallel()
	for _, party := range []string{"source", "target"} {
		for _, step := range steps {
			victimOf := func(s *stopped) *harness.Server {
				return map[string]*harness.Server{"source": s.source, "target": s.target}[party]
			}
			t.Run(party+" restarts at "+step, func(t *testing.T) {
				s := stopAt(t, step, harness.ClusterOptions{NodeTimeout: nodeTimeout, Args: []string{"--appendonly", "yes"}})
				victimOf(s).Kill()
				s.wire.deliver()
				victimOf(s).Start()
				s.expectOneOwner(t)
			})
			t.Run(party+" fails over at "+step, func(t *testing.T) {
				s := stopAt(t, step, harness.ClusterOptions{NodeTimeout: nodeTimeout, Replicas: 1})
				victimOf(s).Kill()
				s.wire.drop()
				s.Replicas[map[string]int{"source": 0, "target": 1}[party]][0].AwaitInfo("role", "master")
				s.expectOneOwner(t)
			})
		}
	}
}
