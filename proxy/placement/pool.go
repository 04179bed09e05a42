package placement

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/topology"
	"shoal/internal/twemproxy"
	"shoal/proxy/upstream"
)

const (
	// minimumRest is the least time between two checks of a server.
	minimumRest = 20 * time.Millisecond
	// clearTimeout bounds emptying a server.
	clearTimeout = time.Minute
)

// Pool is the Rule for a twemproxy pool. Each server has one slot, its place in
// the pool, so keys share a slot exactly when they share a server.
//
// In a pool that ejects servers, a doubted server is checked with PING. If it
// fails often enough in a row, the keys are placed on the others until it answers
// again. The last server is never ejected: there would be nowhere to go.
type Pool struct {
	pool    *twemproxy.Pool
	nodes   *upstream.Client
	timeout time.Duration
	clear   bool
	layout  atomic.Pointer[Layout]
	// doubted has a signal for each address, if the pool ejects servers.
	doubted map[string]chan struct{}

	mutex   sync.Mutex // held from changing ejected until the new layout has been announced
	ejected map[string]bool
}

// NewPool returns the rule for a pool whose servers must answer within timeout.
// If clearEjected is set, an ejected server's database is emptied before it returns.
func NewPool(pool *twemproxy.Pool, nodes *upstream.Client, timeout time.Duration, clearEjected bool) *Pool {
	p := &Pool{
		pool: pool, nodes: nodes, timeout: timeout, clear: clearEjected,
		doubted: map[string]chan struct{}{}, ejected: map[string]bool{},
	}
	for _, server := range pool.Servers {
		if pool.AutoEject {
			p.doubted[server.Address] = make(chan struct{}, 1)
		}
	}
	p.layout.Store(p.build())
	return p
}

func (p *Pool) build() *Layout {
	servers, table := p.pool.Servers, &topology.Table{}
	slots, ejected := make([]int, len(servers)), map[int]bool{}
	for index, server := range servers {
		// A server that is listed under several names has the slot of the first.
		slots[index] = slices.IndexFunc(servers, func(other twemproxy.Server) bool { return other.Address == server.Address })
		if ejected[index] = p.ejected[server.Address]; !ejected[index] && slots[index] == index {
			table.Shards = append(table.Shards, topology.Shard{
				Master: topology.Node{ID: server.Name, Addr: server.Address}, Slots: topology.Ranges{{First: index, Last: index}},
			})
		}
	}
	ring := p.pool.Ring(ejected)
	return &Layout{Table: table, SlotOf: func(key []byte) int { return slots[ring.ServerOf(key)] }}
}

// Layout implements Rule.
func (p *Pool) Layout() *Layout { return p.layout.Load() }

// Doubt implements Rule.
func (p *Pool) Doubt(address string) {
	select {
	case p.doubted[address] <- struct{}{}:
	default:
	}
}

// Run implements Rule.
func (p *Pool) Run(ctx context.Context, changed func(*Layout)) {
	var watching sync.WaitGroup
	for address := range p.doubted {
		watching.Go(func() { p.watch(ctx, address, changed) })
	}
	watching.Wait()
}

func (p *Pool) watch(ctx context.Context, address string, changed func(*Layout)) {
	log := slog.With("pool", p.pool.Name, "server", address)
	for rest(ctx, 0) {
		select {
		case <-ctx.Done():
			return
		case <-p.doubted[address]:
		}
		err := p.ask(ctx, address, "PING", p.timeout)
		for failures := 1; err != nil && failures < p.pool.FailureLimit && rest(ctx, 0); failures++ {
			err = p.ask(ctx, address, "PING", p.timeout)
		}
		if err == nil || ctx.Err() != nil || !p.setEjected(address, true, changed) {
			continue
		}
		log.Warn("ejected a server", "error", err)
		for err != nil {
			if !rest(ctx, p.pool.RetryTimeout) {
				return
			}
			if err = p.ask(ctx, address, "PING", p.timeout); err == nil && p.clear {
				if err = p.ask(ctx, address, "FLUSHDB", clearTimeout); err != nil {
					log.Warn("a server stays ejected, because it could not be cleared", "error", err)
				}
			}
		}
		p.setEjected(address, false, changed)
		log.Info("an ejected server is back", "cleared", p.clear)
	}
}

// rest waits, and reports whether ctx is still going.
func rest(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(max(duration, minimumRest)):
		return true
	}
}

func (p *Pool) ask(ctx context.Context, address, command string, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	session, err := p.nodes.Dial(ctx, upstream.Target{Address: address}, 2)
	if err != nil {
		return err
	}
	defer session.Close()
	_, err = session.Require(ctx, upstream.Command{command})
	return err
}

func (p *Pool) setEjected(address string, ejected bool, changed func(*Layout)) (done bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if ejected && len(p.Layout().Shards) == 1 {
		return false
	}
	p.ejected[address] = ejected
	p.layout.Store(p.build())
	changed(p.Layout())
	return true
}
