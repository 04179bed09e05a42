// Package durable replaces files so that a crash leaves either the old or the
// new contents, and keeps two processes from using the same files.
package durable

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// Mode is the permission of new files, before the umask.
const Mode = 0o644

// TempPath returns where the replacement of path is written. The name is fixed,
// so that what a crash left there is overwritten and does not pile up.
func TempPath(path string) string {
	return filepath.Join(filepath.Dir(path), "temp-"+filepath.Base(path))
}

// Stage writes and syncs the file at TempPath(path). On failure it leaves no file.
func Stage(path string, write func(*os.File) error) error {
	file, err := os.OpenFile(TempPath(path), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, Mode)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		_ = os.Remove(file.Name()) // the first error is the one to report
	}
	return err
}

// Commit moves a staged file into place, and makes that survive a power cut.
func Commit(path string) error {
	// The rename would wait for the old file's blocks to be freed. While it is open, that falls to its Close.
	if old, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0); err == nil {
		defer func() { go old.Close() }()
	}
	if err := os.Rename(TempPath(path), path); err != nil {
		return err
	}
	return SyncDirectory(filepath.Dir(path))
}

// Replace is Stage, then Commit.
func Replace(path string, write func(*os.File) error) error {
	if err := Stage(path, write); err != nil {
		return err
	}
	err := Commit(path)
	if err != nil {
		_ = os.Remove(TempPath(path)) // the first error is the one to report
	}
	return err
}

// SyncDirectory makes the names in a directory survive a power cut.
func SyncDirectory(path string) error {
	directory, err := os.Open(path)
	if err != nil {
		return err
	}
	defer directory.Close()
	if err := directory.Sync(); err != nil && !errors.Is(err, unix.EINVAL) { // some file systems have no such call
		return err
	}
	return nil
}

// ErrLocked is wrapped by Acquire's error when another process holds the lock.
var ErrLocked = errors.New("in use by another process")

// Lock is the right to write a file. It ends with the process at the latest.
type Lock struct {
	// Path is the file that the lock stands for.
	Path string
	file *os.File
}

// Acquire locks path, which need not exist. A file that is replaced by rename
// cannot carry its own lock, so the lock is on an empty hidden file beside it.
func Acquire(path string) (*Lock, error) {
	name := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".lock")
	file, err := os.OpenFile(name, os.O_RDONLY|os.O_CREATE, Mode)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			return nil, fmt.Errorf("%s is %w: stop that one, or give this one another dir", path, ErrLocked)
		}
		return nil, fmt.Errorf("locking %s: %w", name, err)
	}
	return &Lock{Path: path, file: file}, nil
}

// Release gives the lock up. A nil Lock may be released.
func (l *Lock) Release() {
	if l != nil {
		l.file.Close()
	}
}
