package nodes

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"shoal/dashboard/api"
	"shoal/internal/topology"
)

// probeTimeout bounds how long one silent node holds up a look at the cluster.
const probeTimeout = 2 * time.Second

// streamingFeature is the name in SHOAL FEATURES of a node that has CLUSTER MIGRATESLOTS.
const streamingFeature = "migrateslots"

// Report is what a node says about itself and its cluster.
type Report struct {
	// Addr is where the node answered.
	Addr string
	// Self is the node's own line of Members.
	Self topology.Member
	// Members is the node's view of the cluster by ID, without the nodes that it is still meeting.
	Members map[string]topology.Member
	// Info holds the fields of INFO and CLUSTER INFO.
	Info map[string]string
	// Features is nil for stock Redis.
	Features []string
}

// Probe asks the node at addr for its report.
func (p *Pool) Probe(ctx context.Context, addr string) (*Report, error) {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	replies, err := p.Pipeline(ctx, addr, []Command{{"CLUSTER", "NODES"}, {"CLUSTER", "INFO"}, {"INFO"}})
	if Refused(err, "cluster support disabled") {
		return nil, fmt.Errorf("%s is not a cluster node: start it with --cluster-enabled yes", addr)
	} else if err != nil {
		return nil, err
	}
	members, err := topology.ParseMembers(Text(replies[0]), addr)
	if err != nil {
		return nil, err
	}
	report := &Report{Addr: addr, Members: map[string]topology.Member{}, Info: map[string]string{}}
	for _, member := range members {
		if member.Myself {
			report.Self = member
		}
		if !member.Handshake {
			report.Members[member.ID] = member
		}
	}
	for line := range strings.Lines(Text(replies[1]) + Text(replies[2])) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			report.Info[name] = value
		}
	}
	if report.Info["loading"] != "1" {
		report.Features, err = p.features(ctx, addr, report.Info["run_id"])
	}
	return report, err
}

// Loading reports whether a probe failed because the node is still reading its data. Until it has, a node
// refuses CLUSTER NODES, and so cannot even give its ID.
func Loading(err error) bool { return Refused(err, "LOADING") }

// features asks each process once, so that a stock node's error counts do not climb.
func (p *Pool) features(ctx context.Context, addr, runID string) ([]string, error) {
	link := p.link(addr)
	p.mutex.Lock()
	features, known := link.features, link.runID == runID
	p.mutex.Unlock()
	if known {
		return features, nil
	}
	reply, err := p.Do(ctx, addr, "SHOAL", "FEATURES")
	if err != nil && !Refused(err, "unknown command") && !Refused(err, "NOPERM") {
		return nil, err
	}
	features = nil
	if err == nil {
		features = []string{}
		for _, name := range List(reply) {
			features = append(features, strings.ToLower(Text(name)))
		}
	}
	p.mutex.Lock()
	link.features, link.runID = features, runID
	p.mutex.Unlock()
	return features, nil
}

// Number returns a numeric field of Info, or 0.
func (r *Report) Number(field string) int64 {
	number, _ := strconv.ParseInt(r.Info[field], 10, 64)
	return number
}

// Alone reports whether the node knows no other node and owns no slot.
func (r *Report) Alone() bool { return len(r.Members) == 1 && len(r.Self.Slots) == 0 }

// Meet returns the command that introduces another node to this one.
func (r *Report) Meet() Command {
	host, port, _ := net.SplitHostPort(r.Addr)
	return Command{"CLUSTER", "MEET", host, port, r.Self.BusPort}
}

// Node describes the node as the API does.
func (r *Report) Node() api.Node {
	node := api.Node{
		ID:                  r.Self.ID,
		Addr:                r.Addr,
		Hostname:            r.Self.Hostname,
		Zone:                r.Info["zone"],
		State:               api.NodeUp,
		Server:              "redis",
		Version:             cmp.Or(r.Info["shoal_version"], r.Info["redis_version"]),
		Streams:             slices.Contains(r.Features, streamingFeature),
		MemoryBytes:         r.Number("used_memory"),
		MaxMemoryBytes:      r.Number("maxmemory"),
		Clients:             r.Number("connected_clients"),
		OperationsPerSecond: r.Number("instantaneous_ops_per_sec"),
		ReplicationOffset:   r.Number("master_repl_offset"),
		Synced:              r.Self.Replica && r.Info["master_link_status"] == "up",
	}
	// A link that has never been up is reported as down since -1.
	node.HasCopy = node.Synced || r.Self.Replica && r.Info["master_link_down_since_seconds"] != "-1"
	if r.Features != nil || r.Info["shoal_version"] != "" {
		node.Server = "shoal"
	}
	if r.Info["loading"] == "1" {
		node.State = api.NodeLoading
	}
	for field, value := range r.Info {
		var database, keys int64
		if !strings.HasPrefix(field, "db") {
			continue
		}
		if _, err := fmt.Sscanf(field+" "+value, "db%d keys=%d", &database, &keys); err == nil {
			node.Keys += keys
			if database != 0 {
				node.KeysOutsideDB0 += keys
			}
		}
	}
	for slot, peer := range r.Self.Migrating {
		node.OpenSlots = append(node.OpenSlots, api.OpenSlot{Slot: slot, Peer: peer})
	}
	for slot, peer := range r.Self.Importing {
		node.OpenSlots = append(node.OpenSlots, api.OpenSlot{Slot: slot, Peer: peer, Importing: true})
	}
	slices.SortFunc(node.OpenSlots, func(a, b api.OpenSlot) int { return a.Slot - b.Slot })
	return node
}

// Text returns a string reply, or "" for any other.
func Text(reply any) string {
	text, _ := reply.(string)
	return text
}

// Integer returns an integer reply, or 0 for any other.
func Integer(reply any) int64 {
	number, _ := reply.(int64)
	return number
}

// List returns an array reply, or nil for any other.
func List(reply any) []any {
	list, _ := reply.([]any)
	return list
}
