package certificates

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"syscall"
)

// Dialling returns the configuration for dialling a host, as Source.Client and Source.Member do. Nil stands for
// plain text.
type Dialling func(host string) *tls.Config

// Secure shakes hands over conn, which was dialled at address, and closes it if that fails. A nil Dialling
// returns conn as it is. client is tls.Client, or netloop.TLSClient for a connection that may go onto a loop.
func (d Dialling) Secure(ctx context.Context, client func(net.Conn, *tls.Config) *tls.Conn, conn net.Conn, address string) (net.Conn, error) {
	if d == nil {
		return conn, nil
	}
	host, _, _ := net.SplitHostPort(address) // A socket's path has none, which stands for localhost.
	secured := client(conn, d(host))
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return secured, nil
}

// Advice has what an operator should do about each way in which two ends can disagree about TLS.
type Advice struct {
	// TurnOn and TurnOff make the dialling end use TLS, and plain text.
	TurnOn, TurnOff string
	// Trust makes it accept the other end's certificate, and Show makes it show one of its own.
	Trust, Show string
}

// NodeAdvice is for a proxy or a dashboard that dials a node.
var NodeAdvice = Advice{
	TurnOn: "give --node-tls", TurnOff: "use its tls-port, or leave out --node-tls",
	Trust: "check --tls-ca-file", Show: "give --tls-cert-file and --tls-key-file",
}

// HTTPAdvice is for a command that is given a URL.
var HTTPAdvice = Advice{
	TurnOn: "start its address with https://", TurnOff: "start its address with http://",
	Trust: "check --tls-ca-file, and the names in its certificate", Show: "give --tls-cert-file and --tls-key-file",
}

// Explain adds advice to the failure of a handshake, or of the first exchange after it. secure says whether the
// dialling end uses TLS. A failure that TLS cannot have caused is returned as it is.
func (a Advice) Explain(err error, secure bool) error {
	operation, _ := errors.AsType[*net.OpError](err)
	hungUp := errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE)
	silent := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded)
	switch {
	case err == nil || operation != nil && operation.Op == "dial":
	case !secure && hungUp:
		return fmt.Errorf("%w; if it serves TLS, %s", err, a.TurnOn)
	case !secure:
	case Untrusted(err):
		return fmt.Errorf("%w; %s", err, a.Trust)
	case errors.As(err, new(tls.RecordHeaderError)) || errors.Is(err, http.ErrSchemeMismatch) || silent:
		return fmt.Errorf("%w; if it does not serve TLS there, %s", err, a.TurnOff)
	case operation != nil && operation.Op == "remote error" || hungUp:
		return fmt.Errorf("%w; if it wants a certificate from its authority, %s", err, a.Show)
	}
	return err
}

// Untrusted reports whether a handshake failed because this end does not accept the other's certificate.
func Untrusted(err error) bool {
	return errors.As(err, new(x509.UnknownAuthorityError)) || errors.As(err, new(x509.HostnameError)) ||
		errors.As(err, new(x509.CertificateInvalidError)) || errors.As(err, new(*tls.CertificateVerificationError))
}
