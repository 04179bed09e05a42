// Package certtest makes authorities and certificates for tests.
package certtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"shoal/internal/certificates"
)

// Authority signs certificates.
type Authority struct {
	t           testing.TB
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// NewAuthority returns an authority that nobody else trusts.
func NewAuthority(t testing.TB) *Authority {
	authority := &Authority{t: t}
	authority.certificate, authority.key = authority.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority " + rand.Text()},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	return authority
}

// Issue writes, in a new folder, a certificate that serves a client or a server on loopback, its key, and
// the authority's own certificate.
func (a *Authority) Issue(commonName string) certificates.Files {
	dir := a.t.TempDir()
	files := certificates.Files{Cert: filepath.Join(dir, "cert.pem"), Key: filepath.Join(dir, "key.pem"), CA: filepath.Join(dir, "ca.pem")}
	a.Overwrite(files, commonName)
	return files
}

// Overwrite is Issue into files that may exist, as a renewal does.
func (a *Authority) Overwrite(files certificates.Files, commonName string) {
	certificate, key := a.sign(&x509.Certificate{
		Subject:     pkix.Name{CommonName: commonName},
		DNSNames:    []string{"localhost"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1), net.IPv6loopback},
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	a.check(err)
	a.write(files.Key, "PRIVATE KEY", keyBytes)
	a.write(files.Cert, "CERTIFICATE", certificate.Raw)
	a.write(files.CA, "CERTIFICATE", a.certificate.Raw)
}

// sign completes template with a new key. The authority's first certificate signs itself.
func (a *Authority) sign(template *x509.Certificate) (*x509.Certificate, *ecdsa.PrivateKey) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	a.check(err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	parent, parentKey := a.certificate, a.key
	if parent == nil {
		parent, parentKey = template, key
	}
	raw, err := x509.CreateCertificate(rand.Reader, template, parent, &key.PublicKey, parentKey)
	a.check(err)
	certificate, err := x509.ParseCertificate(raw)
	a.check(err)
	return certificate, key
}

func (a *Authority) write(path, kind string, content []byte) {
	a.check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
}

func (a *Authority) check(err error) {
	if err != nil {
		a.t.Fatalf("make a certificate: %v", err)
	}
}
