package certificates_test

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"shoal/internal/certificates"
	"shoal/internal/certificates/certtest"
)

func load(t *testing.T, files certificates.Files) *certificates.Source {
	t.Helper()
	source, err := certificates.Load(files)
	if err != nil {
		t.Fatal(err)
	}
	return source
}

func mutualServer(t *testing.T, files certificates.Files) *tls.Config {
	t.Helper()
	config, err := load(t, files).Server(tls.RequireAndVerifyClientCert)
	if err != nil {
		t.Fatal(err)
	}
	return config
}

// shake returns the name that the server showed.
func shake(server, client *tls.Config) (string, error) {
	near, far := net.Pipe()
	_ = near.SetDeadline(time.Now().Add(100 * time.Millisecond)) // Both ends may be writing an alert.
	verdict := make(chan error)
	go func() {
		err := tls.Server(far, server).Handshake()
		far.Close()
		verdict <- err
	}()
	conn := tls.Client(near, client)
	err := conn.Handshake()
	_, _ = conn.Read(make([]byte, 1))
	near.Close()
	if err = errors.Join(err, <-verdict); err != nil {
		return "", err
	}
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName, nil
}

func TestWhoIsTrusted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := certtest.NewAuthority(t), certtest.NewAuthority(t)
		member, stranger := ours.Issue("member"), theirs.Issue("stranger")
		server := mutualServer(t, ours.Issue("server"))
		for name, c := range map[string]struct {
			client *tls.Config
			admit  bool
		}{
			"a member":                 {load(t, member).Peer(), true},
			"the right name":           {load(t, member).Client("localhost"), true},
			"the right address":        {load(t, member).Client("127.0.0.1"), true},
			"a wrong address":          {load(t, member).Client("127.0.0.2"), false},
			"no certificate":           {load(t, certificates.Files{CA: member.CA}).Peer(), false},
			"a stranger's certificate": {load(t, certificates.Files{Cert: stranger.Cert, Key: stranger.Key, CA: member.CA}).Peer(), false},
			"a stranger's authority":   {load(t, certificates.Files{Cert: member.Cert, Key: member.Key, CA: stranger.CA}).Peer(), false},
			"no authority":             {load(t, certificates.Files{Cert: member.Cert, Key: member.Key}).Peer(), false},
		} {
			if _, err := shake(server, c.client); (err == nil) != c.admit {
				t.Errorf("%s: the handshake gave %v", name, err)
			}
		}
	})
}

func TestRenewal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, second := certtest.NewAuthority(t), certtest.NewAuthority(t)
		serverFiles, clientFiles := first.Issue("old"), first.Issue("client")
		server, client := mutualServer(t, serverFiles), load(t, clientFiles).Peer()
		expect := func(want string) {
			t.Helper()
			time.Sleep(2 * time.Second)
			if name, err := shake(server, client); name != want {
				t.Fatalf("the server showed %q, not %q: %v", name, want, err)
			}
		}
		expect("old")
		if err := os.WriteFile(serverFiles.Key, []byte("half written"), 0o600); err != nil {
			t.Fatal(err)
		}
		expect("old")
		second.Overwrite(serverFiles, "new")
		second.Overwrite(clientFiles, "client")
		expect("new")
	})
}

func TestBadFilesAreNamed(t *testing.T) {
	good, other := certtest.NewAuthority(t).Issue("a"), certtest.NewAuthority(t).Issue("b")
	for want, files := range map[string]certificates.Files{
		"given together": {Cert: good.Cert},
		"missing.pem":    {Cert: good.Cert, Key: "missing.pem"},
		other.Key:        {Cert: good.Cert, Key: other.Key},
		"no authority's": {CA: good.Key},
	} {
		if _, err := certificates.Load(files); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, which lacks %q", files, err, want)
		}
	}
	if _, err := load(t, certificates.Files{Cert: good.Cert, Key: good.Key}).Server(tls.RequireAndVerifyClientCert); err == nil {
		t.Error("clients would be checked against the system's authorities")
	}
}
