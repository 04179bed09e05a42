package admin

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"shoal/storage-node/engine"
)

const (
	httpTimeout        = 10 * time.Second
	maxHTTPConnections = 64
	maxHeaderBytes     = 4 << 10
	// A scrape waits for a running script, so only a few may be under way.
	maxScrapes = 4
)

// HTTPServer returns the server of /healthz, /readyz and /metrics. They ask for
// no password, and show no key, value or setting that is secret.
func (s *Server) HTTPServer() *http.Server {
	registry := prometheus.NewRegistry()
	registry.MustRegister((*collector)(s), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if s.engine.Config.Get().TLSPort != 0 {
		registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "shoal_certificate_expiry_timestamp_seconds", Help: "When the TLS certificate that this process shows runs out.",
		}, s.certificateExpiry))
	}
	routes := http.NewServeMux()
	metrics := promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, Timeout: httpTimeout / 2})
	routes.Handle("GET /metrics", s.protect(metrics))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", s.serveReadiness)

	var connections atomic.Int32
	return &http.Server{
		Handler: routes, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout, IdleTimeout: 6 * httpTimeout, MaxHeaderBytes: maxHeaderBytes,
		ConnState: func(conn net.Conn, state http.ConnState) {
			if state == http.StateClosed {
				connections.Add(-1)
			} else if state == http.StateNew && connections.Add(1) > maxHTTPConnections {
				conn.Close()
			}
		},
	}
}

// certificateExpiry asks the settings of the moment, since CONFIG SET may have named other files.
func (s *Server) certificateExpiry() float64 {
	certificate, _ := s.engine.Config.Get().TLSConfigs.Clients.GetCertificate(nil) // It keeps the last good one.
	return float64(certificate.Leaf.NotAfter.Unix())
}

// protect applies protected mode. The probes go without it: they tell nothing, and an orchestrator asks from outside.
func (s *Server) protect(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if peer, _ := netip.ParseAddrPort(request.RemoteAddr); s.engine.Protected() && !peer.Addr().IsLoopback() {
			http.Error(w, engine.ProtectedModeNotice, http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, request)
	})
}

// serveReadiness ignores the state of the cluster, which cannot form until its nodes are reachable.
func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	switch {
	case s.engine.Loading():
		http.Error(w, "loading the data", http.StatusServiceUnavailable)
	case s.engine.Busy():
		http.Error(w, "busy running a script", http.StatusServiceUnavailable)
	case s.stopping.underWay():
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	default:
		fmt.Fprintln(w, "ok")
	}
}
