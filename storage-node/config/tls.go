package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"

	"shoal/internal/certificates"
)

// TLSOptions are the directives from which TLSConfigs are made.
type TLSOptions struct {
	CertFile, KeyFile             string
	ClientCertFile, ClientKeyFile string // shown when dialling, if not the pair above
	CACertFile, CACertDir         string
	AuthClients                   string // no, yes or optional
	Protocols                     string
	SessionCaching                bool
}

// TLSConfigs follow their files as those change. Each is nil if no directive calls for it.
type TLSConfigs struct {
	// Clients accepts on tls-port.
	Clients *tls.Config
	// Bus accepts on the cluster bus, where a certificate is always required.
	Bus *tls.Config
	// Dial connects to another node.
	Dial *tls.Config
}

// ReplicatesOverTLS reports whether the master is dialled with TLS. Under
// tls-cluster the master's port is a TLS port, so nothing else could work.
func (s *Settings) ReplicatesOverTLS() bool {
	return s.TLSReplication || s.ClusterEnabled && s.TLSCluster
}

// loadTLS makes s.TLSConfigs.
func (s *Settings) loadTLS() (err error) {
	s.TLSConfigs = TLSConfigs{}
	if s.TLSPort == 0 && !s.TLSReplication && !s.TLSCluster {
		return nil
	}
	o := s.TLS
	if err := s.checkTLS(); err != nil {
		return err
	}
	oldest, newest, err := protocolRange(o.Protocols)
	if err != nil {
		return err
	}
	files := certificates.Files{Cert: s.Path(o.CertFile), Key: s.Path(o.KeyFile), CA: s.Path(o.CACertFile), CADir: s.Path(o.CACertDir)}
	serving, err := certificates.Load(files)
	if err != nil {
		return err
	}
	dialling := serving
	if o.ClientCertFile != "" || o.ClientKeyFile != "" {
		files.Cert, files.Key = s.Path(o.ClientCertFile), s.Path(o.ClientKeyFile)
		if dialling, err = certificates.Load(files); err != nil {
			return err
		}
	}

	configs := TLSConfigs{Dial: dialling.Peer()}
	if s.TLSPort != 0 {
		policies := map[string]tls.ClientAuthType{"yes": tls.RequireAndVerifyClientCert, "optional": tls.VerifyClientCertIfGiven}
		configs.Clients, err = serving.Server(policies[o.AuthClients])
	}
	if s.TLSCluster && err == nil {
		configs.Bus, err = serving.Server(tls.RequireAndVerifyClientCert)
	}
	for _, c := range []*tls.Config{configs.Clients, configs.Bus, configs.Dial} {
		if c != nil {
			c.MinVersion, c.MaxVersion, c.SessionTicketsDisabled = oldest, newest, !o.SessionCaching
		}
	}
	s.TLSConfigs = configs
	return err
}

func (s *Settings) checkTLS() error {
	o := s.TLS
	switch {
	case s.TLSPort != 0 && s.TLSPort == s.Port:
		return fmt.Errorf("port and tls-port are both %d: change one, or set port to 0 to serve only TLS", s.Port)
	case s.ClusterEnabled && s.TLSCluster && s.TLSPort == 0:
		return errors.New("tls-cluster needs a tls-port, at which the other nodes reach this one")
	case s.ClusterEnabled && s.TLSReplication && !s.TLSCluster:
		return errors.New("in a cluster tls-replication needs tls-cluster, without which nodes announce no TLS port")
	case s.TLSPort != 0 && (o.CertFile == "" || o.KeyFile == ""):
		return errors.New("tls-port needs tls-cert-file and tls-key-file")
	case o.CACertFile != "" || o.CACertDir != "":
		return nil
	case s.TLSCluster || s.TLSReplication:
		return errors.New("tls-cluster and tls-replication need tls-ca-cert-file or tls-ca-cert-dir, to know the other nodes by")
	case o.AuthClients != "no":
		return errors.New("checking clients' certificates needs tls-ca-cert-file or tls-ca-cert-dir: give one, or set tls-auth-clients to no")
	}
	return nil
}

// protocolRange reads tls-protocols. The versions before 1.2 may be listed, but are never spoken.
func protocolRange(list string) (oldest, newest uint16, err error) {
	if list == "" {
		return tls.VersionTLS12, tls.VersionTLS13, nil
	}
	oldest = tls.VersionTLS13
	for word := range strings.FieldsSeq(list) {
		switch strings.ToLower(word) {
		case "tlsv1", "tlsv1.1":
		case "tlsv1.2":
			oldest, newest = tls.VersionTLS12, max(newest, tls.VersionTLS12)
		case "tlsv1.3":
			newest = tls.VersionTLS13
		default:
			return 0, 0, fmt.Errorf("tls-protocols has %q: use TLSv1.2, TLSv1.3 or both", word)
		}
	}
	if newest == 0 {
		return 0, 0, errors.New("tls-protocols must include TLSv1.2 or TLSv1.3: Shoal speaks nothing older")
	}
	return oldest, newest, nil
}
