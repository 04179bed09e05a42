package persist

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist/aof"
)

// A rewrite replaces the log by a snapshot and the effects since. It begins the
// snapshot and a new increment at one instant.
//
// If the log is whole, the new increment is listed in the manifest first, so the
// old base and all the increments stay a complete log until the new base is in
// place. Otherwise the increment has nothing to continue, and stays out of the
// manifest until then.

// rewrite does one rewrite and records how it went. The caller holds j.working.
func (j *journal) rewrite(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	j.mutex.Lock()
	j.requested, j.cancel = false, cancel
	j.rewrites.start()
	continues, settings := j.whole.Load(), j.settings()
	j.mutex.Unlock()

	j.quiet.Store(true)
	directory, err := j.open(settings)
	if err == nil {
		err = j.rewriteIn(ctx, directory, settings, continues)
		if err != nil && !j.whole.Load() {
			j.closeLog()
			directory.Sweep()
		}
	}
	j.quiet.Store(false)

	j.mutex.Lock()
	defer j.mutex.Unlock()
	// Whatever cancels a rewrite also outdates its result.
	err = errors.Join(err, ctx.Err())
	j.rewrites.end(err, ctx.Err() != nil && j.lostErr == nil)
	if err != nil {
		if ctx.Err() == nil {
			slog.Error("cannot rewrite the append-only log; its files are as they were", "error", err)
		}
		return fmt.Errorf("cannot rewrite the append-only log: %w", err)
	}
	j.whole.Store(settings.AppendOnly)
	j.closedSize = directory.BaseSize()
	j.baseSize, j.lostErr = j.size(), nil
	j.updateRefusal()
	slog.Info("Background AOF rewrite finished successfully", "bytes", j.baseSize, "took", j.rewrites.took.Round(time.Millisecond))
	return nil
}

func (j *journal) rewriteIn(ctx context.Context, directory *aof.Directory, settings *config.Settings, continues bool) (err error) {
	var increment *aof.Increment
	if continues {
		_ = j.log.Load().Sync() // leaves little to sync while replies wait for the change of file
		increment, err = directory.Extend()
	} else if j.closeLog(); settings.AppendOnly {
		increment, err = directory.Stage()
	}
	if err != nil {
		return err
	}
	image, err := j.begin(ctx, increment)
	if err != nil {
		return err
	}
	defer image.Keys.Close()
	return directory.Rewrite(settings.AOFUseRDBPreamble, func(file *os.File) error {
		destination := &fileWriter{ctx: ctx, file: file}
		if !settings.AOFUseRDBPreamble {
			return image.writeCommands(destination)
		}
		image.Aux = map[string]string{"aof-base": "1"}
		return image.WriteRDB(destination, rdbOptions(settings))
	}, increment)
}

// begin takes the snapshot, and sends the effects after it to increment, if there is one.
func (j *journal) begin(ctx context.Context, increment *aof.Increment) (image Image, err error) {
	var next, previous *aof.Log
	_ = j.service.exclusive(ctx, func(c *engine.Call) { // its error is that of ctx
		j.mutex.Lock()
		defer j.mutex.Unlock()
		if ctx.Err() != nil {
			return
		}
		if image = j.service.Capture(c); increment != nil {
			next, previous = j.attach(increment)
		}
	})
	if image.Keys == nil {
		if increment != nil {
			increment.Close()
		}
		return Image{}, ctx.Err()
	}
	// No effect may reach the disk before all earlier ones have.
	if previous != nil {
		if err := previous.Close(); err != nil {
			image.Keys.Close()
			j.Failed(fmt.Errorf("%w: %w", err, aof.ErrBroken))
			return Image{}, err
		}
		j.mutex.Lock()
		j.closedSize += previous.Size()
		j.mutex.Unlock()
	}
	if next != nil {
		next.Start()
	}
	return image, nil
}
