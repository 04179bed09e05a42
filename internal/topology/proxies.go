package topology

import (
	"context"
	"time"
)

// Proxy is a running proxy's entry in the registry.
type Proxy struct {
	// ID is unique among the proxies of a cluster.
	ID string `json:"id"`
	// Addr is the HOST:PORT at which clients reach the proxy.
	Addr string `json:"addr"`
	// TLS says that it serves Addr, and HTTP, over TLS.
	TLS bool `json:"tls,omitempty"`
	// HTTP is the HOST:PORT of its health and metrics routes, if it serves them.
	HTTP      string    `json:"http,omitempty"`
	Zone      string    `json:"zone,omitempty"`
	Version   string    `json:"version"`
	StartedAt time.Time `json:"started_at"`
	// TableVersion is the Version of the last published table that it has taken up.
	TableVersion int64         `json:"table_version"`
	Activity     ProxyActivity `json:"activity"`
}

// Proxies returns the registry of running proxies, by ID.
func (s *Store) Proxies() Collection[Proxy] { return NewCollection[Proxy](s, "proxies", 1) }

// RegisterProxy keeps a proxy in the registry until ctx ends, as Record.Hold does.
func (s *Store) RegisterProxy(ctx context.Context, describe func() Proxy) {
	s.Proxies().Record(describe().ID).Hold(ctx, describe)
}
