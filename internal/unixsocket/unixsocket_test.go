package unixsocket

import (
	"net"
	"os"
	"testing"
)

func TestOnlyAnAbandonedSocketIsReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	first, err := Listen("socket", 0)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Listen("socket", 0); err == nil {
		t.Fatal("took a socket that is being served")
	}
	first.(*net.UnixListener).SetUnlinkOnClose(false)
	first.Close()

	second, err := Listen("socket", 0o600)
	if err != nil {
		t.Fatal(err)
	}
	defer second.Close()
	if info, err := os.Stat("socket"); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", info, err)
	}

	if err := os.WriteFile("file", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Listen("file", 0); err == nil {
		t.Error("replaced a file that is no socket")
	}
}
