package security

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"shoal/test/harness"
)

const (
	sandboxVariable = "_SHOAL_TEST_SANDBOX"
	// outsideIP is the sandbox's one address that is not loopback.
	outsideIP = "10.77.0.1"
)

// inSandbox runs a test in a copy of this process that has a network and mounts of its own.
// Nothing that the test dials or mounts there can reach the machine.
func inSandbox(t *testing.T, test func()) {
	t.Parallel()
	if os.Getenv(sandboxVariable) == t.Name() {
		if err := furnishSandbox(); err != nil {
			t.Skipf("skipped: cannot set up the namespaces: %v", err)
		}
		test()
		return
	}
	var output bytes.Buffer
	child := exec.Command(os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), sandboxVariable+"="+t.Name(), "SHOAL_TEST_BINARY="+harness.Binary(t))
	child.Stdout, child.Stderr = &output, &output
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		Pdeathsig:   syscall.SIGKILL,
	}
	if err := child.Start(); err != nil {
		t.Skipf("skipped: this user may not make namespaces: %v", err)
	}
	if err := child.Wait(); err != nil {
		t.Fatalf("%v:\n%s", err, &output)
	}
	if bytes.Contains(output.Bytes(), []byte("--- SKIP")) {
		t.Skip(&output)
	}
}

func furnishSandbox() error {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	loopback, _ := unix.NewIfreq("lo")
	loopback.SetUint16(unix.IFF_UP)
	if err := unix.IoctlIfreq(socket, unix.SIOCSIFFLAGS, loopback); err != nil {
		return err
	}
	alias, _ := unix.NewIfreq("lo:1")
	if err := alias.SetInet4Addr(net.ParseIP(outsideIP).To4()); err != nil {
		return err
	}
	return unix.IoctlIfreq(socket, unix.SIOCSIFADDR, alias)
}

// cover makes path, in the sandbox, show what source holds.
func cover(t *testing.T, path, source string) {
	t.Helper()
	if err := unix.Mount(source, path, "", unix.MS_BIND, ""); err != nil {
		t.Skipf("skipped: cannot mount over %s: %v", path, err)
	}
	t.Cleanup(func() { _ = unix.Unmount(path, unix.MNT_DETACH) })
}

// writeFiles writes names and contents under a folder.
func writeFiles(t *testing.T, folder string, files map[string]string) {
	t.Helper()
	for name, content := range files {
		path := filepath.Join(folder, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}
