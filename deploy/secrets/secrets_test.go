package secrets

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestCreateFillsOnlyTheGaps(t *testing.T) {
	folder := Folder(filepath.Join(t.TempDir(), "new"))
	for range 2 {
		if err := folder.Set("client-password", "my own\r\n"); err != nil {
			t.Fatal(err)
		}
	}
	if created, err := folder.Create(); err != nil || !slices.Equal(created, Names()[1:]) {
		t.Fatalf("created %v, error %v", created, err)
	}
	if created, err := folder.Create(); err != nil || created != nil {
		t.Fatalf("a second run created %v, error %v", created, err)
	}
	seen := map[string]bool{}
	for _, secret := range All {
		value, err := folder.Read(secret.Name)
		if err != nil || seen[value] || len(value) < secret.minBytes {
			t.Errorf("%s is %q, error %v", secret.Name, value, err)
		}
		seen[value] = true
		if info, err := os.Stat(filepath.Join(string(folder), secret.Name)); err != nil || info.Mode().Perm() != 0o600 {
			t.Errorf("%s: %v, error %v", secret.Name, info, err)
		}
	}
	if files, _ := os.ReadDir(string(folder)); !seen["my own"] || len(files) != len(All) {
		t.Errorf("the folder has %v, with values %v", files, seen)
	}
}

func TestRefusals(t *testing.T) {
	folder := Folder(t.TempDir())
	refused := func(want string, err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	refused("there is no secret", folder.Set("../other", "long enough"))
	refused("8 to 72 bytes", folder.Set("admin-password", "short"))
	refused("one line", folder.Set("client-password", "two\nlines"))
	_, err := folder.Read("client-password")
	refused("shoal secrets create", err)

	if _, err := folder.Create(); err != nil {
		t.Fatal(err)
	}
	refused("another value already", folder.Set("client-password", "too late"))
	if err := os.Truncate(filepath.Join(string(folder), "etcd-password"), 0); err != nil {
		t.Fatal(err)
	}
	_, err = folder.Create()
	refused("is empty", err)
}
