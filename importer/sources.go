package importer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"shoal/internal/slot"
	"shoal/internal/topology"
	"shoal/internal/twemproxy"
)

// source is one server, or the files of one --from.
type source struct {
	name string
	// origin is the place of its --from on the command line.
	origin int
	files  []string

	login
	// locate returns the server's present address.
	locate func(context.Context) (string, error)
	// only is the one database to take, or everyDatabase. into is the target's database for it.
	only, into int
	// serves, unless nil, reports whether clients look for a key on this server.
	serves func(key []byte) bool
	// streamDatabase is the one selected where the last snapshot ends. A replica
	// that passes a stream on does not begin it with a SELECT.
	streamDatabase int

	// done and total measure the copy, in bytes of files or keys of a server.
	done, total atomic.Int64
	standing    atomic.Pointer[standing]
}

// place returns a key's database in the target, or why the key is left out.
func (s *source) place(database int, key []byte) (int, remark) {
	switch {
	case s.only != everyDatabase && database != s.only:
		return 0, omittedDatabase
	case s.serves != nil && !s.serves(key):
		return 0, omittedStray
	case s.only != everyDatabase:
		return s.into, ""
	}
	return database, ""
}

func fixedAddress(address string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return address, nil }
}

func (s *source) connect(ctx context.Context) (*connection, error) {
	address, err := s.locate(ctx)
	if err != nil {
		return nil, err
	}
	return s.dial(ctx, address)
}

// findSources checks all that can be checked before anything is written.
func findSources(ctx context.Context, config Config, t *target) (groups [][]*source, err error) {
	for origin, text := range config.From {
		group, err := resolve(ctx, text)
		if err != nil {
			return nil, fmt.Errorf("--from number %d: %w", origin+1, err)
		}
		for _, s := range group {
			switch s.origin = origin; {
			case s.only != everyDatabase && t.database != everyDatabase:
				s.into = t.database
			case t.database > 0:
				return nil, fmt.Errorf("--to names database %d, so %s must name one too, as in redis://HOST:PORT/0", t.database, s.name)
			}
		}
		groups = append(groups, group)
	}
	servers := slices.DeleteFunc(slices.Concat(groups...), func(s *source) bool { return s.files != nil })
	if config.Follow && len(servers) == 0 {
		return nil, errors.New("--follow needs a running server to follow, and there are only files")
	}
	return groups, inspect(ctx, servers, t)
}

func resolve(ctx context.Context, text string) ([]*source, error) {
	if path, ok := strings.CutPrefix(text, "twemproxy:"); ok {
		path, pool, _ := strings.Cut(strings.TrimPrefix(path, "//"), "?pool=")
		return poolSources(path, pool)
	}
	path, isFile := strings.CutPrefix(text, "file://")
	if _, err := os.Stat(path); isFile || err == nil || !strings.Contains(text, ":") {
		s, err := fileSource(ctx, path)
		return []*source{s}, err
	}
	e, err := parseEndpoint(text)
	if err != nil {
		return nil, err
	}
	s := &source{name: e.addresses[0], login: e.login, locate: e.locate, only: e.database, into: e.database}
	if e.master != "" {
		s.name = "master " + e.master
	}
	c, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	defer c.close()
	switch info, err := c.info(); {
	case err != nil:
		return nil, err
	case info["redis_mode"] == "sentinel":
		return nil, fmt.Errorf("%s is a sentinel: use redis+sentinel://%[1]s/NAME, with the master's name", c.address)
	case info["cluster_enabled"] == "1":
		return shardSources(c, e)
	}
	return []*source{s}, nil
}

// locate returns the server's address, which it asks the sentinels for if there are any.
func (e *endpoint) locate(ctx context.Context) (string, error) {
	if e.master == "" {
		return e.addresses[0], nil
	}
	return askAny(ctx, e.sentinelLogin, e.addresses, func(c *connection) (string, error) {
		reply, err := c.call("SENTINEL", "GET-MASTER-ADDR-BY-NAME", e.master)
		if err != nil {
			return "", err
		}
		if len(reply.Elements) != 2 {
			return "", fmt.Errorf("sentinel %s knows no master named %q", c.address, e.master)
		}
		return net.JoinHostPort(reply.Elements[0].Text, reply.Elements[1].Text), nil
	})
}

// askAny returns the answer of the first server that can be reached, and moves that to the front.
func askAny(ctx context.Context, l login, addresses []string, ask func(*connection) (string, error)) (answer string, err error) {
	for index, address := range addresses {
		var c *connection
		if c, err = l.dial(ctx, address); err == nil {
			c.patience = dialTimeout
			answer, err = ask(c)
			c.close()
		}
		if !isLinkError(err) {
			addresses[0], addresses[index] = address, addresses[0]
			break
		}
	}
	return answer, err
}

