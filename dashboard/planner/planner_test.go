package planner

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// node makes a node whose address is its name and a port, so that each is on a host of its own.
func node(name string) api.Node {
	return api.Node{ID: name + "-0000", Addr: name + ":1", State: api.NodeUp, Server: "shoal", Streams: true, Synced: true, HasCopy: true}
}

// example has masters a, b and c with replicas a2, b2 and c2, a key of 100 bytes in each slot, and a spare.
func example() Input {
	input := Input{Cluster: &api.Cluster{Spares: []api.Node{node("new")}}}
	for index, name := range []string{"a", "b", "c"} {
		slots := topology.RangesWhere(func(slot int) bool { return slot*3/topology.SlotCount == index })
		input.Cluster.Shards = append(input.Cluster.Shards, api.Shard{Master: node(name), Replicas: []api.Node{node(name + "2")}, Slots: slots, SlotCount: slots.Count()})
	}
	for slot := range topology.SlotCount {
		input.Slots.Slots = append(input.Slots.Slots, api.SlotLoad{Slot: slot, Keys: 1, Bytes: 100})
	}
	return input
}

type situation func(*Input)

func edit(name string, change func(*api.Node)) situation {
	return func(input *Input) {
		shard := input.Cluster.ShardOf(node(name).ID)
		if index := slices.IndexFunc(shard.Replicas, func(replica api.Node) bool { return replica.ID == node(name).ID }); index >= 0 {
			change(&shard.Replicas[index])
		} else {
			change(&shard.Master)
		}
	}
}

func dead(name string) situation { return edit(name, func(n *api.Node) { n.State = api.NodeFailed }) }

func loading(name string) situation {
	return edit(name, func(n *api.Node) { n.State = api.NodeLoading })
}

func offered(newcomers ...Newcomer) situation {
	return func(input *Input) { input.Newcomers = newcomers }
}

// spares replaces the spare with nodes at the given addresses, each followed by its zone if it has one.
func spares(places ...string) situation {
	return func(input *Input) {
		input.Cluster.Spares = nil
		for _, place := range places {
			spare := node(place)
			spare.Addr, spare.Zone, _ = strings.Cut(place, " ")
			input.Cluster.Spares = append(input.Cluster.Spares, spare)
		}
	}
}

func sending(name, peer string) situation {
	return edit(name, func(n *api.Node) { n.OpenSlots = []api.OpenSlot{{Slot: 7, Peer: node(peer).ID}} })
}

func planIn(request api.Request, situations ...situation) (api.Plan, error) {
	input := example()
	for _, apply := range situations {
		apply(&input)
	}
	return Plan(input, request)
}

