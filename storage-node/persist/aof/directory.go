package aof

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"shoal/internal/durable"
)

// Directory is the files of one log, locked against other processes. It is for
// one goroutine at a time.
type Directory struct {
	path     string
	name     string // appendfilename, with which every file's name starts
	manifest Manifest
	// legacy is the path of a single-file log from before Redis 7, until it is moved in.
	legacy string
	lock   *durable.Lock
}

// Open locks and reads the log that the directives dir, appenddirname and
// appendfilename describe. It changes no file of the log.
func Open(dir, dirName, fileName string) (*Directory, error) {
	d := &Directory{path: filepath.Join(dir, dirName), name: fileName}
	if err := os.Mkdir(d.path, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	var err error
	if d.lock, err = durable.Acquire(d.manifestPath()); err != nil {
		return nil, err
	}
	if err := errors.Join(durable.SyncDirectory(dir), d.readManifest(filepath.Join(dir, fileName))); err != nil {
		d.Close()
		return nil, err
	}
	return d, nil
}

// Close releases the lock.
func (d *Directory) Close() { d.lock.Release() }

// Exists reports whether there is a log to load.
func (d *Directory) Exists() bool { return len(d.manifest.Parts()) > 0 }

// Size returns the bytes of all the parts together.
func (d *Directory) Size() (size int64) {
	for _, part := range d.manifest.Parts() {
		size += sizeOf(d.pathOf(part))
	}
	return size
}

// BaseSize returns the bytes of the base.
func (d *Directory) BaseSize() int64 { return sizeOf(d.pathOf(d.manifest.Base)) }

func sizeOf(path string) int64 {
	if info, err := os.Stat(path); err == nil {
		return info.Size()
	}
	return 0
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func (d *Directory) manifestPath() string { return filepath.Join(d.path, d.name+".manifest") }

func (d *Directory) pathOf(file File) string {
	if d.legacy != "" {
		return d.legacy
	}
	return filepath.Join(d.path, file.Name)
}

func (d *Directory) readManifest(legacy string) error {
	text, err := os.ReadFile(d.manifestPath())
	switch {
	case err == nil:
		if d.manifest, err = parseManifest(text); err != nil {
			return fmt.Errorf("the manifest %s is damaged: %w; mend it or restore it from a backup", d.manifestPath(), err)
		}
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case exists(legacy):
		d.manifest.Base = File{Name: d.name, Sequence: 1}
	case !exists(durable.TempPath(d.manifestPath())): // which marks a first manifest that a crash cut short
		for _, name := range d.ownFiles() {
			if !strings.HasPrefix(name, "temp-") {
				return fmt.Errorf("%s is missing although %s is there; restore it, or remove the directory to start without this log",
					d.manifestPath(), name)
			}
		}
	}
	if base := d.manifest.Base; base.Name == d.name && len(d.manifest.Increments) == 0 && !exists(d.pathOf(base)) && exists(legacy) {
		d.legacy = legacy
	}
	return nil
}

// ownFiles lists the files that are named like parts of this log, finished or not.
func (d *Directory) ownFiles() (names []string) {
	entries, _ := os.ReadDir(d.path) // if it cannot be read, its manifest cannot either
	for _, entry := range entries {
		rest, ours := strings.CutPrefix(strings.TrimPrefix(entry.Name(), "temp-"), d.name+".")
		if kind := strings.TrimLeft(rest, "0123456789"); ours && kind != rest &&
			(kind == ".base.rdb" || kind == ".base.aof" || kind == ".incr.aof") {
			names = append(names, entry.Name())
		}
	}
	return names
}

// store replaces the manifest, and first moves the staged files that it names into place.
func (d *Directory) store(manifest Manifest, staged ...File) error {
	err := durable.Stage(d.manifestPath(), func(file *os.File) error {
		_, err := file.Write(manifest.encode())
		return err
	})
	for i := 0; i < len(staged) && err == nil; i++ {
		err = durable.Commit(filepath.Join(d.path, staged[i].Name))
	}
	if err == nil {
		err = os.Rename(durable.TempPath(d.manifestPath()), d.manifestPath())
	}
	if err != nil {
		return err
	}
	d.manifest = manifest
	return durable.SyncDirectory(d.path)
}

// adoptLegacy moves a single-file log in, as the base. The manifest goes first:
// Open recognises one whose only file is still outside.
func (d *Directory) adoptLegacy() error {
	if d.legacy == "" {
		return nil
	}
	if err := d.store(d.manifest); err != nil {
		return err
	}
	if err := os.Rename(d.legacy, filepath.Join(d.path, d.name)); err != nil {
		return err
	}
	slog.Info("moved the single-file append-only log into its directory", "from", d.legacy, "to", d.path)
	d.legacy = ""
	return durable.SyncDirectory(d.path)
}

// Increment is a part that is open for appending.
type Increment struct {
	File
	handle *os.File
	size   int64
	staged bool
}

// Resume opens the last increment of a log that was just loaded, or adds the first.
func (d *Directory) Resume() (*Increment, error) {
	if err := d.adoptLegacy(); err != nil {
		return nil, err
	}
	d.Sweep()
	if len(d.manifest.Increments) == 0 {
		return d.Extend()
	}
	last := d.manifest.Increments[len(d.manifest.Increments)-1]
	handle, err := os.OpenFile(d.pathOf(last), os.O_WRONLY, 0)
	if err != nil {
		return nil, err
	}
	// What a killed process wrote may not be on the disk yet, and is about to be served.
	if err := handle.Sync(); err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return &Increment{File: last, handle: handle, size: sizeOf(d.pathOf(last))}, nil
}

// Stage creates an increment that does not continue the present log. It becomes
// a part only together with a new base, in Rewrite.
func (d *Directory) Stage() (*Increment, error) {
	file := File{Sequence: 1}
	if count := len(d.manifest.Increments); count > 0 {
		file.Sequence = d.manifest.Increments[count-1].Sequence + 1
	}
	file.Name = fmt.Sprintf("%s.%d.incr.aof", d.name, file.Sequence)
	path := durable.TempPath(filepath.Join(d.path, file.Name))
	handle, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, durable.Mode)
	if err != nil {
		return nil, err
	}
	return &Increment{File: file, handle: handle, staged: true}, nil
}

// Extend adds an empty increment to the log.
func (d *Directory) Extend() (*Increment, error) {
	increment, err := d.Stage()
	if err != nil {
		return nil, err
	}
	extended := d.manifest
	extended.Increments = append(slices.Clone(extended.Increments), increment.File)
	if err := d.store(extended, increment.File); err != nil {
		increment.Close()
		return nil, err
	}
	increment.staged = false
	return increment, nil
}

// Close closes an increment that no Log was given.
func (i *Increment) Close() { i.handle.Close() }

// Rewrite replaces the log by a new base, which write produces, and the
// increment that began at the base's instant. That is nil when nothing is being
// logged. A base is a snapshot, or else commands.
func (d *Directory) Rewrite(isSnapshot bool, write func(*os.File) error, increment *Increment) error {
	base := File{Sequence: d.manifest.Base.Sequence + 1}
	extension := "aof"
	if isSnapshot {
		extension = "rdb"
	}
	base.Name = fmt.Sprintf("%s.%d.base.%s", d.name, base.Sequence, extension)
	path := filepath.Join(d.path, base.Name)
	if err := durable.Stage(path, write); err != nil {
		return err
	}
	rewritten, staged := Manifest{Base: base}, []File{base}
	if increment != nil {
		if rewritten.Increments = []File{increment.File}; increment.staged {
			staged = append(staged, increment.File)
		}
	}
	superseded := slices.Concat(d.manifest.Parts(), d.manifest.History)
	if err := d.store(rewritten, staged...); err != nil {
		remove(durable.TempPath(path))
		return err
	}
	d.legacy = ""
	d.removeUnlisted(superseded)
	return nil
}

// Sweep deletes what earlier rewrites and crashes left behind. No staged
// increment may be in use.
func (d *Directory) Sweep() {
	leftovers := d.manifest.History
	for _, name := range d.ownFiles() {
		leftovers = append(leftovers, File{Name: name})
	}
	d.removeUnlisted(leftovers)
	d.manifest.History = nil
}

func (d *Directory) removeUnlisted(files []File) {
	for _, file := range files {
		if !slices.ContainsFunc(d.manifest.Parts(), func(part File) bool { return part.Name == file.Name }) {
			remove(filepath.Join(d.path, file.Name))
		}
	}
}

func remove(path string) {
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		slog.Warn("cannot delete a file that the append-only log no longer needs", "error", err)
	}
}
