// Package transport makes the connections between nodes: it dials, with TLS where
// the settings ask for it, and has the two ends of a bus link prove the cluster's
// secret to each other. It knows nothing of what is then said.
package transport

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/netloop"
	"shoal/storage-node/config"
)

// DialNode connects to the client port of another node, with TLS under tls-cluster.
// patience bounds the dial and the handshake together.
func DialNode(ctx context.Context, settings *config.Settings, address string, patience time.Duration) (net.Conn, error) {
	conn, err := dial(ctx, settings, address, patience, settings.TLSCluster)
	return conn, adviceOn("tls-cluster").Explain(err, settings.TLSCluster)
}

// DialMaster is DialNode for a replica's link, which has a directive of its own.
func DialMaster(ctx context.Context, settings *config.Settings, address string, patience time.Duration) (net.Conn, error) {
	conn, err := dial(ctx, settings, address, patience, settings.ReplicatesOverTLS())
	return conn, ExplainMaster(settings, err)
}

// ExplainMaster adds advice to the failure of the first exchange with a master, which is where a disagreement about TLS shows.
func ExplainMaster(settings *config.Settings, err error) error {
	directive := "tls-replication"
	if settings.ClusterEnabled {
		directive = "tls-cluster"
	}
	return adviceOn(directive).Explain(err, settings.ReplicatesOverTLS())
}

func adviceOn(directive string) certificates.Advice {
	return certificates.Advice{
		TurnOn: "set " + directive + " to yes", TurnOff: "use its tls-port, or set " + directive + " to no",
		Trust: "check tls-ca-cert-file", Show: "check tls-cert-file, or tls-client-cert-file if that is set",
	}
}

func dial(ctx context.Context, settings *config.Settings, address string, patience time.Duration, secure bool) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var dialer net.Dialer
	if source := net.ParseIP(settings.BindSourceAddr); source != nil {
		dialer.LocalAddr = &net.TCPAddr{IP: source}
	}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil || !secure {
		return conn, err
	}
	return handshake(ctx, netloop.TLSClient(conn, settings.TLSConfigs.Dial))
}

// handshake closes the connection if it fails.
func handshake(ctx context.Context, conn *tls.Conn) (net.Conn, error) {
	if err := conn.HandshakeContext(ctx); err != nil {
		conn.NetConn().Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return abruptConn{conn}, nil
}

// abruptConn closes without TLS's farewell, which could wait seconds for a peer
// that has stopped reading. What nodes say to each other has its own framing.
type abruptConn struct{ *tls.Conn }

func (c abruptConn) Close() error { return c.NetConn().Close() }
