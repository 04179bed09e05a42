package cluster

// The CLUSTER subcommands that describe the cluster.

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/engine"
)

// inEffect holds a report back until what it shows is stored and routed, so that whoever acts on it
// meets the same state. A node that takes a node timeout over that is failing, and reports regardless.
func inEffect(report func(*Cluster, *engine.Call)) func(*Cluster, *engine.Call) {
	return func(c *Cluster, call *engine.Call) {
		report(c, call)
		round, behind := c.unapplied()
		if !behind || !call.CanWait() {
			return
		}
		text := slices.Clone(call.Reply())
		call.Buf = call.Buf[:len(call.Buf)-len(text)]
		call.Go(func(_ context.Context, reply *resp.Writer) {
			ctx, cancel := context.WithTimeout(context.Background(), c.NodeTimeout())
			defer cancel()
			_ = c.await(ctx, round)
			reply.Buf = text
		})
	}
}

func (c *Cluster) info(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	m := c.machine
	var assigned, suspected, failed, size int
	for _, node := range m.Nodes() {
		assigned += node.SlotCount
		size += min(node.SlotCount, 1)
		if node.Is(bus.FlagFailed) {
			failed += node.SlotCount
		} else if node.Is(bus.FlagSuspected) {
			suspected += node.SlotCount
		}
	}
	state := "fail"
	if c.View().health.Up { // by the View, so that whoever reads "ok" is served
		state = "ok"
	}
	var info engine.Info
	info.Field("cluster_state", state)
	info.Field("cluster_slots_assigned", assigned)
	info.Field("cluster_slots_ok", assigned-suspected-failed)
	info.Field("cluster_slots_pfail", suspected)
	info.Field("cluster_slots_fail", failed)
	info.Field("cluster_known_nodes", len(m.Nodes()))
	info.Field("cluster_size", size)
	info.Field("cluster_current_epoch", m.CurrentEpoch())
	info.Field("cluster_my_epoch", cmp.Or(m.Myself().Master, m.Myself()).ConfigEpoch)
	sent, received := m.MessageCounts()
	writeMessageCounts(&info, sent, "sent")
	writeMessageCounts(&info, received, "received")
	info.Field("total_cluster_links_buffer_limit_exceeded", c.overflows)
	call.Verbatim("txt", string(info.Text))
}

func writeMessageCounts(info *engine.Info, counts [bus.TypeCount]uint64, direction string) {
	var total uint64
	for kind, count := range counts {
		if total += count; count > 0 {
			info.Field("cluster_stats_messages_"+bus.Type(kind).String()+"_"+direction, count)
		}
	}
	info.Field("cluster_stats_messages_"+direction, total)
}

func (c *Cluster) listNodes(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	var text strings.Builder
	for _, node := range c.machine.Nodes() {
		text.WriteString(c.describe(call, node) + "\n")
	}
	call.Verbatim("txt", text.String())
}

func (c *Cluster) listReplicas(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	switch master, err := c.machine.Member(string(call.Args[2])); {
	case err != nil:
		call.Error("ERR " + err.Error())
	case master.Is(bus.FlagReplica):
		call.Error("ERR The specified node is not a master")
	default:
		call.Array(len(master.Replicas))
		for _, replica := range master.Replicas {
			call.BulkString(c.describe(call, replica))
		}
	}
}

func (c *Cluster) countFailureReports(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if node, err := c.machine.Member(string(call.Args[2])); err != nil {
		call.Error("ERR " + err.Error())
	} else {
		call.Int(int64(c.machine.FailureReports(node)))
	}
}

func (c *Cluster) listSlots(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	type served struct {
		slot.Range
		nodes []*bus.Node // the master, then the replicas that can be read
	}
	var table []served
	for _, master := range c.machine.Nodes() {
		nodes := []*bus.Node{master}
		for _, replica := range master.Replicas {
			if c.healthOf(replica) == "online" {
				nodes = append(nodes, replica)
			}
		}
		for _, r := range master.Slots.Ranges() {
			table = append(table, served{r, nodes})
		}
	}
	slices.SortFunc(table, func(a, b served) int { return a.First - b.First })
	call.Array(len(table))
	for _, row := range table {
		call.Array(2 + len(row.nodes))
		call.Int(int64(row.First))
		call.Int(int64(row.Last))
		for _, node := range row.nodes {
			writeSlotServer(call, memberOf(node))
		}
	}
}

// writeSlotServer writes a node of CLUSTER SLOTS: the preferred endpoint, and then the others.
func writeSlotServer(call *engine.Call, member Member) {
	preferred := call.Settings.ClusterPreferredEndpointType
	call.Array(4)
	if preferred == "unknown-endpoint" {
		call.Null()
	} else {
		call.BulkString(member.endpoint(call.Settings))
	}
	call.Int(int64(member.portFor(call)))
	call.BulkString(member.ID)
	var others []any
	if preferred != "ip" {
		others = append(others, "ip", member.IP)
	}
	if preferred != "hostname" && member.Hostname != "" {
		others = append(others, "hostname", member.Hostname)
	}
	writeMap(call, others...)
}

func (c *Cluster) healthOf(node *bus.Node) string {
	switch {
	case node.Is(bus.FlagFailed):
		return "fail"
	case node.Is(bus.FlagReplica) && !c.machine.HasSynced(node):
		return "loading"
	}
	return "online"
}

func (c *Cluster) listShards(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	mark, count := call.Begin(), 0
	for _, master := range c.machine.Nodes() {
		if !master.Is(bus.FlagMaster) {
			continue
		}
		count++
		ranges := master.Slots.Ranges()
		call.Map(2)
		call.BulkString("slots")
		call.Array(2 * len(ranges))
		for _, r := range ranges {
			call.Int(int64(r.First))
			call.Int(int64(r.Last))
		}
		call.BulkString("nodes")
		call.Array(1 + len(master.Replicas))
		c.writeShardNode(call, master, "master")
		for _, replica := range master.Replicas {
			c.writeShardNode(call, replica, "replica")
		}
	}
	call.EndArray(mark, count)
}

func (c *Cluster) writeShardNode(call *engine.Call, node *bus.Node, role string) {
	member := memberOf(node)
	fields := append([]any{"id", member.ID}, member.portFields(call.Settings)...)
	fields = append(fields, "ip", member.IP, "endpoint", member.endpoint(call.Settings))
	if member.Hostname != "" {
		fields = append(fields, "hostname", member.Hostname)
	}
	writeMap(call, append(fields, "role", role, "replication-offset", node.Offset, "health", c.healthOf(node))...)
}

func (c *Cluster) listLinks(call *engine.Call) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	links := c.machine.Links()
	call.Array(len(links))
	for _, described := range links {
		direction, events, used, allocated := "to", "r", 0, 0
		if described.Inbound {
			direction = "from"
		}
		if l := c.links[described.ID]; l != nil {
			used, allocated = l.buffered()
		}
		if used > 0 {
			events = "rw"
		}
		writeMap(call, "direction", direction, "node", described.Node, "create-time", described.CreatedAt.Milliseconds(),
			"events", events, "send-buffer-allocated", int64(allocated), "send-buffer-used", int64(used))
	}
}

// writeMap writes names and values, each a string or an int64.
func writeMap(call *engine.Call, fields ...any) {
	call.Map(len(fields) / 2)
	for _, field := range fields {
		if number, ok := field.(int64); ok {
			call.Int(number)
		} else {
			call.BulkString(field.(string))
		}
	}
}
