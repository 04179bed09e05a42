package replication

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var (
	seedCount = flag.Uint64("seeds", 1, "how many fault schedules TestFaults runs in each mode")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first of them")
)

// A scene is a whole shard under load, about to suffer a fault.
type scene struct {
	*shard
	load            *workload
	master, replica *member
}

var faults = []struct {
	name string
	// strike causes the fault, and undoes what the shard cannot mend by itself.
	strike func(scene)
}{
	{"the master is killed", func(s scene) {
		s.master.Kill()
		s.awaitSuccessor(s.master)
		s.master.Start()
	}},
	{"the master is frozen", func(s scene) {
		s.master.Freeze()
		s.awaitSuccessor(s.master)
		s.master.Thaw()
	}},
	{"the master is cut off from its peers but not its clients", func(s scene) {
		s.isolate(s.master)
		s.awaitSuccessor(s.master)
		s.load.awaitProgress(s.t)
		s.heal()
	}},
	{"the master restarts at once", func(s scene) { s.master.Restart() }},
	{"a replica restarts, and then the master", func(s scene) {
		s.replica.Restart()
		s.replica.AwaitInfo("master_link_status", "up")
		s.master.Restart()
	}},
	{"a replica falls behind, and the master is killed", func(s scene) {
		s.master.data.StallFrom(s.replica.source)
		s.load.awaitProgress(s.t)
		s.master.Kill()
		s.master.data.Cut()
		s.awaitFailed(s.replica)
		s.heal()
		s.master.Start()
	}},
	{"a manual failover", func(s scene) {
		s.replica.Must("CLUSTER", "FAILOVER")
		s.awaitSuccessor(s.master)
	}},
}

// runFaults inflicts every fault once. Their order, their moments, the replica
// that each involves and the clients' commands are drawn from random.
func runFaults(t *testing.T, shard *shard, random *rand.Rand) (linearizable bool, lost int) {
	load := startWorkload(t, shard, random.Uint64())
	for _, index := range random.Perm(len(faults)) {
		master, _ := shard.settle()
		replicas := slices.DeleteFunc(slices.Clone(shard.members), func(m *member) bool { return m == master })
		load.awaitWrites(t, 1+random.IntN(30))
		t.Logf("%5.1f s: %s", time.Since(load.began).Seconds(), faults[index].name)
		faults[index].strike(scene{shard, load, master, replicas[random.IntN(len(replicas))]})
	}
	master, replica := shard.settle()
	load.awaitProgress(t)
	linearizable, lost = load.verdict(t)
	catchUp(t, master.Server, replica.Server)
	return linearizable, lost
}

func TestFaults(t *testing.T) {
	t.Parallel()
	for i, mode := range []struct {
		name     string
		replicas int
		lossless bool
		args     []string
	}{
		{"lossless with a log and one replica", 1, true, []string{"--appendonly", "yes"}},
		{"lossless with no log and two replicas", 2, true, nil},
		{"default", 1, false, []string{"--appendonly", "yes"}},
	} {
		t.Run(mode.name, func(t *testing.T) {
			t.Parallel()
			for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
				t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
					shard := startShard(t, mode.replicas, mode.lossless, mode.args...)
					linearizable, lost := runFaults(t, shard, rand.New(rand.NewPCG(seed, uint64(i))))
					if mode.lossless && (!linearizable || lost > 0) {
						t.Errorf("linearizable: %v; acknowledged increments lost: %d", linearizable, lost)
					}
					// The default mode must lose what a cut-off master accepts, or the check sees nothing.
					if !mode.lossless && (linearizable || lost == 0) {
						t.Errorf("no loss was noticed: linearizable: %v; lost: %d", linearizable, lost)
					}
				})
			}
		})
	}
}
