package proxy

import (
	"cmp"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/internal/topology"
	"shoal/proxy/placement"
	"shoal/proxy/traffic"
)

// tickInterval is how often a worker checks on whatever is waiting.
const tickInterval = 50 * time.Millisecond

// homeSlot stands for the slot of a request that names no key.
const homeSlot = -1

// worker is one event loop's share of the proxy.
type worker struct {
	proxy *Proxy
	loop  *netloop.Loop

	layout   *placement.Layout
	slotOf   func([]byte) int
	backends []*backend // backends[0] is nil
	owners   [slot.Count]uint16
	// byAddress also has each backend under its host name, if it has one.
	byAddress map[string]*backend
	home      *backend
	// learned says that redirects have made owners differ from the layout.
	learned bool
	// generation changes whenever a key may have a new way to its node. A client
	// lets its requests of an older generation finish before it sends more, so
	// that none overtakes another.
	generation uint32
	// ownersChanged says that slots have changed hands since the last tick.
	ownersChanged bool

	lanes       map[laneKey]*lane
	links       map[*link]struct{} // those that are open
	clients     map[int64]*client
	recovering  map[*client]struct{}
	subscribers map[*subscriber]struct{}
	monitors    map[*monitor]struct{}
	trackers    map[*client]struct{}
	waiting     int // clients that await replies on shared links
	retryArmed  bool
	draining    bool

	clock     time.Duration // now, as of the last tick
	commands  uint64
	published atomic.Uint64 // commands, as of the last tick
	sampler   traffic.Sampler

	pools
	scratch
}

// scratch is space that is used within one call and never kept.
type scratch struct {
	args      [][]byte
	reparsed  [][]byte
	positions []int
	keys      [][]byte
	frame     []byte
	writer    resp.Writer
	parts     []*request
	slotParts [slot.Count]*request
}

func newWorker(p *Proxy, loop *netloop.Loop) *worker {
	w := &worker{
		proxy: p, loop: loop,
		lanes: map[laneKey]*lane{}, links: map[*link]struct{}{}, clients: map[int64]*client{},
		recovering: map[*client]struct{}{}, subscribers: map[*subscriber]struct{}{},
		monitors: map[*monitor]struct{}{}, trackers: map[*client]struct{}{},
	}
	w.adopt(p.rule.Layout())
	loop.Every(tickInterval, w.tick)
	return w
}

// now returns the time since the proxy started, which is never zero.
func (w *worker) now() time.Duration { return time.Since(w.proxy.started) + 1 }

// owner returns the master of a slot, or nil.
func (w *worker) owner(slot int) *backend {
	if slot == homeSlot {
		return w.home
	}
	return w.backends[w.owners[slot]]
}

// masters returns the masters that the cluster has not given up on.
func (w *worker) masters() []*backend {
	return slices.DeleteFunc(slices.Clone(w.backends[1:]), func(b *backend) bool { return !b.master || b.failed })
}

// adopt routes by a layout from now on, forgetting what redirects have taught.
func (w *worker) adopt(layout *placement.Layout) {
	oldBackends, oldOwners, oldHome := w.backends, w.owners, w.home
	w.layout, w.slotOf = layout, layout.SlotOf
	w.listBackends(layout)
	w.home = w.byAddress[layout.Home()]
	changed := w.home != oldHome
	for slot := 0; slot < len(oldOwners) && oldBackends != nil && !changed; slot++ {
		changed = oldBackends[oldOwners[slot]] != w.owner(slot)
	}
	if changed {
		w.noteNewOwners()
	}
	for _, b := range oldBackends {
		if b != nil && w.byAddress[b.address] != b {
			b.retire()
		}
	}
	for _, shard := range layout.Shards {
		if b := w.byAddress[shard.Master.Addr]; b != nil && len(shard.Slots) > 0 && !b.failed {
			_ = b.shared(w.lane(laneKey{})).connect() // The first request need not wait for it.
		}
	}
	for s := range w.subscribers {
		s.reconcile()
	}
	for c := range w.recovering {
		c.retryAt = 0
		c.recover()
	}
}

func (w *worker) listBackends(layout *placement.Layout) {
	known := w.byAddress
	w.backends, w.byAddress = []*backend{nil}, map[string]*backend{}
	clear(w.owners[:])
	list := func(node topology.Node, master bool) *backend {
		// A node that was replaced at its address may still be listed, as failed.
		if listed := w.byAddress[node.Addr]; node.Addr == "" || listed != nil && (node.Failed || !listed.failed) {
			return listed
		}
		b := cmp.Or(w.byAddress[node.Addr], known[node.Addr])
		if b == nil {
			b = &backend{worker: w, address: node.Addr}
		}
		if w.byAddress[node.Addr] == nil {
			b.index = uint16(len(w.backends))
			w.backends = append(w.backends, b)
		}
		b.master, b.failed, b.readers = master, node.Failed, nil
		w.byAddress[node.Addr] = b
		if _, port, err := net.SplitHostPort(node.Addr); err == nil && node.Hostname != "" {
			w.byAddress[net.JoinHostPort(node.Hostname, port)] = b
		}
		return b
	}
	for _, shard := range layout.Shards {
		// A master that has been replaced is listed, with no slots, until it returns.
		master := list(shard.Master, len(shard.Slots) > 0 || !shard.Master.Failed)
		var near, far []*backend
		for _, node := range shard.Replicas {
			switch replica := list(node, false); {
			case replica == nil || replica.failed:
			case node.Zone == w.proxy.config.Zone:
				near = append(near, replica)
			default:
				far = append(far, replica)
			}
		}
		if master == nil {
			continue
		}
		if w.proxy.config.ReadFrom == ReadFromReplica {
			if master.readers = near; len(near) == 0 {
				master.readers = far
			}
		}
		for slot := range shard.Slots.All() {
			w.owners[slot] = master.index
		}
	}
	w.learned = false
}

// learn takes a node's word that a slot has moved, until the next layout.
func (w *worker) learn(slot int, owner *backend) {
	if w.owner(slot) != owner {
		w.owners[slot], w.learned = owner.index, true
		w.noteNewOwners()
	}
}

func (w *worker) noteNewOwners() {
	w.generation++
	w.ownersChanged = true
}

func (w *worker) tick() {
	w.clock = w.now()
	w.published.Store(w.commands)
	w.sampler.Tick()
	for l := range w.links {
		l.check()
	}
	for s := range w.subscribers {
		s.tick(w.ownersChanged)
	}
	for m := range w.monitors {
		m.reconcile()
	}
	for c := range w.trackers {
		c.maintainTracking(w.ownersChanged)
	}
	w.ownersChanged = false
	w.forget()
	if w.draining || !w.proxy.usersLoaded.Load() {
		for _, c := range w.clients {
			c.checkAdmission()
		}
	}
}

// forget drops references to buffers that were big, or are no longer in use.
func (s *scratch) forget() {
	s.args, s.keys, s.parts = trimmed(s.args), trimmed(s.keys), trimmed(s.parts)
	s.reparsed, s.positions = trimmed(s.reparsed), trimmed(s.positions)
	s.frame, s.writer.Buf = trimmed(s.frame), trimmed(s.writer.Buf)
}

func trimmed[T any](items []T) []T {
	if cap(items) > 4096 {
		return nil
	}
	clear(items[:cap(items)])
	return items
}