func TestRefusals(t *testing.T) {
	const forcible = api.ErrorCode("forcible")
	full := node("full")
	full.Keys = 1
	unsynced := edit("a2", func(n *api.Node) { n.Synced, n.HasCopy = false, false })
	toB := api.Request{Operation: api.MoveSlots, Slots: "0-99", Shard: "b:1"}
	for _, test := range []struct {
		code    api.ErrorCode
		reason  string
		request api.Request
		given   []situation
	}{
		{api.Invalid, "no operation", api.Request{Operation: "grow"}, nil},
		{api.Invalid, "slot 16384 does not exist", api.Request{Operation: api.MoveSlots, Slots: "16384", Shard: "a:1"}, nil},
		{api.Invalid, "runs backwards", api.Request{Operation: api.MoveSlots, Slots: "9-1", Shard: "a:1"}, nil},
		{api.Invalid, "needs shard", api.Request{Operation: api.MoveSlots, Slots: "1"}, nil},
		{api.Invalid, "does not take slots", api.Request{Operation: api.Rebalance, Slots: "1"}, nil},
		{api.Invalid, "cannot balance by", api.Request{Operation: api.Rebalance, By: "luck"}, nil},
		{api.Invalid, "weight", api.Request{Operation: api.Rebalance, Weights: map[string]float64{"a:1": -1}}, nil},
		{api.Refused, "no node", api.Request{Operation: api.MoveSlots, Slots: "1", Shard: "z:1"}, nil},
		{api.Refused, "has a cluster already", api.Request{Operation: api.Create}, nil},
		{api.Refused, "needs 2 empty nodes", api.Request{Operation: api.AddShard}, nil},
		{api.Refused, "in the cluster already", api.Request{Operation: api.AddShard}, []situation{offered(Newcomer{node("a"), false})}},
		{api.Refused, "another cluster", api.Request{Operation: api.AddShard}, []situation{offered(Newcomer{node("x"), false})}},
		{api.Refused, "holds data", api.Request{Operation: api.AddReplica}, []situation{offered(Newcomer{full, true})}},
		{api.Refused, "named twice", api.Request{Operation: api.AddShard}, []situation{offered(Newcomer{node("x"), true}, Newcomer{node("x"), true})}},
		{api.Refused, "no shard would be left", api.Request{Operation: api.Rebalance, Weights: map[string]float64{"a:1": 0, "b:1": 0, "c2:1": 0}}, nil},
		{api.Refused, "b:1 is failed", toB, []situation{dead("b")}},
		{api.Refused, "repair", toB, []situation{sending("a", "c")}},
		{api.Refused, "database 0", toB, []situation{edit("a", func(n *api.Node) { n.KeysOutsideDB0 = 1 }), edit("b2", func(n *api.Node) { n.Server = "redis" })}},
		{api.Refused, "do not count traffic", api.Request{Operation: api.Rebalance, By: api.ByTraffic}, []situation{func(input *Input) { input.Slots.Estimated = true }}},
		{api.Refused, "no quorum", api.Request{Operation: api.MoveSlots, Slots: "0-5461", Shard: "b:1", Force: true}, []situation{dead("c")}},
		{api.Refused, "is a master", api.Request{Operation: api.RemoveReplica, Node: "a:1"}, nil},
		{api.Refused, "last copy", api.Request{Operation: api.RemoveReplica, Node: "a2:1"}, []situation{dead("a")}},
		{api.Refused, "last copy", api.Request{Operation: api.ForgetNode, Node: "a2:1"}, []situation{dead("a"), dead("a2")}},
		{api.Refused, "half moved", api.Request{Operation: api.RemoveReplica, Node: "b2:1"}, []situation{dead("b"), sending("a", "b"), func(input *Input) {
			input.Cluster.Shards[1].Slots, input.Cluster.Shards[1].SlotCount = nil, 0
		}}},
		{forcible, "has more keys", api.Request{Operation: api.RemoveReplica, Node: "a2:1"}, []situation{edit("a2", func(n *api.Node) { n.Synced, n.Keys = false, 1 })}},
		{api.Refused, "still loading", api.Request{Operation: api.Failover, Node: "a:1"}, []situation{dead("a"), unsynced, func(input *Input) {
			input.Cluster.Shards[0].Replicas = append(input.Cluster.Shards[0].Replicas, api.Node{ID: "a3", State: api.NodeLoading})
		}}},
		{api.Refused, "data would be lost", api.Request{Operation: api.ForgetNode, Node: "a:1", Force: true}, nil},
		{api.Refused, "not in sync", api.Request{Operation: api.Failover, Node: "a2:1"}, []situation{unsynced}},
		{api.Refused, "no replica that is up", api.Request{Operation: api.Failover, Node: "a:1"}, []situation{dead("a2")}},
		{api.Refused, "is not dead", api.Request{Operation: api.ReplaceNode, Node: "a:1"}, nil},
		{api.Refused, "is not dead", api.Request{Operation: api.ReplaceNode, Node: "a:1"}, []situation{loading("a")}},
		{api.Refused, "still loading", api.Request{Operation: api.ReplaceNode, Node: "a:1"}, []situation{dead("a"), loading("a2")}},
		{api.Refused, "still loading", api.Request{Operation: api.ForgetNode, Node: "a2:1"}, []situation{loading("a2")}},
		{api.Refused, "still loading", api.Request{Operation: api.Failover, Node: "a2:1"}, []situation{loading("a")}},
		{api.Refused, "still loading", api.Request{Operation: api.Repair}, []situation{sending("a", "b"), loading("b")}},
		{api.Conflict, "changed since the preview", api.Request{Operation: api.Rebalance, Moves: []api.Move{{From: node("b").ID, To: node("c").ID, Slots: topology.Ranges{{}}}}}, nil},
		{api.Conflict, "would leave slots", api.Request{Operation: api.RemoveShard, Shard: "a:1", Moves: []api.Move{{From: node("a").ID, To: node("c").ID, Slots: topology.Ranges{{}}}}}, nil},
		{forcible, "maxmemory", toB, []situation{edit("b", func(n *api.Node) { n.MemoryBytes, n.MaxMemoryBytes = 1000, 5000 })}},
		{forcible, "no quorum to elect", api.Request{Operation: api.RemoveShard, Shard: "c:1"}, nil},
		{forcible, "not completed a sync", api.Request{Operation: api.Failover, Node: "a:1"}, []situation{dead("a"), unsynced}},
		{forcible, "only 1 of 3 masters", api.Request{Operation: api.Failover, Node: "a:1"}, []situation{dead("a"), dead("b")}},
		{forcible, "all the data", api.Request{Operation: api.ReplaceNode, Node: "a:1"}, []situation{dead("a"), dead("a2")}},
		{forcible, "would be lost", api.Request{Operation: api.Repair}, []situation{sending("a", "b"), dead("b")}},
	} {
		t.Run(test.reason, func(t *testing.T) {
			_, err := planIn(test.request, test.given...)
			failure, _ := errors.AsType[*api.Error](err)
			if failure == nil || !strings.Contains(failure.Message, test.reason) {
				t.Fatalf("got %v", err)
			}
			if failure.Forcible != (test.code == forcible) || !failure.Forcible && failure.Code != test.code {
				t.Fatalf("got %+v, want %s", *failure, test.code)
			}
			test.request.Force = true
			plan, err := planIn(test.request, test.given...)
			if warned := strings.Contains(strings.Join(plan.Warnings, ""), test.reason); failure.Forcible != (err == nil && warned) {
				t.Fatalf("with force: error %v, warnings %q", err, plan.Warnings)
			}
		})
	}
}

