package certificates

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// material is one reading of the files.
type material struct {
	own         tls.Certificate // empty if there is none to show
	authorities *x509.CertPool  // nil means the system's
	text        []byte          // all that was read
}

// read returns previous itself if the files still hold the same.
func read(files Files, previous *material) (*material, error) {
	if (files.Cert == "") != (files.Key == "") {
		return nil, errors.New("a TLS certificate and its key must be given together")
	}
	chain, chainErr := readIfNamed(files.Cert)
	key, keyErr := readIfNamed(files.Key)
	trusted, trustedErr := readAuthorities(files)
	if err := errors.Join(chainErr, keyErr, trustedErr); err != nil {
		return nil, fmt.Errorf("read the TLS files: %w", err)
	}
	latest := &material{text: bytes.Join([][]byte{chain, key, trusted}, []byte{0})}
	if previous != nil && bytes.Equal(latest.text, previous.text) {
		return previous, nil
	}
	if files.Cert != "" {
		var err error
		if latest.own, err = tls.X509KeyPair(chain, key); err != nil {
			return nil, fmt.Errorf("%s and %s must be a certificate and its unencrypted key, in PEM: %w", files.Cert, files.Key, err)
		}
	}
	if named := files.CA + files.CADir; named != "" {
		latest.authorities = x509.NewCertPool()
		if !latest.authorities.AppendCertsFromPEM(trusted) {
			return nil, fmt.Errorf("%s holds no authority's certificate in PEM", named)
		}
	}
	return latest, nil
}

func readIfNamed(path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	text, err := os.ReadFile(path)
	return bytes.TrimPrefix(text, []byte("\ufeff")), err
}

func readAuthorities(files Files) ([]byte, error) {
	text, err := readIfNamed(files.CA)
	if err != nil || files.CADir == "" {
		return text, err
	}
	entries, err := os.ReadDir(files.CADir)
	for _, entry := range entries {
		// Such a folder may also hold subfolders and dangling links.
		if more, err := readIfNamed(filepath.Join(files.CADir, entry.Name())); err == nil {
			text = append(append(text, '\n'), more...)
		}
	}
	return text, err
}
