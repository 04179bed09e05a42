package planner

import (
	"cmp"
	"slices"

	"shoal/dashboard/api"
)

// closeness is how likely two nodes are to fail together. A shared host counts for more than a shared zone.
func closeness(a, b api.Node) int {
	score := 0
	if a.Host() == b.Host() {
		score += 4
	}
	if a.Zone != "" && a.Zone == b.Zone {
		score += 2
	}
	return score
}

func closenessToAll(node api.Node, others []api.Node) int {
	score := 0
	for _, other := range others {
		score += closeness(node, other)
	}
	return score
}

// crowding scores a shard's nodes, the master first. Being apart from the master matters most.
func crowding(shard []api.Node) int {
	score := 0
	for index := 1; index < len(shard); index++ {
		score += 8*closeness(shard[index], shard[0]) + closenessToAll(shard[index], shard[1:index])
	}
	return score
}

// pickApart takes count nodes from pool, each as far as can be from neighbours and from those before it.
// Among equals the earlier wins, so that on one machine the order is the user's.
func pickApart(pool []api.Node, count int, neighbours []api.Node) (picked, rest []api.Node) {
	rest, scores := slices.Clone(pool), make([]int, len(pool))
	for index, node := range rest {
		scores[index] = closenessToAll(node, neighbours)
	}
	for range count {
		best := slices.Index(scores, slices.Min(scores))
		picked = append(picked, rest[best])
		rest, scores = slices.Delete(rest, best, best+1), slices.Delete(scores, best, best+1)
		for index, node := range rest {
			scores[index] += closeness(node, picked[len(picked)-1])
		}
	}
	return picked, rest
}

// A picker chooses count of the spares.
type picker func(spares []api.Node, count int) []api.Node

func apartFrom(neighbours []api.Node) picker {
	return func(spares []api.Node, count int) []api.Node {
		picked, _ := pickApart(spares, count, neighbours)
		return picked
	}
}

// besideShards picks a new shard: a master apart from those of shards, and then replicas apart from it.
func besideShards(shards []api.Shard) picker {
	var masters []api.Node
	for _, shard := range shards {
		masters = append(masters, shard.Master)
	}
	return func(spares []api.Node, count int) []api.Node {
		master, rest := pickApart(spares, 1, masters)
		return append(master, apartFrom(master)(rest, count-1)...)
	}
}

// arrange deals nodes into shards, each with its master first: masters apart from each other, so that one
// machine does not hold the quorum, and replicas apart from their own shard.
func arrange(nodes []api.Node, shardCount int) [][]api.Node {
	masters, replicas := pickApart(nodes, shardCount, nil)
	shards := make([][]api.Node, shardCount)
	for index, node := range slices.Concat(masters, replicas) {
		shards[index%shardCount] = append(shards[index%shardCount], node)
	}
	// Swap replicas between shards for as long as that helps. Each swap lowers a whole number, so it ends.
	for improved := true; improved; {
		improved = false
		for index, a := range shards {
			for _, b := range shards[:index] {
				improved = swapReplicas(a, b) || improved
			}
		}
	}
	return shards
}

func swapReplicas(a, b []api.Node) bool {
	before := crowding(a) + crowding(b)
	for i := 1; i < len(a); i++ {
		for j := 1; j < len(b); j++ {
			if a[i], b[j] = b[j], a[i]; crowding(a)+crowding(b) < before {
				return true
			}
			a[i], b[j] = b[j], a[i]
		}
	}
	return false
}

// neediestShard returns the shard that gains most from node as a replica: of the working shards with the
// fewest working replicas, the one furthest from it. It returns nil if no master is up.
func neediestShard(shards []api.Shard, node api.Node) *api.Shard {
	rank := func(shard api.Shard) []int {
		working := slices.DeleteFunc(shard.Nodes(), func(member api.Node) bool { return !member.Up() })
		return []int{-min(shard.SlotCount, 1), len(working), closeness(node, shard.Master), closenessToAll(node, working)}
	}
	shards = slices.DeleteFunc(slices.Clone(shards), func(shard api.Shard) bool { return !shard.Master.Up() })
	if len(shards) == 0 {
		return nil
	}
	best := slices.MinFunc(shards, func(a, b api.Shard) int { return slices.Compare(rank(a), rank(b)) })
	return &best
}

// bestReplica returns the replica that is up and has the most of its master's data.
func bestReplica(shard *api.Shard) (api.Node, bool) {
	replicas := slices.DeleteFunc(slices.Clone(shard.Replicas), func(replica api.Node) bool { return !replica.Up() })
	if len(replicas) == 0 {
		return api.Node{}, false
	}
	standing := func(replica api.Node) int {
		switch {
		case replica.Synced:
			return 2
		case replica.HasCopy:
			return 1
		}
		return 0
	}
	return slices.MaxFunc(replicas, func(a, b api.Node) int {
		return cmp.Or(standing(a)-standing(b), cmp.Compare(a.ReplicationOffset, b.ReplicationOffset))
	}), true
}
