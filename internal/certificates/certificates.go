// Package certificates turns PEM files into TLS configurations that follow the files as they change.
// It reads those files and touches nothing else.
//
// A handshake looks at the files again if it has been a second since the last look, so a renewal needs no
// restart and no signal. While they cannot be used, say between the writing of a certificate and of its
// key, the last good ones serve. Open connections are left alone.
package certificates

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"sync"
	"time"
)

// lookInterval is the least time between two readings of the files.
const lookInterval = time.Second

// Files names the PEM files of one party. Any may be empty, but Cert and Key go together.
type Files struct {
	// Cert and Key are the chain that this party shows, and its private key.
	Cert, Key string
	// CA is a file, and CADir a folder of files, of the authorities that it trusts. With neither, it trusts
	// the system's.
	CA, CADir string
}

// Source holds what its Files last held. Any goroutine may use it.
type Source struct {
	files Files

	mutex     sync.Mutex
	material  *material
	looked    time.Time
	complaint string // the last failure that was logged
}

// Load reads the files, and reports what is wrong with them.
func Load(files Files) (*Source, error) {
	material, err := read(files, nil)
	if err != nil {
		return nil, err
	}
	return &Source{files: files, material: material, looked: time.Now()}, nil
}

// Server returns a configuration for accepting connections. If clients are to be verified, it is by the
// Source's own authorities and never the system's, which would admit the owner of any web site.
func (s *Source) Server(clients tls.ClientAuthType) (*tls.Config, error) {
	if s.files.Cert == "" {
		return nil, errors.New("serving TLS needs a certificate and its key")
	}
	if clients >= tls.VerifyClientCertIfGiven && s.current().authorities == nil {
		return nil, errors.New("checking clients' certificates needs the certificate of their authority")
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ClientAuth: clients}
	config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &s.current().own, nil }
	config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
		latest := config.Clone()
		latest.ClientCAs = s.current().authorities
		return latest, nil
	}
	return config, nil
}

// Client returns a configuration for dialling host, whose certificate must bear that name or address.
func (s *Source) Client(host string) *tls.Config { return s.dialling(cmp.Or(host, "localhost")) }

// Peer returns a configuration for dialling another member of the cluster. Members change addresses and
// learn each other's by gossip, so, as in Redis, any certificate from the Source's own authorities will do.
// A Source that names no authority has no way to know a member, and fails the handshake.
func (s *Source) Peer() *tls.Config { return s.dialling("") }

func (s *Source) dialling(name string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		ServerName: name,
		// The built-in check could not follow a change of authorities. VerifyConnection takes its place.
		InsecureSkipVerify: true,
		VerifyConnection:   func(state tls.ConnectionState) error { return s.verify(state.PeerCertificates, name) },
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return &s.current().own, nil
		},
	}
}

func (s *Source) verify(chain []*x509.Certificate, name string) error {
	options := x509.VerifyOptions{DNSName: name, Roots: s.current().authorities, Intermediates: x509.NewCertPool()}
	if name == "" && options.Roots == nil {
		return errors.New("checking a member's certificate needs the certificate of the cluster's authority")
	}
	for _, certificate := range chain[1:] {
		options.Intermediates.AddCert(certificate)
	}
	_, err := chain[0].Verify(options)
	return err
}

func (s *Source) current() *material {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if time.Since(s.looked) < lookInterval {
		return s.material
	}
	s.looked = time.Now()
	latest, err := read(s.files, s.material)
	if err != nil {
		if err.Error() != s.complaint {
			s.complaint = err.Error()
			slog.Warn("the TLS files cannot be used, so the previous ones still serve", "error", err)
		}
		return s.material
	}
	if latest != s.material {
		slog.Info("reloaded the TLS files", "certificate", s.files.Cert)
	}
	s.material, s.complaint = latest, ""
	return latest
}
