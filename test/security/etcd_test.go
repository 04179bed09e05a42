package security

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"shoal/internal/topology"
	"shoal/test/harness"
)

const etcdPassword = "planted-etcd-password"

// newEtcdMembers prepares the members of one etcd, named by host name, and returns their client addresses too.
func newEtcdMembers(t *testing.T, count int, args ...string) (members []*harness.Process, endpoints []string) {
	first := harness.FreePorts(t, 2*count)
	var peers []string
	for i := range count {
		endpoints = append(endpoints, harness.Address(first+i))
		peers = append(peers, fmt.Sprintf("etcd%d=localhost:%d", i, first+count+i))
	}
	for i := range count {
		name := fmt.Sprint("etcd", i)
		members = append(members, harness.NewProcess(t, name, harness.Binary(t), append([]string{
			"etcd", "--name", name, "--dir", "data", "--listen", endpoints[i],
			"--peer-listen", harness.Address(first + count + i), "--members", strings.Join(peers, ","),
		}, args...)...))
	}
	return members, endpoints
}

func secretFile(t *testing.T, secret string) string {
	path := filepath.Join(t.TempDir(), "secret")
	if err := os.WriteFile(path, []byte(secret+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func openStore(t *testing.T, config topology.Config) *topology.Store {
	store, err := topology.Open(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(store.Close)
	return store
}

// awaitRefusal waits until a read fails with advice, and fails the test if one succeeds.
func awaitRefusal(t *testing.T, config topology.Config, advice string) {
	t.Helper()
	store := openStore(t, config)
	harness.Eventually(t, func() error {
		_, _, err := store.Users().Get(t.Context())
		if err == nil {
			t.Fatalf("etcd answered a client that should have been told %q", advice)
		}
		if strings.Contains(err.Error(), advice) {
			return nil
		}
		return err
	})
}

func TestEtcdDemandsItsPasswordFromTheStartAndClientsOutlastItsRestarts(t *testing.T) {
	t.Parallel()
	members, endpoints := newEtcdMembers(t, 3, "--password-file", secretFile(t, etcdPassword))

	// The clients come first.
	store := openStore(t, topology.Config{Endpoints: endpoints, Password: etcdPassword})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	held := topology.NewRecord[int64](store, "held", 1)
	var written, seen atomic.Int64
	go held.Hold(ctx, written.Load)
	go held.Watch(ctx, func(value int64, _ bool) { seen.Store(value) })
	roundTrip := func() {
		t.Helper()
		want := written.Add(1)
		harness.Until(t, "a watch sees what a lease holds", func() bool { return seen.Load() == want })
	}

	members[2].Start()
	members[0].Start()
	awaitRefusal(t, topology.Config{Endpoints: endpoints}, "--etcd-password-file")
	awaitRefusal(t, topology.Config{Endpoints: endpoints, Password: "wrong"}, "refuses the password")
	roundTrip()
	members[1].Start()
	harness.Eventually(t, func() error {
		response, err := http.Get("http://" + endpoints[1] + "/health")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return errors.New(response.Status)
		}
		return nil
	})

	for _, member := range members {
		member.Signal(syscall.SIGTERM)
	}
	for _, member := range members {
		if code := member.Wait(); code != 0 {
			t.Errorf("%s exited with %d", member.Name, code)
		}
	}
	for _, member := range members {
		member.Start()
	}
	roundTrip()

	// An etcd that starts afresh has never heard of the clients' tokens.
	for _, member := range members {
		member.Kill()
		if err := os.RemoveAll(filepath.Join(member.Dir, "data")); err != nil {
			t.Fatal(err)
		}
	}
	for _, member := range members {
		member.Start()
	}
	roundTrip()
}

func TestEtcdTakesANewPasswordAtItsStartAndKeepsItWithoutTheFlag(t *testing.T) {
	t.Parallel()
	address := harness.Address(harness.FreePort(t))
	member := harness.NewProcess(t, "etcd", harness.Binary(t), "etcd", "--listen", address)
	for _, password := range []string{"the first", etcdPassword, ""} {
		member.Env = []string{"SHOAL_PASSWORD=" + password}
		member.Restart()
		awaitRefusal(t, topology.Config{Endpoints: []string{address}}, "--etcd-password-file")
	}
	awaitRefusal(t, topology.Config{Endpoints: []string{address}, Password: "the first"}, "refuses the password")
	store := openStore(t, topology.Config{Endpoints: []string{address}, Password: etcdPassword})
	harness.Eventually(t, func() error { return store.Users().Put(t.Context(), topology.UserList{}) })
}

func TestEtcdRefusesToStartOpenOrMisconfigured(t *testing.T) {
	t.Parallel()
	port := harness.FreePorts(t, 2)
	local, everywhere := harness.Address(port), fmt.Sprint(":", port+1)
	for advice, args := range map[string][]string{
		"give --password-file":      {"etcd", "--listen", everywhere},
		"act as a member":           {"etcd", "--listen", local, "--peer-listen", everywhere, "--members", "etcd=localhost" + everywhere, "--password", "x"},
		"not in --members":          {"etcd", "--listen", local, "--members", "other=localhost" + everywhere},
		"write NAME=HOST:PORT":      {"etcd", "--listen", local, "--members", "etcd"},
		"at most 72":                {"etcd", "--listen", local, "--password", strings.Repeat("x", 73)},
		`has only "root"`:           {"dashboard", "--http", local, "--etcd-listen", harness.Address(port + 1), "--etcd-user", "other", "--etcd-password", "x"},
		"give --etcd-password-file": {"dashboard", "--http", local, "--etcd-listen", everywhere},
	} {
		if output, code := harness.Run(t, harness.Binary(t), args...); code != 1 || !strings.Contains(output, advice) {
			t.Errorf("%v exited with %d, and did not say %q:\n%s", args, code, advice, output)
		}
	}
}
