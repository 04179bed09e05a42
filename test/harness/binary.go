// Package harness runs real processes for the black-box suites and benchmarks:
// the shoal binary, stock Redis and etcd, alone or as clusters. Everything
// listens on loopback, on ports reserved for the test, and ends with the test.
//
// A function that takes a testing.TB fails the test when it cannot do its job,
// so it belongs on the test's goroutine. Dial and the Try methods return errors
// and are for other goroutines and for polling.
package harness

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// Require returns the path of program. If it is not installed the test is
// skipped, or fails when CI=true.
func Require(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		Missing(t, program)
	}
	return path
}

// Missing is Require's verdict, for a requirement that is not a program.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed, and with CI=true no suite may be skipped", what)
	}
	t.Skipf("skipped: %s is not installed", what)
}

// Binary returns the path of the shoal binary: $SHOAL_TEST_BINARY if that is
// set, and otherwise bin/shoal-test, brought up to date once per test process.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := buildOnce()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	root, err := findRoot()
	if err != nil {
		t.Fatal(err)
	}
	return root
}

var buildOnce = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("SHOAL_TEST_BINARY"); path != "" {
		_, err := os.Stat(path)
		return path, err
	}
	root, err := findRoot()
	if err != nil {
		return "", err
	}
	if err := visitSources(root); err != nil {
		return "", err
	}

	// Test packages take turns, so one links and the rest find nothing to do.
	lock, err := os.Open(root)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", fmt.Errorf("locking %s: %w", root, err)
	}
	path := filepath.Join(root, "bin", "shoal-test")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-s -w", "-o", path, "./cmd/shoal")
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building shoal: %w\n%s", err, output)
	}
	return path, nil
})

// visitSources lists the product's directories. The go command notes what a
// test opens, so a cached pass is not reused once the binary's source changes.
func visitSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.IsDir() || path == root {
			return err
		}
		if name := entry.Name(); name == "bin" || name == "docs" || name == "test" || strings.HasPrefix(name, ".") {
			return filepath.SkipDir
		}
		return nil
	})
}

func findRoot() (string, error) {
	start, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for dir := start; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir, nil
		}
	}
	return "", fmt.Errorf("no go.mod above %s: run the tests from the source tree", start)
}
