package certificates

import (
	"crypto/tls"
	"errors"
	"fmt"
)

// Settings are what the --tls-* flags tell a proxy, a dashboard or an etcd.
type Settings struct {
	Files
	// AuthClients says whether clients must show a certificate: "no" (or empty), "optional" or "yes".
	AuthClients string
}

// Open loads the files. It also returns the configuration to serve with, which is nil without a certificate.
func (s Settings) Open() (*Source, *tls.Config, error) {
	var clients tls.ClientAuthType
	switch s.AuthClients {
	case "", "no":
	case "optional":
		clients = tls.VerifyClientCertIfGiven
	case "yes":
		clients = tls.RequireAndVerifyClientCert
	default:
		return nil, nil, fmt.Errorf("--tls-auth-clients is %q: use no, optional or yes", s.AuthClients)
	}
	if clients != tls.NoClientCert && (s.Cert == "" || s.CA == "") {
		return nil, nil, errors.New("--tls-auth-clients needs --tls-cert-file, --tls-key-file and --tls-ca-file")
	}
	source, err := Load(s.Files)
	if err != nil || s.Cert == "" {
		return source, nil, err
	}
	serving, err := source.Server(clients)
	return source, serving, err
}

// Mutual reports whether every client must show a certificate.
func (s Settings) Mutual() bool { return s.AuthClients == "yes" }

// Member returns a configuration for dialling a part of the cluster at host: Peer if the Source names its own
// authorities, and otherwise Client.
func (s *Source) Member(host string) *tls.Config {
	if s.files.CA == "" && s.files.CADir == "" {
		return s.Client(host)
	}
	return s.Peer()
}
