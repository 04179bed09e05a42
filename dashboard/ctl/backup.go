package ctl

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"shoal/dashboard/api"
)

const backupPollInterval = 200 * time.Millisecond

// Backup takes a backup and moves it from the dashboard to path, which is replaced only by a whole one.
func (c *Console) Backup(ctx context.Context, path string) error {
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".part-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	backup, err := api.Call[api.Backup](ctx, c.Client, http.MethodPost, "/backups", nil)
	if err != nil {
		return err
	}
	for backup.State == api.BackupRunning {
		time.Sleep(backupPollInterval)
		all, err := api.Call[[]api.Backup](ctx, c.Client, http.MethodGet, "/backups", nil)
		if err != nil {
			return fmt.Errorf("lost sight of backup %s, which stays on the dashboard until it is deleted: %w", backup.ID, err)
		}
		index := slices.IndexFunc(all, func(other api.Backup) bool { return other.ID == backup.ID })
		if index < 0 {
			return errors.New("the backup was deleted before it was complete")
		}
		backup = all[index]
	}
	if backup.State == api.BackupFailed {
		return fmt.Errorf("the backup failed: %s", printable(backup.Error))
	}
	if err = c.Client.DownloadBackup(ctx, backup.ID, file); err == nil {
		err = file.Sync()
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return fmt.Errorf("backup %s is still on the dashboard, and was not saved here: %w", backup.ID, err)
	}
	if _, err := api.Call[any](ctx, c.Client, http.MethodDelete, "/backups/"+backup.ID, nil); err != nil {
		return fmt.Errorf("%s is saved, but the dashboard's copy was not deleted: %w", path, err)
	}
	return c.show(backup, func(p page) {
		p.line("Saved %d shards, about %s keys, %s, to %s.", backup.Shards, count(backup.Keys), size(backup.Bytes), path)
	})
}
