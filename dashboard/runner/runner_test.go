package runner

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/dashboard/observer"
	"shoal/dashboard/planner"
	"shoal/internal/topology"
)

func TestStreamsThatKeepBreakingOffShrinkAndThenFailThePlan(t *testing.T) {
	current, all := &turn{runner: &runner{}}, topology.Ranges{{First: 0, Last: 99}}
	next := func() int { return current.chooseBatch(all, all, nil, true).Count() }
	cause := errors.New("too many writes")
	_ = current.setbacks.failed(next(), cause)
	current.setbacks.succeeded()
	var sizes []int
	for hopeless := false; !hopeless && len(sizes) < 99; {
		sizes = append(sizes, next())
		_, hopeless = errors.AsType[fatal](current.setbacks.failed(next(), cause))
	}
	if !slices.Equal(sizes, []int{100, 50, 25, 12, 6}) {
		t.Errorf("the batches had %v slots", sizes)
	}
}

// seeing returns a look at three masters in these states, of which the first has a replica.
func seeing(hasCopy bool, states ...api.NodeState) *observer.Observation {
	seen := &observer.Observation{Reports: map[string]*nodes.Report{}}
	for index, state := range states {
		master := api.Node{ID: fmt.Sprint("master", index), State: state}
		seen.Cluster.Shards = append(seen.Cluster.Shards, api.Shard{Master: master, SlotCount: 1})
		if master.Up() {
			seen.Reports[master.ID] = &nodes.Report{Info: map[string]string{"cluster_state": "ok"}}
		}
	}
	seen.Cluster.Shards[0].Replicas = []api.Node{{ID: "replica", State: api.NodeUp, HasCopy: hasCopy, Synced: hasCopy && states[0] == api.NodeUp}}
	return seen
}

func TestAFailoverIsJudgedAgainWhenItRuns(t *testing.T) {
	const up, failed, silent = api.NodeUp, api.NodeFailed, api.NodeUnreachable
	noQuorum := seeing(true, silent, silent, up)
	for name, test := range map[string]struct {
		planned, now *observer.Observation
		want         string
	}{
		"nothing has changed":        {noQuorum, noQuorum, "FAILOVER TAKEOVER]"},
		"the master is back":         {noQuorum, seeing(true, up, silent, up), "FAILOVER]"},
		"the master is loading":      {noQuorum, seeing(true, api.NodeLoading, silent, up), "is loading"},
		"the quorum is back":         {noQuorum, seeing(true, failed, up, up), "FAILOVER FORCE]"},
		"the replica has restarted":  {noQuorum, seeing(false, silent, silent, up), "not completed a sync"},
		"the replica is out of sync": {noQuorum, seeing(false, up, up, up), "not in sync"},
		"both have gone down since":  {seeing(true, up, up, up), seeing(false, failed, up, up), "not completed a sync"},
		"the loss was accepted":      {seeing(false, failed, up, up), seeing(false, failed, up, up), "FAILOVER FORCE]"},
	} {
		plan, err := planner.Plan(planner.Input{Cluster: &test.planned.Cluster}, api.Request{Operation: api.Failover, Node: "replica", Force: true})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		current := &turn{runner: &runner{}, plan: plan, step: &plan.Steps[0], seen: test.now}
		command, err := current.failoverCommand(test.now.Cluster.Shards[0].Replicas[0])
		got := fmt.Sprint(command)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, test.want) {
			t.Errorf("%s: got %s, want %s", name, got, test.want)
		}
	}
}

func TestAResumedPlanLeavesANodeThatWasPutToOtherUse(t *testing.T) {
	given, other := topology.Ranges{{First: 0, Last: 99}}, topology.Ranges{{First: 0, Last: 16383}}
	step := api.Step{Kind: api.StepAssign, Node: api.NodeRef{ID: "new"}, Slots: given, Epoch: 1}
	for name, report := range map[string]*nodes.Report{
		"it has other slots": {Self: topology.Member{Node: topology.Node{ID: "new"}, Slots: other}, Members: map[string]topology.Member{"new": {}}},
		"it has peers":       {Self: topology.Member{Node: topology.Node{ID: "new"}}, Members: map[string]topology.Member{"new": {}, "peer": {}}},
	} {
		current := &turn{runner: &runner{}, step: &step, seen: &observer.Observation{Reports: map[string]*nodes.Report{"new": report}}}
		current.plan.Steps = []api.Step{step}
		if _, hopeless := errors.AsType[fatal](current.assign(t.Context())); !hopeless {
			t.Errorf("%s, and the step goes on", name)
		}
	}
}
