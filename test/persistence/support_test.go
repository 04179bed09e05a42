// Package persistence tests snapshots and the append-only log from outside, with
// real processes and with redis-server as the other reader and writer.
package persistence

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/test/harness"
)

const logDir = "appendonlydir"

func fill(server *harness.Server, prefix string) {
	client := server.Connect()
	client.FillEveryType(prefix)
	client.Must("SELECT", 9)
	client.Must("SET", prefix+"elsewhere", "value")
}

func expectContents(t *testing.T, server *harness.Server, want map[string]string) {
	t.Helper()
	if diff := cmp.Diff(want, server.Connect().Contents()); diff != "" {
		t.Fatalf("%s has other data (-want +got):\n%s", server.Name, diff)
	}
}

// bothWays runs a test with our node writing and Redis reading, and the reverse.
func bothWays(t *testing.T, test func(t *testing.T, writer, reader harness.Kind)) {
	t.Parallel()
	for _, pair := range [][2]harness.Kind{{harness.Shoal, harness.Redis}, {harness.Redis, harness.Shoal}} {
		t.Run(fmt.Sprintf("%s to %s", pair[0], pair[1]), func(t *testing.T) {
			t.Parallel()
			test(t, pair[0], pair[1])
		})
	}
}

func readFile(t *testing.T, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func writeFile(t *testing.T, data []byte, path ...string) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(path...), data, 0o644); err != nil {
		t.Fatal(err)
	}
}

// expectRefusedStart starts a server that must exit, having said all of mentions.
func expectRefusedStart(t *testing.T, server *harness.Server, mentions ...string) {
	t.Helper()
	earlier := len(server.Log())
	server.Process.Start()
	if code := server.Wait(); code != 1 {
		t.Fatalf("it exited with %d", code)
	}
	for _, mention := range mentions {
		if !strings.Contains(server.Log()[earlier:], mention) {
			t.Errorf("its log does not mention %q", mention)
		}
	}
}

// limitFileSize stands in for a full disk: writes beyond the limit fail.
func limitFileSize(t *testing.T, server *harness.Server, limit string) {
	t.Helper()
	prlimit := harness.Require(t, "prlimit")
	if output, code := harness.Run(t, prlimit, "--pid", strconv.Itoa(server.PID()), "--fsize="+limit+":"); code != 0 {
		t.Fatal(output)
	}
}

func awaitRewrite(server *harness.Server) {
	server.AwaitInfo("aof_rewrite_in_progress", "0")
	server.AwaitInfo("aof_rewrite_scheduled", "0")
}

// addKeys adds enough keys for a save or a rewrite to take a while.
func addKeys(client *harness.Client, count int) {
	client.Pipeline(count/100, func(i int) []any {
		command := []any{"MSET"}
		for j := range 100 {
			command = append(command, "key:"+strconv.Itoa(i*100+j), "a value of some length")
		}
		return command
	})
}