var errResharding = errors.New("slots are moving in the source cluster; let that finish, and import again")

func shardSources(seed *connection, e *endpoint) (sources []*source, err error) {
	members, err := seed.members()
	if err != nil {
		return nil, err
	}
	assigned := 0
	for _, shard := range topology.FromMembers(members).Shards {
		if len(shard.Slots) == 0 {
			continue
		}
		var slots slot.Set
		for number := range shard.Slots.All() {
			slots.Add(number)
		}
		assigned += slots.Len()
		witnesses := []string{shard.Master.Addr}
		for _, node := range shard.Replicas {
			witnesses = append(witnesses, node.Addr)
		}
		witnesses = append(witnesses, seed.address)
		sources = append(sources, &source{
			name: shard.Master.Addr, login: e.login, only: e.database, into: e.database,
			serves: func(key []byte) bool { return slots.Has(slot.Of(key)) },
			locate: func(ctx context.Context) (string, error) {
				return askAny(ctx, e.login, witnesses, func(c *connection) (string, error) { return masterOf(c, shard.Slots) })
			},
		})
	}
	if assigned < slot.Count {
		return nil, fmt.Errorf("%s knows the owners of only %d of the %d slots; repair that cluster first", seed.address, assigned, slot.Count)
	}
	return sources, nil
}

// masterOf returns the address of the master that has exactly these slots.
func masterOf(c *connection, slots topology.Ranges) (string, error) {
	members, err := c.members()
	if err != nil {
		return "", err
	}
	if slices.ContainsFunc(members, func(m topology.Member) bool { return len(m.Migrating)+len(m.Importing) > 0 }) {
		return "", errResharding
	}
	for _, shard := range topology.FromMembers(members).Shards {
		if slices.Equal(shard.Slots, slots) {
			return shard.Master.Addr, nil
		}
	}
	return "", errResharding
}

func poolSources(path, name string) (sources []*source, err error) {
	pools, err := twemproxy.Read(path, name)
	if err != nil {
		return nil, err
	}
	if len(pools) > 1 {
		return nil, fmt.Errorf("%s has %d pools: choose one, as in twemproxy:%[1]s?pool=%[3]s", path, len(pools), pools[0].Name)
	}
	// twemproxy may have run on another kind of processor, so a key is at home under either reading.
	pool, otherwise := pools[0], *pools[0]
	otherwise.SignedBytes = !pool.SignedBytes
	ring, otherRing := pool.Ring(nil), otherwise.Ring(nil)
	for _, server := range pool.Servers {
		if slices.ContainsFunc(sources, func(s *source) bool { return s.name == server.Address }) {
			continue
		}
		s := &source{name: server.Address, login: login{password: pool.Password}, locate: fixedAddress(server.Address), only: pool.Database}
		if pool.Distribution != twemproxy.Random {
			s.serves = func(key []byte) bool {
				return pool.Servers[ring.ServerOf(key)].Address == s.name || pool.Servers[otherRing.ServerOf(key)].Address == s.name
			}
		}
		sources = append(sources, s)
	}
	return sources, nil
}

// inspect sizes the servers up, and makes sure that none is part of the target.
// Addresses cannot show that, with a proxy in between. A subscription can: it
// changes no data, and the target counts it only if it is on one of its own servers.
func inspect(ctx context.Context, servers []*source, t *target) error {
	channel := "shoal-import-" + rand.Text()
	histories := map[string]bool{}
	var refused error // the first probe that was not allowed
	for _, s := range servers {
		c, err := s.connect(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		defer c.close()
		info, err := c.info()
		if err != nil {
			return err
		}
		_, keys := info.sizes()
		s.total.Store(keys)
		histories[info["master_replid"]] = info["master_replid"] != ""
		if _, err = c.call("SUBSCRIBE", channel); isLinkError(err) {
			return err
		}
		refused = cmp.Or(refused, err)
	}
	return t.each(0, func(c *connection) error {
		info, err := c.info()
		if err != nil {
			return err
		}
		counts, err := c.call("PUBSUB", "NUMSUB", channel)
		if isLinkError(err) {
			return err
		}
		if histories[info["master_replid"]] || len(counts.Elements) == 2 && counts.Elements[1].Int > 0 {
			return fmt.Errorf("%s holds the same data as a source; --to must be another server or cluster", c.address)
		}
		// A proxy has a history of its own, so only the subscription can tell.
		if err = cmp.Or(refused, err); err != nil && info["proxy_commands"] != "" {
			return fmt.Errorf("cannot make sure that no source is behind this proxy: allow SUBSCRIBE on the sources "+
				"and PUBSUB here, or give --to a node instead (%w)", err)
		}
		return nil
	})
}