func TestSteps(t *testing.T) {
	for name, test := range map[string]struct {
		request api.Request
		given   []situation
		want    string
	}{
		"nothing to balance": {api.Request{Operation: api.Rebalance, By: api.ByMemory}, nil, ""},
		"weights": {api.Request{Operation: api.Rebalance, Weights: map[string]float64{"b2:1": 2}}, nil,
			"Move 1366 slots from a:1 to b:1; Move 1365 slots from c:1 to b:1"},
		"a replica goes where one is dead": {api.Request{Operation: api.AddReplica}, []situation{dead("b2")},
			"Bring new:1 into the cluster; Make new:1 a replica of b:1; Wait for the first sync of new:1"},
		"a replica keeps from its master's host and zone": {api.Request{Operation: api.AddReplica, Shard: "a:1"},
			[]situation{edit("a", func(n *api.Node) { n.Zone = "east" }), spares("a:2", "x:1 east", "y:1 west")},
			"Bring y:1 into the cluster; Make y:1 a replica of a:1; Wait for the first sync of y:1"},
		"a new master keeps from the others, and its replica from it": {api.Request{Operation: api.AddShard}, []situation{spares("a:2", "x:1", "x:2")},
			"Bring x:1, a:2 into the cluster; Make a:2 a replica of x:1; Wait for the first sync of a:2"},
		"a replacement keeps from its master's host": {api.Request{Operation: api.ReplaceNode, Node: "a2:1"}, []situation{dead("a2"), spares("a:2", "x:1")},
			"Bring x:1 into the cluster; Make x:1 a replica of a:1; Wait for the first sync of x:1; Take a2:1 out of the cluster"},
		"a drained shard stays": {api.Request{Operation: api.DrainShard, Shard: "c:1", Force: true}, nil,
			"Move 2730 slots from c:1 to a:1; Move 2731 slots from c:1 to b:1"},
		"a dead master with an heir": {api.Request{Operation: api.ReplaceNode, Node: "a:1"}, []situation{dead("a")},
			"Promote a2:1; Bring new:1 into the cluster; Make new:1 a replica of a2:1; Wait for the first sync of new:1; Take a:1 out of the cluster"},
		"a dead shard": {api.Request{Operation: api.ReplaceNode, Node: "a:1", Force: true}, []situation{dead("a"), dead("a2")},
			"Bring new:1 into the cluster; Take a:1, a2:1 out of the cluster; Give 5462 slots to new:1"},
		"a half-moved slot goes on": {api.Request{Operation: api.Repair}, []situation{sending("a", "b2")}, "Gather the keys of slots 7 on b:1"},
		"an unowned slot goes to its keys": {api.Request{Operation: api.Repair}, []situation{func(input *Input) {
			input.Cluster.Shards[0].Slots[0].First, input.Holders = 1, map[int]string{0: node("c").ID}
		}}, "Give slots 0 to c:1"},
	} {
		plan, err := planIn(test.request, test.given...)
		var steps []string
		for _, step := range plan.Steps {
			steps = append(steps, step.Description)
		}
		if got := strings.Join(steps, "; "); err != nil || got != test.want {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestAPreviewsRequestGivesTheSamePlanUnderAnotherLoad(t *testing.T) {
	newcomer := offered(Newcomer{node("d"), true})
	preview, err := planIn(api.Request{Operation: api.AddShard, Nodes: []string{"d:1"}, Rebalance: true, By: api.ByKeys}, newcomer)
	if err != nil || preview.Total.Slots < 4090 || preview.Total.Bytes != 100*int64(preview.Total.Slots) || preview.Balance[3].After.Amount != preview.Total {
		t.Fatalf("%+v, %v", preview, err)
	}
	plan, err := planIn(preview.Request, newcomer, func(input *Input) { input.Slots.Slots[9].Keys = 1e6 })
	if difference := cmp.Diff(preview.Request, plan.Request); err != nil || difference != "" {
		t.Fatal(err, difference)
	}
}

func TestForceAcceptsOnlyTheRisksThatWereShown(t *testing.T) {
	preview, err := planIn(api.Request{Operation: api.ReplaceNode, Node: "a:1", Force: true}, dead("a"), dead("b"))
	newcomer := offered(Newcomer{node("new"), true})
	if _, again := planIn(preview.Request, newcomer, dead("a"), dead("b")); err != nil || again != nil {
		t.Fatal(err, again)
	}
	_, err = planIn(preview.Request, newcomer, dead("a"), dead("b"), dead("a2"))
	if failure, _ := errors.AsType[*api.Error](err); failure == nil || failure.Code != api.Conflict {
		t.Fatalf("with the heir gone too: %v", err)
	}
}

func TestCreateKeepsEachShardsNodesApart(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		hosts, size := 3+random.IntN(4), 2+random.IntN(2)
		var nodes []api.Node
		for index := range hosts * size {
			host := index % hosts
			nodes = append(nodes, api.Node{Addr: fmt.Sprintf("host%d:%d", host, index)})
			if hosts%3 == 0 {
				nodes[index].Zone = fmt.Sprint("zone", host%3)
			}
		}
		random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		masterHosts := map[string]bool{}
		for _, shard := range arrange(nodes, hosts) {
			masterHosts[shard[0].Host()] = true
			if closenessToAll(shard[0], shard[1:]) > 0 {
				t.Fatalf("seed %d: a master and its replica are together: %v", seed, shard)
			}
		}
		if len(masterHosts) != hosts {
			t.Fatalf("seed %d: %d masters are on %d hosts", seed, hosts, len(masterHosts))
		}
	}
}
