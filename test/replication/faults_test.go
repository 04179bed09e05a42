package replication

import (
	"testing"
	"time"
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

func runFaults(t *testing.T, shard *shard) (linearizable bool, lost int) {
	load := startWorkload(t, shard)
	for _, fault := range faults {
		master, replica := shard.settle()
		load.awaitProgress(t)
		t.Logf("%5.1f s: %s", time.Since(load.began).Seconds(), fault.name)
		fault.strike(scene{shard, load, master, replica})
	}
	master, replica := shard.settle()
	load.awaitProgress(t)
	linearizable, lost = load.verdict(t)
	catchUp(t, master.Server, replica.Server)
	return linearizable, lost
}

func TestFaults(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) *shard{
		"lossless with a log and one replica":   func(t *testing.T) *shard { return startShard(t, 1, true, "--appendonly", "yes") },
		"lossless with no log and two replicas": func(t *testing.T) *shard { return startShard(t, 2, true) },
		"default":                               func(t *testing.T) *shard { return startShard(t, 1, false, "--appendonly", "yes") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shard := start(t)
			linearizable, lost := runFaults(t, shard)
			if shard.lossless && (!linearizable || lost > 0) {
				t.Errorf("linearizable: %v; acknowledged increments lost: %d", linearizable, lost)
			}
			// The default mode must lose what a cut-off master accepts, or the check sees nothing.
			if !shard.lossless && (linearizable || lost == 0) {
				t.Errorf("no loss was noticed: linearizable: %v; lost: %d", linearizable, lost)
			}
		})
	}
}
