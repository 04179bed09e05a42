package harness

import (
	"crypto/tls"
	"net"
	"slices"
	"strconv"
	"testing"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/certificates/certtest"
	"shoal/internal/resp"
)

// TLS is an authority, and a certificate from it that every server and client of a test can share.
type TLS struct {
	Authority *certtest.Authority
	Files     certificates.Files
	// Client shows that certificate, and trusts any server that has one from the authority.
	Client *tls.Config
}

// NewTLS makes a new authority.
func NewTLS(t testing.TB) *TLS {
	t.Helper()
	authority := certtest.NewAuthority(t)
	files := authority.Issue("test")
	source, err := certificates.Load(files)
	if err != nil {
		t.Fatal(err)
	}
	return &TLS{Authority: authority, Files: files, Client: source.Peer()}
}

// Args returns the directives that name the files.
func (s *TLS) Args() []string {
	return []string{"--tls-cert-file", s.Files.Cert, "--tls-key-file", s.Files.Key, "--tls-ca-cert-file", s.Files.CA}
}

// NewServer prepares a storage server whose Port is a TLS port, and which uses TLS
// to other servers. It has no plain port unless args give one. Its methods dial with Client.
func (s *TLS) NewServer(t testing.TB, kind Kind, args ...string) *Server {
	t.Helper()
	server := NewServer(t, kind)
	server.TLS = s.Client
	server.Args = slices.Concat(server.Args, s.Args(),
		[]string{"--port", "0", "--tls-port", strconv.Itoa(server.Port), "--tls-replication", "yes", "--tls-cluster", "yes"}, args)
	return server
}

// StartServer is NewServer and Start.
func (s *TLS) StartServer(t testing.TB, kind Kind, args ...string) *Server {
	t.Helper()
	server := s.NewServer(t, kind, args...)
	server.Start()
	return server
}

// ConnectTLS is Connect with TLS, unless config is nil.
func ConnectTLS(t testing.TB, address string, config *tls.Config) *Client {
	t.Helper()
	c, err := DialTLS(address, config, Timeout)
	if err != nil {
		t.Fatal(err)
	}
	c.t = t
	t.Cleanup(c.Close)
	return c
}

// DialTLS is Dial with TLS, unless config is nil.
func DialTLS(address string, config *tls.Config, timeout time.Duration) (*Client, error) {
	if config == nil {
		return Dial(address, timeout)
	}
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: timeout}, "tcp", address, config)
	if err != nil {
		return nil, err
	}
	return &Client{Conn: conn, Reader: resp.NewReader(conn), Timeout: timeout}, nil
}
