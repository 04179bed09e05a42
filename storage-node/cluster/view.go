package cluster

import (
	"cmp"
	"net"
	"strconv"

	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/config"
)

// Member is a node of the cluster.
type Member struct {
	ID           string
	IP, Hostname string
	Port         int
	PlainPort    int // without TLS, where Port is with it
	IsMaster     bool
	Master       string // the ID of its master, if it has a known one
	ConfigEpoch  uint64
	Failed       bool
}

func memberOf(node *bus.Node) Member {
	member := Member{
		ID: node.ID, IP: node.Address.IP, Hostname: node.Hostname, Port: int(node.Address.Port), PlainPort: int(node.Address.PlainPort),
		IsMaster: node.Is(bus.FlagMaster), ConfigEpoch: node.ConfigEpoch, Failed: node.Is(bus.FlagFailed),
	}
	if node.Master != nil {
		member.Master = node.Master.ID
	}
	return member
}

// Addr returns where other nodes reach the member's client port.
func (m *Member) Addr() string { return net.JoinHostPort(m.host(), strconv.Itoa(m.Port)) }

func (m *Member) host() string { return cmp.Or(m.IP, m.Hostname) }

// endpoint returns the host that clients are told.
func (m *Member) endpoint(settings *config.Settings) string {
	switch settings.ClusterPreferredEndpointType {
	case "hostname":
		return cmp.Or(m.Hostname, "?")
	case "unknown-endpoint":
		return ""
	}
	return m.IP
}

// View is the cluster as this node has stored it and routes by it. It never changes.
type View struct {
	Myself *Member
	// Slots are this node's own.
	Slots *slot.Set
	// Migrating and Importing are the slots that move key by key, each with the node at the other end.
	Migrating, Importing map[int]*Member

	members    []Member
	byID       map[string]*Member
	owners     [slot.Count]uint16 // one more than an index into members, or zero
	shardSlots *slot.Set
	stale      slot.Set
	health     bus.Health
}

func newView(machine *bus.Machine) *View {
	me, nodes := machine.Myself(), machine.Nodes()
	view := &View{
		Slots: me.Slots, shardSlots: me.Slots, stale: machine.Stale(), health: machine.Health(),
		members: make([]Member, len(nodes)), byID: make(map[string]*Member, len(nodes)),
	}
	for i, node := range nodes {
		view.members[i] = memberOf(node)
		view.byID[node.ID] = &view.members[i]
		for number := range node.Slots.All() {
			view.owners[number] = uint16(i + 1)
		}
	}
	view.Myself = view.byID[me.ID]
	if me.Master != nil {
		view.shardSlots = me.Master.Slots
	}
	migrating, importing := machine.OpenSlots()
	view.Migrating, view.Importing = view.membersOf(migrating), view.membersOf(importing)
	return view
}

func (v *View) membersOf(open map[int]*bus.Node) map[int]*Member {
	members := make(map[int]*Member, len(open))
	for number, node := range open {
		members[number] = v.byID[node.ID]
	}
	return members
}

// View returns the present view. It takes no lock.
func (c *Cluster) View() *View { return c.view.Load() }

// Member returns the node with an ID, or nil.
func (v *View) Member(id string) *Member { return v.byID[id] }

// Owner returns the master that serves a slot, or nil.
func (v *View) Owner(number int) *Member {
	if index := v.owners[number]; index != 0 {
		return &v.members[index-1]
	}
	return nil
}

// Owners returns the masters that serve slots.
func (v *View) Owners() (owners []*Member) {
	seen := make([]bool, len(v.members)+1)
	for _, index := range v.owners {
		if index != 0 && !seen[index] {
			seen[index], owners = true, append(owners, &v.members[index-1])
		}
	}
	return owners
}

// Up reports whether the cluster's state is ok here, which includes that this node reaches a majority of masters.
func (v *View) Up() bool { return v.health.Up }

// Recovering reports whether this is a restarted master that may yet hand over to a replica.
func (v *View) Recovering() bool { return v.health.Recovering }

// LiveReplicas returns the IDs of a master's replicas that have not failed.
func (v *View) LiveReplicas(master string) (ids []string) {
	for i := range v.members {
		if member := &v.members[i]; member.Master == master && !member.Failed {
			ids = append(ids, member.ID)
		}
	}
	return ids
}
