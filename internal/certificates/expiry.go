package certificates

import "github.com/prometheus/client_golang/prometheus"

// RegisterExpiry adds a gauge of when the Source's own certificate runs out, if it has one.
func (s *Source) RegisterExpiry(registry prometheus.Registerer) {
	if s == nil || s.files.Cert == "" {
		return
	}
	registry.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "shoal_certificate_expiry_timestamp_seconds",
		Help: "When the TLS certificate that this process shows runs out.",
	}, func() float64 { return float64(s.current().own.Leaf.NotAfter.Unix()) }))
}
