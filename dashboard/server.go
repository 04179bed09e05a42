// Package dashboard is the cluster's administration: it observes the nodes, publishes the slot table to
// etcd, runs plans, and answers the HTTP API. Clients never depend on it. It reaches nodes over RESP, and
// proxies through etcd, or as a client for the console.
//
// Any number of dashboards may share an etcd. Each observes and answers; the one that leads also publishes
// and runs plans. This package wires the parts together and owns the routes. A file adds routes
// or background work by calling extend from an init function, and describes its routes in openapi/.
package dashboard

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"shoal/dashboard/access"
	"shoal/dashboard/api"
	"shoal/dashboard/backup"
	"shoal/dashboard/etcdserver"
	"shoal/dashboard/history"
	"shoal/dashboard/ledger"
	"shoal/dashboard/nodes"
	"shoal/dashboard/observer"
	"shoal/internal/certificates"
	"shoal/internal/topology"
)

const (
	headerTimeout   = 10 * time.Second
	idleTimeout     = 2 * time.Minute
	shutdownTimeout = 2 * time.Second
	maxHeaderBytes  = 8 << 10
)

// server is one running dashboard.
type server struct {
	config       Config
	id           string
	store        *topology.Store
	ledger       ledger.Ledger
	pool         *nodes.Pool
	observer     *observer.Observer
	metrics      *prometheus.Registry
	gate         *access.Gate
	backups      *backup.Shelf
	history      history.History
	certificates *certificates.Source
	// streams counts the open streams of events.
	streams atomic.Int32
	// previewed is the slots' load as last measured for a preview.
	previewed atomic.Pointer[measurement]

	// What etcd last said, so that the cluster can be shown while etcd is down.
	etcdAvailable atomic.Bool
	table         atomic.Pointer[topology.Table]
	proxies       atomic.Pointer[[]topology.Proxy]
	leader        atomic.Pointer[topology.Leader]
	plan          atomic.Pointer[api.Plan]
	events        atomic.Pointer[ledger.EventLog]
	users         atomic.Pointer[topology.UserList] // Nil until there have been any.
}

// Run serves until ctx ends.
func Run(ctx context.Context, config Config) error {
	if err := config.check(); err != nil {
		return err
	}
	source, serving, err := config.TLS.Open()
	if err != nil {
		return err
	}
	if config.NodeTLS {
		config.Nodes.TLS = source.Member
	}
	listener, err := net.Listen("tcp", config.HTTP)
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%s is taken: choose another address with --http", config.HTTP)
	} else if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	defer listener.Close()
	if serving != nil {
		// HTTP/2 is not offered: it would buffer a megabyte for a caller who has not logged in.
		listener = tls.NewListener(listener, serving)
	}

	var etcdStopped <-chan struct{}
	if len(config.Etcd.Endpoints) > 0 {
		config.Etcd = config.Etcd.WithTLS(config.EtcdTLS, source.Client)
	} else {
		// Its certificate is the dashboard's own, which need not name loopback.
		config.Etcd = config.Etcd.WithTLS(config.EtcdTLS, source.Member)
		etcd, err := startEtcd(ctx, config)
		if errors.Is(err, context.Canceled) {
			return nil
		} else if err != nil {
			return err
		}
		defer etcd.Close()
		config.Etcd.Endpoints, etcdStopped = []string{etcd.Endpoint}, etcd.Stopped()
	}
	store, err := topology.Open(config.Etcd)
	if err != nil {
		return err
	}
	defer store.Close()

	hostname, _ := os.Hostname()
	s := newServer(config, hostname+"/"+listener.Addr().String(), store)
	s.certificates = source
	slog.Info("dashboard started", "http", listener.Addr().String(), "tls", serving != nil, "etcd", config.Etcd.Endpoints)
	return s.serve(ctx, listener, etcdStopped)
}

func startEtcd(ctx context.Context, config Config) (*etcdserver.Server, error) {
	embedded := etcdserver.Config{
		Name: "dashboard", Dir: config.Dir, Listen: config.EtcdListen, Embedded: true,
		Password: config.Etcd.Password, PrivateNetwork: config.PrivateNetwork,
	}
	if config.EtcdTLS {
		if embedded.TLS = config.TLS; config.TLS.Cert == "" {
			return nil, errors.New("--etcd-tls makes the embedded etcd serve TLS, which needs --tls-cert-file and --tls-key-file")
		}
	}
	return etcdserver.Start(ctx, embedded)
}

func newServer(config Config, id string, store *topology.Store) *server {
	pool := nodes.NewPool(config.Nodes)
	s := &server{
		config:   config,
		id:       id,
		store:    store,
		ledger:   ledger.New(store),
		pool:     pool,
		observer: observer.New(pool, config.nodesToWatch()),
		metrics:  prometheus.NewRegistry(),
		gate:     access.New(store, config.AdminPassword),
		backups:  backup.NewShelf(filepath.Join(config.Dir, "backups")),
	}
	s.table.Store(&topology.Table{})
	s.proxies.Store(&[]topology.Proxy{})
	s.leader.Store(&topology.Leader{})
	s.plan.Store(&api.Plan{})
	s.events.Store(&ledger.EventLog{})
	return s
}

func (s *server) serve(ctx context.Context, listener net.Listener, etcdStopped <-chan struct{}) error {
	group, ctx := errgroup.WithContext(ctx)
	web := &http.Server{
		Handler:           s.router(),
		ReadHeaderTimeout: headerTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    maxHeaderBytes,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	for _, extension := range extensions {
		for _, work := range extension.background {
			group.Go(func() error {
				work(s, ctx)
				return nil
			})
		}
	}
	group.Go(func() error {
		if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return fmt.Errorf("serve HTTP: %w", err)
		}
		return nil
	})
	group.Go(func() (err error) {
		select {
		case <-ctx.Done():
		case <-etcdStopped:
			err = errors.New("the embedded etcd stopped: see the messages above")
		}
		s.pool.Close()
		bounded, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
		defer cancel()
		if web.Shutdown(bounded) != nil {
			_ = web.Close()
		}
		return err
	})
	return group.Wait()
}
