package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"

	"shoal/internal/command"
	"shoal/internal/topology"
	"shoal/internal/twemproxy"
	"shoal/internal/unixsocket"
	"shoal/proxy/placement"
)

// In place of twemproxy, each pool of the file is a Proxy like any other, with
// placement.Pool for its rule and its records in memory. The pools share the loops.

func (h *host) runPools(ctx context.Context, config Config) error {
	pools, err := twemproxy.Read(config.Twemproxy, config.Pool)
	if err != nil {
		return err
	}
	listeners := make([]net.Listener, len(pools))
	for index, pool := range pools {
		if listeners[index], err = listenFor(pool); err != nil {
			return fmt.Errorf("pool %q: %w; stop twemproxy first, or change the pool's listen", pool.Name, err)
		}
		defer listeners[index].Close()
	}
	proxies := make([]*Proxy, len(pools))
	for index, pool := range pools {
		proxies[index] = h.newProxy(config.forPool(pool), topology.OpenMemory())
		proxies[index].address = pool.Listen
	}
	if _, err := h.serveHTTP(config, proxies...); err != nil {
		return err
	}
	var draining sync.WaitGroup
	for index, p := range proxies {
		pool := pools[index]
		if pool.Password == "" && config.protects() && !isLocal(listeners[index].Addr()) {
			slog.Warn("the pool has no redis_auth, so clients on other machines are refused; to serve them as twemproxy does, give --protected-mode no", "pool", pool.Name)
		}
		if len(pool.Tuning) > 0 {
			slog.Info("some keys only tune twemproxy's own sockets, and have no effect", "pool", pool.Name, "keys", strings.Join(pool.Tuning, " "))
		}
		p.serve(listeners[index])
		draining.Go(func() {
			<-ctx.Done()
			p.drain(listeners[index])
		})
	}
	draining.Wait()
	return nil
}

func listenFor(pool *twemproxy.Pool) (net.Listener, error) {
	if twemproxy.Network(pool.Listen) == "unix" {
		return unixsocket.Listen(pool.Listen, pool.ListenMode)
	}
	return net.Listen("tcp", pool.Listen)
}

// forPool returns the configuration with what the file says of a pool. As in
// twemproxy, redis_auth is both the servers' password and the clients'.
func (c Config) forPool(pool *twemproxy.Pool) Config {
	c.pool, c.Listen, c.Password, c.Nodes.Password = pool, pool.Listen, pool.Password, pool.Password
	c.MaxClients, c.Timeout = cmp.Or(pool.MaxClients, c.MaxClients), max(cmp.Or(pool.Timeout, c.Timeout), minTimeout)
	return c
}

func (p *Proxy) placeByPool(pool *twemproxy.Pool) {
	p.nodes.Standalone, p.nodes.FirstDatabase = true, pool.Database
	if p.config.NodeTLS {
		p.nodes.TLS = p.certificates.Client // The file names the servers, so their certificates must too.
	}
	p.rule = placement.NewPool(pool, p.nodes, p.config.Timeout, p.config.ClearEjected)
	p.tableVersion, p.screen = func() int64 { return 0 }, screenForPool
}

var poolObjections = map[string]func(c *client, args [][]byte) string{
	"select": func(c *client, args [][]byte) string {
		if c.transaction != nil || string(args[1]) != "0" {
			return errOneDatabase
		}
		return ""
	},
	"copy": func(_ *client, args [][]byte) string {
		for _, option := range args[3:] {
			if command.IsKeyword(option, "db") {
				return errOneDatabase
			}
		}
		return ""
	},
	"move":     func(*client, [][]byte) string { return errOneDatabase },
	"swapdb":   func(*client, [][]byte) string { return errOneDatabase },
	"flushall": func(*client, [][]byte) string { return errOneDatabase + "; use FLUSHDB" },
	"sort":     objectToPatterns, "sort_ro": objectToPatterns,
	"eval": objectToNoKeys, "eval_ro": objectToNoKeys, "evalsha": objectToNoKeys, "evalsha_ro": objectToNoKeys,
	"fcall": objectToNoKeys, "fcall_ro": objectToNoKeys,
}

const errOneDatabase = "ERR a twemproxy pool has one database, and this command could reach the servers' others"

// poolObjectionsByID is poolObjections for the hot path.
var poolObjectionsByID = func() []func(*client, [][]byte) string {
	byID := make([]func(*client, [][]byte) string, command.Count())
	for name, objection := range poolObjections {
		byID[command.MustByName(name).ID] = objection
	}
	return byID
}()

// screenForPool refuses what a cluster node would refuse by itself. A standalone
// server takes any key for its own, and any database for the client's.
func screenForPool(c *client, spec *command.Spec, args [][]byte) string {
	if objection := poolObjectionsByID[spec.ID]; objection != nil && c.user != nil {
		return objection(c, args)
	}
	return ""
}

func objectToPatterns(_ *client, args [][]byte) string {
	for index := 2; index+1 < len(args); index++ {
		if (command.IsKeyword(args[index], "by") || command.IsKeyword(args[index], "get")) && bytes.IndexByte(args[index+1], '*') >= 0 {
			return "ERR the patterns of SORT's BY and GET may name keys on other servers of the pool"
		}
	}
	return ""
}

func objectToNoKeys(_ *client, args [][]byte) string {
	if string(args[2]) == "0" {
		return "ERR in a twemproxy pool a script must be given a key, which chooses its server"
	}
	return ""
}
