package durable

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestFailedReplaceKeepsTheOldFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "data")
	writing := func(text string, result error) func(*os.File) error {
		return func(file *os.File) error {
			_, err := file.WriteString(text)
			return errors.Join(err, result)
		}
	}
	if err := Replace(path, writing("old", nil)); err != nil {
		t.Fatal(err)
	}
	full := errors.New("full")
	if err := Replace(path, writing("new", full)); !errors.Is(err, full) {
		t.Fatalf("got %v", err)
	}
	if text, _ := os.ReadFile(path); string(text) != "old" {
		t.Errorf("the file holds %q", text)
	}
	if entries, _ := os.ReadDir(filepath.Dir(path)); len(entries) != 1 {
		t.Errorf("left behind: %v", entries)
	}
}

func TestLockExcludesUntilReleased(t *testing.T) {
	path := filepath.Join(t.TempDir(), "data")
	first, err := Acquire(path)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Acquire(path); !errors.Is(err, ErrLocked) {
		t.Errorf("a second lock gave %v", err)
	}
	first.Release()
	second, err := Acquire(path)
	if err != nil {
		t.Fatal(err)
	}
	second.Release()
}
