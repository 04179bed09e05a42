// Package proxy makes a cluster look like one Redis. It owns client connections,
// routing and the links to the nodes, and keeps nothing on disk.
//
// Each event loop has a worker, which owns some of the clients and its own links
// to every node, so a request crosses no goroutine, lock or channel. To follow
// one: client.go reads it, route.go finds its node, link.go sends it and reads
// the reply, and queue.go puts replies back in order. recovery.go takes over
// when a node refuses it or is lost. handlers.go lists the commands that take
// some other way.
//
// Everything reached from a worker belongs to that worker's loop. Everything in
// Proxy is safe for concurrent use.
package proxy

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"shoal/internal/command"
	"shoal/internal/netloop"
	"shoal/internal/topology"
	"shoal/proxy/catalog"
	"shoal/proxy/fleet"
	"shoal/proxy/placement"
	"shoal/proxy/traffic"
	"shoal/proxy/upstream"
)

// Proxy is a running proxy.
type Proxy struct {
	config  Config
	id      string
	started time.Time
	address string // where clients reach it
	*host

	store       *topology.Store
	nodes       *upstream.Client
	rule        placement.Rule
	fleet       *fleet.Fleet
	users       *catalog.Users
	scripts     *catalog.Scripts
	provisioner *catalog.Provisioner
	traffic     *traffic.Summary
	workers     []*worker
	// tableVersion returns the version of the last table seen in etcd.
	tableVersion func() int64
	// screen, unless nil, returns the error for a command that the servers would answer wrongly, or "".
	screen func(c *client, spec *command.Spec, args [][]byte) string

	// away has the addresses of the nodes that have been logged as unreachable.
	away         sync.Map
	lastClientID atomic.Int64
	usersLoaded  atomic.Bool
	draining     atomic.Bool
	peers        atomic.Pointer[[]topology.Proxy]
	activity     atomic.Pointer[topology.ProxyActivity]
	latency      prometheus.Histogram
	counters
}

// Run serves clients until ctx ends, and then drains them.
func Run(ctx context.Context, config Config) error {
	if err := config.validate(); err != nil {
		return err
	}
	h, err := newHost(config)
	if err != nil {
		return err
	}
	defer h.close()
	if config.Twemproxy != "" {
		return h.runPools(ctx, config)
	}
	return h.runCluster(ctx, config)
}

func (h *host) runCluster(ctx context.Context, config Config) error {
	listener, err := net.Listen("tcp", config.Listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	defer listener.Close()
	store, err := topology.Open(config.Etcd.WithTLS(config.EtcdTLS, h.certificates.Client))
	if err != nil {
		return err
	}
	context.AfterFunc(h.context, store.Close)

	p := h.newProxy(config, store)
	p.address = cmp.Or(config.Advertise, reachableAddress(listener.Addr()))
	httpAddress, err := h.serveHTTP(config, p)
	if err != nil {
		return err
	}
	p.serve(listener)
	store.RegisterProxy(p.untilAskedToDrain(ctx, &h.background), func() topology.Proxy { return p.describe(httpAddress) })
	p.drain(listener)
	return nil
}

func (h *host) newProxy(config Config, store *topology.Store) *Proxy {
	var id [20]byte
	rand.Read(id[:])
	p := &Proxy{
		config: config, id: hex.EncodeToString(id[:]), started: time.Now(), host: h,
		store:   store,
		nodes:   &upstream.Client{Credentials: config.Nodes},
		users:   catalog.NewUsers(store),
		scripts: catalog.NewScripts(store),
		traffic: traffic.NewSummary(),
		latency: newLatencyHistogram(),
	}
	if config.NodeTLS {
		p.nodes.TLS = h.certificates.Member
	}
	if config.pool != nil {
		p.placeByPool(config.pool)
	} else {
		cluster := placement.NewCluster(store, p.nodes)
		p.rule, p.tableVersion = cluster, cluster.PublishedVersion
	}
	p.fleet = &fleet.Fleet{Nodes: p.nodes, Rule: p.rule, Timeout: config.Timeout}
	p.provisioner = catalog.NewProvisioner(store, p.fleet)
	p.peers.Store(new([]topology.Proxy))
	p.activity.Store(new(topology.ProxyActivity))
	p.users.OnChange = func() {
		p.usersLoaded.Store(true)
		p.onEveryWorker((*worker).applyUsers)
	}
	for _, loop := range h.group.Loops() {
		p.workers = append(p.workers, newWorker(p, loop))
	}
	return p
}

// serve starts the work in the background, and takes clients.
func (p *Proxy) serve(listener net.Listener) {
	p.background.Go(func() {
		p.rule.Run(p.context, func(layout *placement.Layout) {
			for _, w := range p.workers {
				w.loop.Post(func() { w.adopt(layout) })
			}
			p.provisioner.Inspect()
		})
	})
	p.background.Go(func() { p.users.Run(p.context, p.config.Password) })
	p.background.Go(func() { p.scripts.Run(p.context) })
	p.background.Go(func() { p.provisioner.Run(p.context) })
	p.background.Go(func() { p.store.Proxies().Watch(p.context, p.applyRegistry) })
	p.background.Go(p.measure)
	if p.serving != nil {
		listener = netloop.TLSListener(listener, p.serving)
	}
	p.group.Serve(listener, func(conn *netloop.Conn) netloop.Handler { return p.workers[conn.Loop().Index].accept(conn) })
	slog.Info("the proxy is listening", "address", listener.Addr().String(), "threads", len(p.workers), "tls", p.serving != nil)
}

// onEveryWorker runs task on each worker in turn, and waits. It must not be called from a loop.
func (p *Proxy) onEveryWorker(task func(*worker)) {
	for _, w := range p.workers {
		w.loop.Call(func() { task(w) })
	}
}

// reachableAddress returns an address at which others can reach a listener.
func reachableAddress(listening net.Addr) string {
	address := *listening.(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
		own, _ := net.InterfaceAddrs() // Without them, loopback is all that can be offered.
		for _, candidate := range own {
			if network, ok := candidate.(*net.IPNet); ok && network.IP.IsGlobalUnicast() {
				address.IP = network.IP
				break
			}
		}
	}
	return address.String()
}

var errNoEtcd = errors.New("the proxy has not reached etcd yet; check --etcd")

// readiness returns why the proxy should not be given new clients, or nil.
func (p *Proxy) readiness() error {
	switch {
	case p.draining.Load():
		return errors.New("the proxy is draining")
	case !p.usersLoaded.Load():
		return errNoEtcd
	case p.rule.Layout().Assigned() == 0:
		return errors.New("no slot table has been published yet; check that a dashboard is running")
	}
	return nil
}
