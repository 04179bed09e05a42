package topology

import (
	"context"
	"errors"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"shoal/internal/certificates"
)

func dialOptions(config Config) []grpc.DialOption {
	options := []grpc.DialOption{
		// By default gRPC waits up to two minutes between attempts, long after etcd is back.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.4, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: callTimeout,
		}),
		grpc.WithChainUnaryInterceptor(explainFailure),
	}
	if config.TLS != nil {
		options = append(options, grpc.WithTransportCredentials(tlsByHost{credentials.NewTLS(nil), config.TLS}))
	}
	return options
}

// explainFailure replaces the errors that etcd's client would handle badly. It would repeat a request that has a
// stale token, and report a connection that cannot be made as a mere timeout.
func explainFailure(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if needsLogin(err) {
		return errLoginNeeded
	}
	_, cause, unconnected := strings.Cut(status.Convert(err).Message(), "latest balancer error: ")
	switch {
	case !unconnected:
		return err
	case strings.Contains(cause, "does not look like a TLS handshake"):
		cause += "; it does not serve TLS: give it a certificate, or leave out --etcd-tls"
	case strings.Contains(cause, "x509: "):
		cause += "; check --tls-ca-file, and the names in etcd's certificate"
	case strings.Contains(cause, "remote error: tls: "):
		cause += "; it wants a certificate from its authority: check --tls-cert-file"
	case strings.Contains(cause, "server preface"):
		cause += "; if it serves TLS, give --etcd-tls"
	}
	return errors.New(cause)
}

// tlsByHost shakes hands with a configuration made for the member that is dialled.
type tlsByHost struct {
	credentials.TransportCredentials
	configure certificates.Dialling
}

func (t tlsByHost) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	host, _, err := net.SplitHostPort(authority)
	if err != nil {
		host = authority
	}
	return credentials.NewTLS(t.configure(host)).ClientHandshake(ctx, authority, conn)
}

func (t tlsByHost) Clone() credentials.TransportCredentials { return t }
