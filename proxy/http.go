package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const metricPrefix = "shoal_proxy_"

func newLatencyHistogram() prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name:    metricPrefix + "request_duration_seconds",
		Help:    "Time from reading a request to having its reply, for a sample of the requests that do not block.",
		Buckets: prometheus.ExponentialBuckets(50e-6, 2, 19),
	})
}

// serveHTTP serves the health and metrics routes, if they are wanted, until the
// proxies of this process have drained. It returns their address.
func (h *host) serveHTTP(config Config, proxies ...*Proxy) (string, error) {
	if config.HTTP == "" {
		return "", nil
	}
	listener, err := net.Listen("tcp", config.HTTP)
	if err != nil {
		return "", fmt.Errorf("%w; choose another address with --http", err)
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		for _, p := range proxies {
			if err := p.readiness(); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
				return
			}
		}
		fmt.Fprintln(w, "ok")
	})
	metrics := promhttp.HandlerFor(h.newRegistry(proxies), promhttp.HandlerOpts{})
	routes.HandleFunc("GET /metrics", func(w http.ResponseWriter, request *http.Request) {
		if config.TLS.Mutual() && len(request.TLS.VerifiedChains) == 0 {
			http.Error(w, "the metrics are for clients that show a certificate", http.StatusForbidden)
			return
		}
		metrics.ServeHTTP(w, request)
	})
	if serving := h.serving; serving != nil {
		if config.TLS.Mutual() { // Load balancers' probes have no certificate to show.
			if serving, err = h.certificates.Server(tls.VerifyClientCertIfGiven); err != nil {
				return "", errors.Join(err, listener.Close())
			}
		}
		listener = tls.NewListener(listener, serving)
	}
	server := &http.Server{
		Handler: routes, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: strangerBytes,
	}
	context.AfterFunc(h.context, func() { _ = server.Close() })
	h.background.Go(func() { _ = server.Serve(listener) })
	return reachableAddress(listener.Addr()), nil
}

func (h *host) newRegistry(proxies []*Proxy) *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	h.certificates.RegisterExpiry(registry)
	for _, p := range proxies {
		labels := prometheus.Labels{}
		if p.config.pool != nil {
			labels["pool"] = p.config.pool.Name
		}
		p.registerMetrics(prometheus.WrapRegistererWith(labels, registry))
	}
	return registry
}

func (p *Proxy) registerMetrics(registry prometheus.Registerer) {
	registry.MustRegister(p.latency)
	for _, s := range p.statistics() {
		options := prometheus.Opts{Name: metricPrefix + s.metric, Help: s.help}
		value := func() float64 { return float64(s.value()) }
		if strings.HasSuffix(s.metric, "_total") {
			registry.MustRegister(prometheus.NewCounterFunc(prometheus.CounterOpts(options), value))
		} else {
			registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts(options), value))
		}
	}
}
