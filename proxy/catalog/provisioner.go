package catalog

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/proxy/fleet"
	"shoal/proxy/upstream"
)

// inspectInterval is how often the nodes are checked for a restart.
const inspectInterval = 2 * time.Second

// A client may change the settings that begin with one of these. The rest, such
// as files, addresses, passwords and the cluster's own, could damage the cluster.
var settablePrefixes = []string{
	"maxmemory", "lfu-", "lazyfree-", "active", "notify-keyspace-events", "slowlog-", "latency-",
	"hash-max-", "list-max-", "list-compress-", "set-max-", "zset-max-", "stream-node-", "hll-sparse-",
	"save", "appendonly", "appendfsync", "no-appendfsync-", "auto-aof-", "aof-", "rdbcompression",
	"stop-writes-on-bgsave-error", "lua-time-limit", "busy-reply-threshold", "tracking-table-",
	"min-replicas-", "min-slaves-", "repl-backlog-", "lossless", "hz", "dynamic-hz", "loglevel",
}

// Settable reports whether clients may change a lower-case setting on the nodes.
func Settable(name string) bool {
	// Evicting clients would drop the links that all the proxy's clients share.
	return name != "maxmemory-clients" &&
		slices.ContainsFunc(settablePrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// Provisioner brings nodes that are new, restarted or were unreachable up to
// date with the settings made through any proxy, and with the functions.
type Provisioner struct {
	fleet  *fleet.Fleet
	record topology.Record[[]topology.Setting]
	wake   chan struct{}

	mutex      sync.Mutex         // held while nodes are being changed
	configured map[string]string  // the run id that has the settings, by address
	equipped   map[string]string  // the run id that has the functions, by address
	settings   []topology.Setting // as last read, for when etcd is down
	loaded     bool
}

// NewProvisioner returns the provisioner for the cluster in store.
func NewProvisioner(store *topology.Store, nodes *fleet.Fleet) *Provisioner {
	return &Provisioner{
		fleet: nodes, record: store.Settings(), wake: make(chan struct{}, 1),
	}
}

// Set answers CONFIG SET for pairs of a Settable name and a value.
func (p *Provisioner) Set(ctx context.Context, pairs []string) (resp.Value, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if err := p.load(ctx); err != nil {
		return resp.Value{}, fmt.Errorf("the setting was not changed, because it cannot be stored: %w", err)
	}
	// One node judges the values. The others get them once they are stored, so
	// that another proxy cannot then give a node an older value unnoticed.
	set := append(upstream.Command{"CONFIG", "SET"}, pairs...)
	if reply, err := p.fleet.Any(ctx, set); err != nil || reply.Err() != nil {
		return reply, err
	}
	stored, err := p.record.Update(ctx, func(settings *[]topology.Setting) error {
		for pair := range slices.Chunk(pairs, 2) {
			*settings = topology.WithSetting(*settings, topology.Setting{Name: strings.ToLower(pair[0]), Value: pair[1]})
		}
		return nil
	})
	if err != nil {
		return resp.Value{}, fmt.Errorf("only one node took the setting; set it again: %w", err)
	}
	p.settings = stored
	replies := []resp.Value{fleet.OK}
	for _, answer := range p.fleet.Poll(ctx, p.fleet.All(), set) {
		if answer.Err == nil {
			replies = append(replies, answer.Reply)
		}
		if answer.Err != nil || answer.Reply.Err() != nil {
			delete(p.configured, answer.Address)
		}
	}
	return fleet.Merge(command.MergeFirst, replies), nil
}

// Exclusively runs change, which alters the nodes' functions, while this proxy copies none.
func (p *Provisioner) Exclusively(change func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	change()
}

func (p *Provisioner) load(ctx context.Context) error {
	settings, _, err := p.record.Get(ctx)
	if err == nil {
		p.settings, p.loaded = settings, true
	}
	return err
}

// Inspect brings the next look at the nodes forward. It never blocks.
func (p *Provisioner) Inspect() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Run provisions nodes until ctx ends.
func (p *Provisioner) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.wake:
		case <-time.After(inspectInterval):
		}
		runs := map[string]string{}
		for _, answer := range p.fleet.Poll(ctx, p.fleet.All(), upstream.Command{"INFO", "server"}) {
			if _, rest, ok := strings.Cut(answer.Reply.Text, "run_id:"); ok {
				runs[answer.Address], _, _ = strings.Cut(rest, "\r")
			}
		}
		p.Exclusively(func() {
			p.equipped = visitNew(p.equipped, runs, func(address string) bool { return p.equip(ctx, address) })
			p.configureNew(ctx, runs)
		})
	}
}

func (p *Provisioner) configureNew(ctx context.Context, runs map[string]string) {
	if maps.Equal(p.configured, runs) {
		return
	}
	if _ = p.load(ctx); !p.loaded { // Without etcd, the settings last read will do.
		return
	}
	applied := p.settings
	configured := visitNew(p.configured, runs, func(address string) bool { return p.configure(ctx, address) })
	if _ = p.load(ctx); slices.Equal(applied, p.settings) {
		p.configured = configured
	} else {
		p.Inspect()
	}
}

// visitNew visits the runs that are not in done, and returns those done now.
func visitNew(done, runs map[string]string, visit func(address string) bool) map[string]string {
	now := map[string]string{}
	for address, run := range runs {
		if done[address] == run || visit(address) {
			now[address] = run
		}
	}
	return now
}

func (p *Provisioner) configure(ctx context.Context, address string) bool {
	for _, s := range p.settings {
		answer := p.fleet.Poll(ctx, []string{address}, upstream.Command{"CONFIG", "SET", s.Name, s.Value})[0]
		if answer.Err != nil || answer.Reply.Err() != nil && resp.Error(answer.Reply.Text).Code() != "ERR" {
			return false
		}
		if err := answer.Reply.Err(); err != nil {
			slog.Warn("a node refuses a stored setting", "node", address, "setting", s.Name, "error", err)
		}
	}
	return true
}

// equip gives a master that has no functions those of a master that has some.
// Replicas get them from their masters.
func (p *Provisioner) equip(ctx context.Context, address string) bool {
	masters := p.fleet.Masters()
	if !slices.Contains(masters, address) {
		return false // It may be a master tomorrow.
	}
	ask := func(address string, command ...string) (resp.Value, bool) {
		answer := p.fleet.Poll(ctx, []string{address}, command)[0]
		return answer.Reply, answer.Err == nil && answer.Reply.Err() == nil
	}
	if own, ok := ask(address, "FUNCTION", "LIST"); !ok || len(own.Elements) > 0 {
		return ok
	}
	complete := true
	for _, answer := range p.fleet.Poll(ctx, masters, upstream.Command{"FUNCTION", "LIST"}) {
		complete = complete && answer.Err == nil && answer.Reply.Err() == nil
		if len(answer.Reply.Elements) > 0 {
			payload, ok := ask(answer.Address, "FUNCTION", "DUMP")
			if ok {
				_, ok = ask(address, "FUNCTION", "RESTORE", payload.Text)
			}
			return ok
		}
	}
	return complete
}
