package transport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"shoal/storage-node/config"
)

// tap records what is written to a connection, after edit has had its way with it.
type tap struct {
	net.Conn
	written []byte
	edit    func([]byte) []byte
}

func (t *tap) Write(data []byte) (int, error) {
	sent := bytes.Clone(data)
	if t.edit != nil {
		sent = t.edit(sent)
	}
	t.written = append(t.written, sent...)
	_, err := t.Conn.Write(sent)
	return len(data), err
}

func withSecrets(secret, alternate string) *config.Settings {
	return &config.Settings{ClusterSecret: secret, ClusterSecretAlternate: alternate}
}

// acceptFrom runs the acceptor against a peer, whose end is closed when it returns.
func acceptFrom(t *testing.T, settings *config.Settings, peer func(net.Conn)) (*BusConn, error) {
	ours, theirs := net.Pipe()
	done := make(chan struct{})
	t.Cleanup(func() {
		ours.Close()
		<-done
	})
	go func() {
		defer close(done)
		defer theirs.Close()
		peer(theirs)
	}()
	return AcceptBus(t.Context(), settings, ours)
}

func TestWhoIsLetIn(t *testing.T) {
	message := strings.Repeat("RCmb", recordPayload)
	for _, test := range []struct{ offered, secret, alternate, refusal string }{
		{"", "", "", ""},
		{"a", "a", "", ""},
		{"b", "a", "b", ""},
		{"b", "", "b", ""},
		{"", "a", "none", ""},
		{"b", "a", "", "another cluster-secret"},
		{"none", "a", "none", "another cluster-secret"},
		{"", "a", "b", "offered no cluster-secret"},
		{"a", "", "", "this node has none"},
	} {
		settings := withSecrets(test.secret, test.alternate)
		link, err := acceptFrom(t, settings, func(conn net.Conn) {
			if link, err := OpenBus(t.Context(), withSecrets(test.offered, ""), conn); err == nil {
				_, _ = io.WriteString(link, message)
			}
		})
		if test.refusal != "" || err != nil {
			if err == nil || test.refusal == "" || !strings.Contains(err.Error(), test.refusal) {
				t.Errorf("%+v: error %v", test, err)
			}
			continue
		}
		if got, _ := io.ReadAll(link); string(got) != message || !link.Admitted(settings) || link.Admitted(withSecrets("later", "")) {
			t.Errorf("%+v: %d bytes arrived, or the link outlives its secret", test, len(got))
		}
	}
}

func TestRecordedConnectionShowsNothingAndCannotBeReplayed(t *testing.T) {
	settings, recording := withSecrets("hunter2", ""), make(chan []byte, 1)
	link, err := acceptFrom(t, settings, func(conn net.Conn) {
		wire := &tap{Conn: conn}
		if link, err := OpenBus(t.Context(), settings, wire); err == nil {
			_, _ = io.WriteString(link, "hunter2")
		}
		recording <- wire.written
	})
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := io.ReadAll(link); string(got) != "hunter2" {
		t.Fatalf("%q arrived", got)
	}
	recorded := <-recording
	if bytes.Contains(recorded, []byte("hunter2")) {
		t.Error("the wire shows the secret or the message")
	}
	_, err = acceptFrom(t, settings, func(conn net.Conn) {
		go func() { _, _ = conn.Write(recorded) }()
		_, _ = io.Copy(io.Discard, conn)
	})
	if !errors.Is(err, errWrongSecret) {
		t.Errorf("a replay gives %v", err)
	}
}

func TestDiallerIsNotFooledByItsOwnEcho(t *testing.T) {
	ours, mirror := net.Pipe()
	go func() { _, _ = io.Copy(mirror, mirror) }()
	if _, err := OpenBus(t.Context(), withSecrets("a", ""), ours); !errors.Is(err, errWrongSecret) {
		t.Errorf("an echo gives %v", err)
	}
}

func TestAlteredRecordsEndTheLink(t *testing.T) {
	for name, edit := range map[string]func([]byte) []byte{
		"changed":  func(record []byte) []byte { record[3] ^= 1; return record },
		"repeated": func(record []byte) []byte { return bytes.Repeat(record, 2) },
	} {
		settings := withSecrets("a", "")
		link, err := acceptFrom(t, settings, func(conn net.Conn) {
			wire := &tap{Conn: conn}
			if link, err := OpenBus(t.Context(), settings, wire); err == nil {
				wire.edit = edit
				_, _ = io.WriteString(link, "vote")
			}
		})
		if err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(link); err == nil || !strings.HasPrefix("vote", string(got)) {
			t.Errorf("a %s record gives %q and the error %v", name, got, err)
		}
	}
}

func TestHandshakeEnds(t *testing.T) {
	for opening, want := range map[string]string{
		"":                                   "sent nothing",
		"SHLS\x01":                           "did not finish",
		"SHLS\x02" + strings.Repeat("n", 32): "version 2",
	} {
		ours, theirs := net.Pipe()
		go func() {
			_, _ = io.WriteString(theirs, opening)
			_, _ = io.Copy(io.Discard, theirs)
		}()
		patience := 50 * time.Millisecond
		if want == "version 2" {
			patience = time.Minute
		}
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		_, err := AcceptBus(ctx, withSecrets("a", ""), ours)
		if cancel(); err == nil || !errors.Is(err, ErrSilent) && !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v", opening, err)
		}
	}
}
