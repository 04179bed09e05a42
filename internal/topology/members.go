package topology

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
)

// Member is one line of CLUSTER NODES: what the answering node believes about one node.
type Member struct {
	Node
	BusPort int
	// Myself marks the node that answered.
	Myself bool
	// Replica is set for a replica, and MasterID then names its master if that is known.
	Replica  bool
	MasterID string
	// Handshake means that the node is still being met, and its ID is made up.
	Handshake bool
	// Connected means that the answering node has a bus link to this one.
	Connected bool
	Epoch     uint64
	Slots     Ranges
	// Migrating and Importing map the slots of an unfinished classic migration to the other node's ID.
	// A node reports them only about itself.
	Migrating, Importing map[int]string
}

// FromClusterNodes builds a table from the CLUSTER NODES reply of the node at address from.
func FromClusterNodes(text, from string) (*Table, error) {
	members, err := ParseMembers(text, from)
	if err != nil {
		return nil, err
	}
	return FromMembers(members), nil
}

// ParseMembers reads the CLUSTER NODES reply of the node at address from, which stands in for that node's
// own address while it has met nobody and so does not know it.
func ParseMembers(text, from string) ([]Member, error) {
	var members []Member
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		member, err := parseMember(fields)
		if err != nil {
			return nil, fmt.Errorf("CLUSTER NODES of %s, line %d: %w", from, len(members)+1, err)
		}
		if member.Myself && member.Addr == "" {
			member.Addr = from
		}
		members = append(members, member)
	}
	if !slices.ContainsFunc(members, func(member Member) bool { return member.Myself }) {
		return nil, fmt.Errorf("CLUSTER NODES of %s does not list the node itself", from)
	}
	return members, nil
}

// parseMember reads: id address flags master ping-sent pong-received epoch link-state slot...
func parseMember(fields []string) (Member, error) {
	if len(fields) < 8 {
		return Member{}, errors.New("fewer than 8 fields")
	}
	member := Member{Node: Node{ID: fields[0]}}
	if err := member.parseAddress(fields[1]); err != nil {
		return Member{}, err
	}
	flags := strings.Split(fields[2], ",")
	member.Myself = slices.Contains(flags, "myself")
	member.Replica = slices.Contains(flags, "slave")
	member.Failed = slices.Contains(flags, "fail")
	member.Handshake = slices.Contains(flags, "handshake")
	member.Connected = fields[7] == "connected"
	if fields[3] != "-" {
		member.MasterID = fields[3]
	}
	var err error
	if member.Epoch, err = strconv.ParseUint(fields[6], 10, 64); err != nil {
		return Member{}, fmt.Errorf("epoch %q is not a number", fields[6])
	}
	for _, field := range fields[8:] {
		if err := member.parseSlots(field); err != nil {
			return Member{}, err
		}
	}
	return member, nil
}

// parseAddress reads ip:port@busport[,hostname[,name=value]...]. An IPv6 address comes without brackets.
func (m *Member) parseAddress(field string) error {
	parts := strings.Split(field, ",")
	if len(parts) > 1 {
		m.Hostname = parts[1]
	}
	address, busPort, _ := strings.Cut(parts[0], "@")
	colon := strings.LastIndexByte(address, ':')
	port, err := strconv.ParseUint(address[colon+1:], 10, 16)
	if colon < 0 || err != nil {
		return fmt.Errorf("address %q is not ip:port@busport", field)
	}
	if m.BusPort, err = strconv.Atoi(busPort); err != nil {
		return fmt.Errorf("address %q has no bus port", field)
	}
	if colon > 0 && port != 0 {
		m.Addr = net.JoinHostPort(address[:colon], address[colon+1:])
	}
	return nil
}

// parseSlots reads a slot, a range, [slot->-target] or [slot-<-source].
func (m *Member) parseSlots(field string) error {
	var open *map[int]string
	var peer string
	if slot, target, ok := strings.Cut(strings.Trim(field, "[]"), "->-"); ok {
		field, peer, open = slot, target, &m.Migrating
	} else if slot, source, ok := strings.Cut(strings.Trim(field, "[]"), "-<-"); ok {
		field, peer, open = slot, source, &m.Importing
	}
	slots, err := parseRange(field)
	switch {
	case err != nil:
		return err
	case open == nil:
		m.Slots = append(m.Slots, slots)
	case *open == nil:
		*open = map[int]string{slots.First: peer}
	default:
		(*open)[slots.First] = peer
	}
	return nil
}

// FromMembers builds a table. A slot that several masters claim goes to the highest epoch, as on the bus.
// Nodes in handshake, and replicas of masters that are not listed, are left out.
func FromMembers(members []Member) *Table {
	members = slices.DeleteFunc(slices.Clone(members), func(member Member) bool { return member.Handshake })
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(cmp.Compare(b.Epoch, a.Epoch), cmp.Compare(a.ID, b.ID)) })

	replicas := map[string][]Node{}
	for _, member := range members {
		if member.Replica {
			replicas[member.MasterID] = append(replicas[member.MasterID], member.Node)
		}
	}
	table := &Table{}
	var taken [SlotCount]bool
	for _, member := range members {
		if member.Replica {
			continue
		}
		shard := Shard{Master: member.Node, Replicas: replicas[member.ID], Epoch: member.Epoch}
		slices.SortFunc(shard.Replicas, compareNodes)
		for _, slot := range slices.Sorted(member.Slots.All()) {
			if !taken[slot] {
				taken[slot] = true
				shard.Slots = shard.Slots.Append(slot)
			}
		}
		table.Shards = append(table.Shards, shard)
	}
	slices.SortFunc(table.Shards, func(a, b Shard) int {
		return cmp.Or(cmp.Compare(a.firstSlot(), b.firstSlot()), compareNodes(a.Master, b.Master))
	})
	return table
}

func compareNodes(a, b Node) int { return cmp.Or(cmp.Compare(a.Addr, b.Addr), cmp.Compare(a.ID, b.ID)) }

func (s Shard) firstSlot() int {
	if len(s.Slots) == 0 {
		return SlotCount
	}
	return s.Slots[0].First
}
