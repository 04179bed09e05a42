package up_test

import (
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"shoal/test/harness"
)

// `shoal up` may stop a node that it has only just started. This one is held while it reads its configuration.
func TestANodeHeedsASignalThatComesAsItStarts(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "redis.conf")
	if err := syscall.Mkfifo(path, 0o600); err != nil {
		t.Fatal(err)
	}
	node := harness.StartShoal(t, "node", path, "--port", strconv.Itoa(harness.FreePort(t)))
	var pipe *os.File
	harness.Eventually(t, func() (err error) {
		pipe, err = os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0) // This fails until the node is reading.
		return err
	})
	defer pipe.Close()
	node.Stop()
}
