package runner

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
	"shoal/dashboard/observer"
)

const (
	greetingInterval = 500 * time.Millisecond
	// settleTime bounds the wait for the cluster to agree after a plan's last step.
	settleTime = 15 * time.Second
)

// members returns the reports of the members that answer and that the cluster can reach too.
func (t *turn) members() []*nodes.Report {
	var reports []*nodes.Report
	for _, node := range t.seen.Cluster.Nodes() {
		if report := t.seen.Reports[node.ID]; report != nil && node.State != api.NodeFailed {
			reports = append(reports, report)
		}
	}
	return reports
}

// agree returns nil if each of the nodes knows each other as that one knows itself. Gossip would get there
// in seconds; a MEET, which also serves for nodes that have met, carries the news at once.
func (t *turn) agree(ctx context.Context, reports []*nodes.Report) error {
	var waiting error
	greet := false
	for _, subject := range reports {
		var greetings []nodes.Command
		for _, viewer := range reports {
			self, view := subject.Self, viewer.Members[subject.Self.ID]
			if view.ID != "" && view.MasterID == self.MasterID && slices.Equal(view.Slots, self.Slots) && (self.Replica || view.Epoch == self.Epoch) {
				continue
			}
			if waiting == nil {
				waiting, greet = fmt.Errorf("%s has not heard the latest from %s; if this lasts, check the bus ports", viewer.Addr, subject.Addr), t.due(greetingInterval)
			}
			greetings = append(greetings, viewer.Meet())
		}
		if greet && len(greetings) > 0 {
			if _, err := t.pool.Pipeline(ctx, subject.Addr, greetings); err != nil {
				return err
			}
		}
	}
	return waiting
}

// conclude ends a plan whose steps are done, once the nodes agree and proxies can read the outcome, so that
// whoever waited for it finds the cluster as promised. It reports whether the plan has ended.
func (t *turn) conclude(ctx context.Context) bool {
	if len(t.plan.Steps) > 0 && time.Since(t.progressed) < settleTime {
		published, _, err := t.store.Table().Get(ctx)
		refusing := slices.ContainsFunc(t.seen.Cluster.Problems, func(problem api.Problem) bool { return problem.Code == observer.ProblemRefusing })
		if t.agree(ctx, t.members()) != nil || err != nil || refusing || !reflect.DeepEqual(published.Shards, t.seen.Table.Shards) {
			return false
		}
	}
	return t.end(ctx, api.PlanDone, "") == nil
}

// member returns the report of a member that is up.
func (t *turn) member(ref api.NodeRef) (*nodes.Report, error) {
	node, known := t.seen.Cluster.Node(ref.ID)
	switch {
	case !known:
		return nil, fmt.Errorf("%s is not in the cluster", ref)
	case !node.Up():
		return nil, t.waitFor(node)
	}
	return t.seen.Reports[ref.ID], nil
}

// waitFor returns why a node that is not up holds the step up. Loading takes as long as it takes.
func (t *turn) waitFor(node api.Node) error {
	if node.State == api.NodeLoading {
		t.busy = time.Now()
	}
	return fmt.Errorf("%s is %s", node, node.State)
}

// anyNode returns the report of a node that need not be a member yet.
func (t *turn) anyNode(ctx context.Context, ref api.NodeRef) (*nodes.Report, error) {
	if report := t.seen.Reports[ref.ID]; report != nil {
		return report, nil
	}
	report, err := t.pool.Probe(ctx, ref.Addr)
	if err == nil && report.Self.ID != ref.ID {
		return nil, fatalf("the node at %s is no longer the one that the plan was made for", ref)
	}
	return report, err
}

// master returns the present master among a shard's nodes. A dead master stays a master in name, so the
// one with the most slots is taken, and of equals the first.
func (t *turn) master(shard []api.NodeRef) (*nodes.Report, error) {
	var best *api.Shard
	for _, ref := range shard {
		if found := t.seen.Cluster.ShardOf(ref.ID); found != nil && found.Master.ID == ref.ID && (best == nil || found.SlotCount > best.SlotCount) {
			best = found
		}
	}
	if best == nil {
		return nil, fmt.Errorf("the shard of %s has no master", shard[0])
	}
	return t.member(best.Master.Ref())
}

func refOf(report *nodes.Report) api.NodeRef {
	return api.NodeRef{ID: report.Self.ID, Addr: report.Addr}
}
