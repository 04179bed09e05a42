// Package backup takes a snapshot of every shard and keeps it for download. It owns one folder, in which each
// backup is a folder of one RDB file a shard. A manifest is written last, so a folder without one is the remains
// of an interrupted backup.
package backup

import (
	"archive/tar"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"shoal/dashboard/api"
)

const (
	// maxKept bounds the finished backups. None is ever removed unasked.
	maxKept        = 20
	manifestName   = "backup.json"
	manifestFormat = 1
	idLayout       = "20060102-150405.000"
)

type manifest struct {
	Format int        `json:"format"`
	Backup api.Backup `json:"backup"`
}

// Shelf is the backups in a folder. It is safe for concurrent use.
type Shelf struct {
	folder string

	mutex sync.Mutex
	// latest is the backup that is running or has failed, if any; cancel stops it.
	latest *api.Backup
	cancel context.CancelFunc
}

// NewShelf returns the shelf in folder, which is made when it is first needed.
func NewShelf(folder string) *Shelf { return &Shelf{folder: folder} }

// List returns the backups, the newest first.
func (s *Shelf) List() ([]api.Backup, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.list()
}

func (s *Shelf) list() ([]api.Backup, error) {
	entries, err := os.ReadDir(s.folder)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("list the backups: %w", err)
	}
	backups := []api.Backup{}
	if s.latest != nil {
		backups = append(backups, *s.latest)
	}
	for _, entry := range slices.Backward(entries) {
		if _, err := time.Parse(idLayout, entry.Name()); err != nil || s.latest != nil && s.latest.ID == entry.Name() {
			continue
		}
		backups = append(backups, s.describe(entry.Name()))
	}
	return backups, nil
}

func (s *Shelf) describe(id string) api.Backup {
	var stored manifest
	encoded, err := os.ReadFile(filepath.Join(s.folder, id, manifestName))
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("the dashboard stopped before it was complete")
	} else if err == nil {
		err = json.Unmarshal(encoded, &stored)
	}
	if err == nil && stored.Format != manifestFormat {
		err = fmt.Errorf("it has format %d, and this Shoal reads %d", stored.Format, manifestFormat)
	}
	if err != nil {
		stored.Backup = api.Backup{State: api.BackupFailed, Error: err.Error()}
		stored.Backup.CreatedAt, _ = time.Parse(idLayout, id)
	}
	stored.Backup.ID = id
	return stored.Backup
}

// Get returns one backup.
func (s *Shelf) Get(id string) (api.Backup, error) {
	backups, err := s.List()
	if index := slices.IndexFunc(backups, func(backup api.Backup) bool { return backup.ID == id }); index >= 0 {
		return backups[index], nil
	} else if err == nil {
		err = api.Errorf(api.NotFound, "this dashboard has no backup %q", id)
	}
	return api.Backup{}, err
}

// Remove deletes a backup, or stops one that is running.
func (s *Shelf) Remove(id string) error {
	if _, err := s.Get(id); err != nil {
		return err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.latest != nil && s.latest.ID == id {
		s.cancel()
		s.latest = nil
	}
	// Without its manifest, a backup that is half removed cannot pass for a whole one.
	if err := os.Remove(filepath.Join(s.folder, id, manifestName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return os.RemoveAll(filepath.Join(s.folder, id))
}

// Start begins a backup, which goes on in the background.
func (s *Shelf) Start(source Source, actor string) (api.Backup, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.latest != nil && s.latest.State == api.BackupRunning {
		return api.Backup{}, api.Errorf(api.Conflict, "backup %s is running: wait for it", s.latest.ID)
	}
	s.latest = nil
	if kept, err := s.list(); err != nil {
		return api.Backup{}, err
	} else if len(kept) >= maxKept {
		return api.Backup{}, api.Errorf(api.Refused, "this dashboard holds %d backups already: delete one first", maxKept)
	}
	now := time.Now().UTC()
	backup := &api.Backup{ID: now.Format(idLayout), State: api.BackupRunning, Shards: len(source.Shards), CreatedBy: actor, CreatedAt: now}
	for _, shard := range source.Shards {
		backup.Keys += shard.Master.Keys
	}
	folder := filepath.Join(s.folder, backup.ID)
	if err := errors.Join(os.MkdirAll(s.folder, 0o700), os.Mkdir(folder, 0o700)); err != nil {
		return api.Backup{}, fmt.Errorf("make the backup's folder (check --dir): %w", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.latest, s.cancel = backup, cancel
	go func() {
		defer cancel()
		s.finish(backup, folder, source.save(ctx, folder, func(bytes int64, shards int) {
			s.mutex.Lock()
			defer s.mutex.Unlock()
			backup.Bytes, backup.ShardsDone = backup.Bytes+bytes, backup.ShardsDone+shards
		}))
	}()
	return *backup, nil
}

func (s *Shelf) finish(backup *api.Backup, folder string, err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if backup.State = api.BackupDone; err == nil && s.latest == backup {
		err = writeFile(filepath.Join(folder, manifestName), func(file io.Writer) error {
			return json.NewEncoder(file).Encode(manifest{manifestFormat, *backup})
		})
		if err == nil {
			s.latest = nil
			return
		}
	}
	if s.latest == backup {
		backup.State, backup.Error = api.BackupFailed, err.Error()
		slog.Warn("a backup failed", "backup", backup.ID, "error", err)
	}
	_ = os.RemoveAll(folder) // What is left is listed as failed.
}

func writeFile(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

// WriteTar writes the RDB files of a backup that is done.
func (s *Shelf) WriteTar(out io.Writer, backup api.Backup) error {
	archive := tar.NewWriter(out)
	for shard := range backup.Shards {
		if err := addFile(archive, filepath.Join(s.folder, backup.ID, shardFile(shard))); err != nil {
			return err
		}
	}
	return archive.Close()
}

func addFile(archive *tar.Writer, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if err := archive.WriteHeader(&tar.Header{Name: info.Name(), Size: info.Size(), Mode: 0o600, ModTime: info.ModTime()}); err != nil {
		return err
	}
	_, err = io.Copy(archive, file)
	return err
}
