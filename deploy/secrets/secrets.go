// Package secrets keeps a deployment's secrets, one to a file in a folder, where the parts' --*-file flags read
// them. It touches nothing outside that folder, and never replaces a secret: the running parts and etcd hold it too.
package secrets

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"
)

// MaxBytes is the longest secret, because a dashboard's password can be no longer.
const MaxBytes = 72

// Secret describes one of a deployment's secrets.
type Secret struct {
	// Name is that of its file.
	Name    string
	Purpose string
	// minBytes is the least that the part which reads it accepts.
	minBytes int
}

// All are the secrets that a deployment needs.
var All = []Secret{
	{"client-password", "Redis clients give it to the proxies", 1},
	{"admin-password", `for the dashboard's account "admin"`, 8},
	{"admin-token", "for shoal ctl and scripts", 20},
	{"node-password", "proxies, dashboards and replicas give it to the nodes", 1},
	{"cluster-secret", "nodes prove to each other that they have it", 16},
	{"etcd-password", "proxies and dashboards give it to etcd", 1},
}

// Names returns the name of every secret.
func Names() []string {
	names := make([]string, len(All))
	for index, secret := range All {
		names[index] = secret.Name
	}
	return names
}

func find(name string) (Secret, error) {
	index := slices.Index(Names(), name)
	if index < 0 {
		return Secret{}, fmt.Errorf("there is no secret %q: use one of %s", name, strings.Join(Names(), ", "))
	}
	return All[index], nil
}

// Folder is the path of a folder of secrets.
type Folder string

// Create generates the secrets that are missing, and returns their names.
func (f Folder) Create() (created []string, err error) {
	for _, name := range Names() {
		_, err := f.Read(name)
		if errors.Is(err, fs.ErrNotExist) {
			if err = f.write(name, rand.Text()); err == nil {
				created = append(created, name)
			}
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return created, err
		}
	}
	return created, nil
}

// Read returns a secret.
func (f Folder) Read(name string) (string, error) {
	if _, err := find(name); err != nil {
		return "", err
	}
	path := filepath.Join(string(f), name)
	content, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("%w; check --secrets-dir, or run `shoal secrets create`", err)
	}
	value := strings.TrimRight(string(content), "\r\n")
	if err == nil && value == "" {
		err = fmt.Errorf("%s is empty: put the secret in it, or remove it to have one generated", path)
	}
	return value, err
}

// Set stores a secret of the user's own. A line end after it is dropped.
func (f Folder) Set(name, value string) error {
	secret, err := find(name)
	if err != nil {
		return err
	}
	value = strings.TrimRight(value, "\r\n")
	if len(value) < secret.minBytes || len(value) > MaxBytes || strings.ContainsFunc(value, unicode.IsControl) {
		return fmt.Errorf("%s must be one line of %d to %d bytes", name, secret.minBytes, MaxBytes)
	}
	if err := f.write(name, value); !errors.Is(err, fs.ErrExist) {
		return err
	}
	if stored, err := f.Read(name); err != nil || stored == value {
		return err
	}
	return fmt.Errorf("%s has another value already, which the cluster may be using: set secrets before the first start", name)
}

// write makes the file appear whole, or fails with fs.ErrExist.
func (f Folder) write(name, value string) error {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(string(f), "."+name+"-")
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	_, err = draft.WriteString(value + "\n")
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Link(draft.Name(), filepath.Join(string(f), name)); err != nil {
		return err
	}
	folder, err := os.Open(string(f))
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
