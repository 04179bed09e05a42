// Package install_test installs Shoal outside the checkout, in each way that a user can, and runs what it gets.
package install_test

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"shoal/test/harness"
)

// run has no time limit of its own, since a build may find the cache cold.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), harness.Require(t, program), args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(output)
}

func read(t *testing.T, path ...string) []byte {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return content
}

func TestFromAnArchive(t *testing.T) {
	t.Parallel()
	harness.Binary(t) // It ties a cached pass to the sources.
	dist, platform := t.TempDir(), runtime.GOOS+"-"+runtime.GOARCH
	run(t, harness.Root(t), "make", "dist", "VERSION=1.2.3", "PLATFORMS="+platform, "DIST="+dist)
	name := "shoal-1.2.3-" + platform
	want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(read(t, dist, name+".tar.gz")), name)
	if sums := string(read(t, dist, "SHA256SUMS")); sums != want {
		t.Errorf("SHA256SUMS has %q, want %q", sums, want)
	}
	run(t, dist, "tar", "-xzf", name+".tar.gz")
	for _, file := range []string{"LICENSE", "docs/deploying.md", "deploy/systemd/shoal-node@.service"} {
		read(t, dist, name, file)
	}
	tryOut(t, filepath.Join(dist, name, "shoal"), "1.2.3")
}

func TestFromAClone(t *testing.T) {
	t.Parallel()
	root, clone, prefix := harness.Root(t), t.TempDir(), t.TempDir()
	if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
		t.Skip("skipped: the source tree is not a git repository")
	}
	run(t, root, "git", "clone", "--quiet", "--depth", "1", "--no-tags", "file://"+root, clone)
	run(t, clone, "make", "install", "PREFIX="+prefix)
	commit := run(t, clone, "git", "rev-parse", "HEAD")[:12]
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	tryOut(t, filepath.Join(prefix, "bin", "shoal"), "dev-"+commit)
}

// tryOut runs `shoal up` in an empty folder.
func tryOut(t *testing.T, binary, version string) {
	if output := run(t, "/", binary, "version"); !strings.HasPrefix(output, "shoal "+version+" (") {
		t.Errorf("the version is %q, want %s", output, version)
	}
	port := harness.FreePorts(t, 8)
	page := "http://" + harness.Address(port+1)
	up := harness.StartProcess(t, binary, "up", "--port", strconv.Itoa(port), "--http", harness.Address(port+1), "--node-port", strconv.Itoa(port+2))
	defer up.Stop()
	up.WaitForLog("ready: ")
	client := harness.Connect(t, harness.Address(port))
	client.Expect("+OK", "MSET", "a", 1, "b", 2)
	client.Expect(`["1" "2"]`, "MGET", "a", "b")
	run(t, "/", binary, "probe", page+"/")
	if output, code := harness.Run(t, binary, "probe", page+"/assets/missing"); code != 1 || !strings.Contains(output, "404") {
		t.Errorf("probing a missing page: exit code %d: %s", code, output)
	}
}

func TestBashCompletes(t *testing.T) {
	t.Parallel()
	const helpers = "/usr/share/bash-completion/bash_completion"
	if _, err := os.Stat(helpers); err != nil {
		harness.Missing(t, "bash-completion")
	}
	folder := t.TempDir()
	if err := os.Symlink(harness.Binary(t), filepath.Join(folder, "shoal")); err != nil {
		t.Fatal(err)
	}
	const script = `PATH=$PWD:$PATH; source ` + helpers + `; source <(shoal completion bash)
		COMP_LINE=$1 COMP_POINT=${#1} COMP_WORDS=($1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
		__start_shoal 2>/dev/null; echo "${COMPREPLY[@]}"`
	for line, want := range map[string]string{
		"shoal da":                   "dashboard",
		"shoal ctl reb":              "rebalance",
		"shoal up --sha":             "--shards",
		"shoal secrets show client-": "client-password",
		"shoal node --appendfs":      "--appendfsync",
	} {
		if got := strings.TrimSpace(run(t, folder, "bash", "-c", script, "bash", line)); got != want {
			t.Errorf("%q is completed with %q, want %q", line, got, want)
		}
	}
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	t.Parallel()
	folder, source := t.TempDir(), filepath.Join(harness.Root(t), "deploy", "systemd")
	for _, part := range []string{"node@", "proxy", "dashboard", "etcd"} {
		name := "shoal-" + part + ".service"
		unit := strings.ReplaceAll(string(read(t, source, name)), "/usr/local/bin/shoal", harness.Binary(t))
		if err := os.WriteFile(filepath.Join(folder, name), []byte(unit), 0o644); err != nil {
			t.Fatal(err)
		}
		// A setting that it does not know is only a warning.
		if output := run(t, folder, "systemd-analyze", "verify", "--man=no", "./"+name); strings.Contains(output, "shoal-") {
			t.Errorf("%s: %s", name, output)
		}
	}
}
