package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"shoal/internal/certificates"
	"shoal/storage-node/config"
)

// tlsBudget is how many bytes a peer may send before its certificate has been checked.
const tlsBudget = 16 << 10

// tlsHandshakeRecord is the first byte of a TLS connection.
const tlsHandshakeRecord = 0x16

// ErrSilent means that a peer left without a word, as a port probe does.
var ErrSilent = errors.New("the peer sent nothing")

// BusConn is a link of the cluster bus whose peer has been let in.
type BusConn struct {
	net.Conn
	secret string // what the peer proved, if anything
}

// Admitted reports whether settings, which may have changed since, would let the peer in.
func (c *BusConn) Admitted(settings *config.Settings) bool {
	if c.secret == "" {
		return admitsWithoutSecret(settings)
	}
	return slices.Contains(acceptedSecrets(settings), c.secret)
}

// Proved reports whether the peer has shown that it knows a cluster secret.
func (c *BusConn) Proved() bool { return c.secret != "" }

func admitsWithoutSecret(settings *config.Settings) bool {
	return settings.ClusterSecret == "" || settings.ClusterSecretAlternate == config.NoSecret
}

func acceptedSecrets(settings *config.Settings) []string {
	return slices.DeleteFunc([]string{settings.ClusterSecret, settings.ClusterSecretAlternate},
		func(secret string) bool { return secret == "" || secret == config.NoSecret })
}

// BusIsOpen reports whether settings let a peer onto the bus with neither a secret nor a certificate.
func BusIsOpen(settings *config.Settings) bool {
	return !settings.TLSCluster && admitsWithoutSecret(settings)
}

// OpenBus does what settings ask of a connection that this node has dialled: a TLS
// handshake, the proof of the secret, both or neither. It closes conn if it fails or ctx ends first.
func OpenBus(ctx context.Context, settings *config.Settings, conn net.Conn) (*BusConn, error) {
	return establish(ctx, conn, func() (link *BusConn, err error) {
		link = &BusConn{Conn: conn, secret: settings.ClusterSecret}
		if settings.TLSCluster {
			link.Conn, err = handshake(ctx, tls.Client(conn, settings.TLSConfigs.Dial))
			if certificates.Untrusted(err) {
				err = fmt.Errorf("%w; check tls-ca-cert-file", err)
			} else if err != nil {
				err = fmt.Errorf("%w; give every node the same tls-cluster", err)
			}
		}
		if err == nil && link.Proved() {
			link.Conn, err = offerSecret(link.Conn, link.secret)
		}
		return link, err
	})
}

// AcceptBus is OpenBus for a connection that a peer has dialled.
func AcceptBus(ctx context.Context, settings *config.Settings, conn net.Conn) (*BusConn, error) {
	return establish(ctx, conn, func() (*BusConn, error) {
		conn, opening, err := peek(conn)
		if err != nil {
			return nil, ErrSilent
		}
		switch speaksTLS := opening[0] == tlsHandshakeRecord; {
		case speaksTLS && !settings.TLSCluster:
			return nil, errors.New("the peer speaks TLS and this node does not: give every node the same tls-cluster")
		case !speaksTLS && settings.TLSCluster:
			return nil, errors.New("this node speaks TLS and the peer does not: give every node the same tls-cluster")
		case speaksTLS:
			if conn, opening, err = acceptTLS(ctx, conn, settings.TLSConfigs.Bus); err != nil {
				return nil, err
			}
		}
		if string(opening) == greetingMark {
			return demandSecret(conn, acceptedSecrets(settings))
		}
		if !admitsWithoutSecret(settings) {
			return nil, errors.New("the peer offered no cluster-secret: give every node the same one")
		}
		return &BusConn{Conn: conn}, nil
	})
}

// establish runs steps, which block on conn, for no longer than ctx lasts.
func establish(ctx context.Context, conn net.Conn, steps func() (*BusConn, error)) (*BusConn, error) {
	stop := context.AfterFunc(ctx, func() { conn.Close() })
	link, err := steps()
	if !stop() && !errors.Is(err, ErrSilent) {
		err = fmt.Errorf("the peer did not finish the handshake: %w", ctx.Err())
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return link, nil
}

// acceptTLS returns the connection inside TLS, as peek does.
func acceptTLS(ctx context.Context, conn net.Conn, options *tls.Config) (net.Conn, []byte, error) {
	budget := &io.LimitedReader{R: conn, N: tlsBudget}
	metered := &readingFrom{conn, budget}
	secured, err := handshake(ctx, tls.Server(metered, options))
	if err != nil {
		if budget.N == 0 {
			err = fmt.Errorf("the TLS handshake is longer than %d bytes: shorten the peer's certificate chain", tlsBudget)
		}
		return nil, nil, err
	}
	metered.source = conn
	secured, opening, err := peek(secured)
	if err != nil {
		return nil, nil, ErrSilent
	}
	return secured, opening, nil
}

// peek returns the first bytes that conn yields, and a connection that yields them again.
func peek(conn net.Conn) (net.Conn, []byte, error) {
	opening := make([]byte, len(greetingMark))
	_, err := io.ReadFull(conn, opening)
	return &readingFrom{conn, io.MultiReader(bytes.NewReader(opening), conn)}, opening, err
}

// readingFrom is a connection whose reads go through source.
type readingFrom struct {
	net.Conn
	source io.Reader
}

func (c *readingFrom) Read(buffer []byte) (int, error) { return c.source.Read(buffer) }
