package placement

import (
	"slices"
	"testing"
	"time"

	"shoal/internal/topology"
)

func tableOf(master string, epoch uint64, last int, replicas ...topology.Node) *topology.Table {
	return &topology.Table{Shards: []topology.Shard{{
		Master: topology.Node{ID: master, Addr: master}, Replicas: replicas, Epoch: epoch, Slots: topology.Ranges{{First: 0, Last: last}},
	}}}
}

func TestOlderReportsAreBelievedOnlyIfNothingContradictsThem(t *testing.T) {
	current, start := tableOf("b", 2, 99), time.Now()
	j := judge{published: tableOf("a", 1, 99, topology.Node{ID: "b"}, topology.Node{ID: "c"})}
	for index, step := range []struct {
		after    time.Duration
		table    *topology.Table
		believed bool
	}{
		{0, tableOf("c", 3, 99), true},
		{0, tableOf("a", 1, 99), false},
		{0, tableOf("c", 3, 50), false},
		{overruleTime, current, false},
		{overruleTime, tableOf("a", 1, 99), false},
		{2 * overruleTime, &topology.Table{}, false},
		{2 * overruleTime, tableOf("a", 1, 99), true},
	} {
		if got := j.weigh(current, report{"node", step.table}, start.Add(step.after)); (got != nil) != step.believed {
			t.Errorf("step %d gave %v", index, got)
		}
	}
}

func TestAnotherClusterIsAdoptedOnlyOncePublished(t *testing.T) {
	current, stranger, start := tableOf("a", 1, 99), tableOf("x", 9, 99), time.Now()
	j := judge{published: current}
	for _, after := range []time.Duration{0, 2 * overruleTime} {
		if j.weigh(current, report{"a", stranger}, start.Add(after)) != nil {
			t.Errorf("a stranger was believed after %v", after)
		}
	}
	if j.weigh(current, report{table: stranger}, start) == nil {
		t.Error("the published table was not believed")
	}
}

func TestADoubtedMastersLiveReplicasAreAsked(t *testing.T) {
	table := tableOf("master", 1, 99, topology.Node{Addr: "live"}, topology.Node{Addr: "dead", Failed: true})
	if asked := witnesses(table, table, []string{"master"}); !slices.Contains(asked, "live") || slices.Contains(asked, "dead") {
		t.Errorf("asked %v", asked)
	}
}
