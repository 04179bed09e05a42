// Package importing_test runs `shoal import` between real servers.
package importing_test

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/test/harness"
)

// run runs an import to its end, which must be with the given exit code and mention each of the texts.
func run(t *testing.T, wantCode int, args []string, texts ...string) {
	t.Helper()
	output, code := harness.Run(t, harness.Binary(t), append([]string{"import"}, args...)...)
	for _, text := range texts {
		if !strings.Contains(output, text) {
			t.Errorf("the output lacks %q:\n%s", text, output)
		}
	}
	if code != wantCode {
		t.Fatalf("import %q: exit code %d, want %d:\n%s", args, code, wantCode, output)
	}
}

func between(from, to string, more ...string) []string {
	return append([]string{"--from", from, "--to", to}, more...)
}

// follow starts following, and waits until the first copy is complete.
func follow(t *testing.T, args []string) *harness.Process {
	t.Helper()
	process := harness.StartShoal(t, append([]string{"import", "--follow"}, args...)...)
	process.WaitForLog("Following.")
	return process
}

// cutOver stops a follower, which must catch up.
func cutOver(t *testing.T, process *harness.Process) {
	t.Helper()
	if code := process.Stop(); code != 0 || !strings.Contains(process.Log(), "Stopped.") {
		t.Fatalf("exit code %d", code)
	}
}

func contents(servers ...*harness.Server) map[string]string {
	all := map[string]string{}
	for _, server := range servers {
		maps.Copy(all, server.Connect().Contents())
	}
	return all
}

func expectContents(t *testing.T, want map[string]string, servers ...*harness.Server) {
	t.Helper()
	if difference := cmp.Diff(want, contents(servers...)); difference != "" || len(want) == 0 {
		t.Fatalf("the target differs (-want +got):\n%s", difference)
	}
}

// awaitContents is expectContents for a target that a follower is still writing to.
func awaitContents(t *testing.T, want map[string]string, target *harness.Server) {
	t.Helper()
	client := target.Connect()
	harness.Eventually(t, func() error {
		if difference := cmp.Diff(want, client.Contents()); difference != "" {
			return errors.New("the target differs (-want +got):\n" + difference)
		}
		return nil
	})
}

// startWith starts a stock Redis that holds the given keys and values.
func startWith(t *testing.T, pairs ...string) *harness.Server {
	server := harness.StartRedis(t)
	server.Must("MSET", pairs)
	return server
}

func fill(server *harness.Server, prefix string, databases ...int) {
	client := server.Connect()
	for _, database := range databases {
		client.Must("SELECT", database)
		client.FillEveryType(prefix)
	}
}

func writeFile(t *testing.T, folder, name string, content []byte) string {
	t.Helper()
	path := filepath.Join(folder, name)
	check(t, os.WriteFile(path, content, 0o600))
	return path
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
