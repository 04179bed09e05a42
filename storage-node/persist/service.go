package persist

import (
	"context"
	"sync"
	"sync/atomic"

	"shoal/internal/command"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist/aof"
	"shoal/storage-node/store"
)

// Functions is the node's set of function libraries, as source code. Its methods
// are called with every stripe held.
type Functions interface {
	Sources() []string
	// Replace changes nothing if it fails.
	Replace(sources []string) error
}

// Service saves and loads a node's data. Snapshots and the log are independent
// of each other: a save and a rewrite can run at the same time.
type Service struct {
	// Aux, if set before the node serves, gives fields for the header of each
	// saved snapshot. It is called with every stripe held, at the snapshot's instant.
	Aux func() map[string]string
	// Installed, if set before the node serves, follows each Install, under its locks.
	Installed func(*engine.Call)

	engine    *engine.Engine
	functions Functions
	fail      func(error)
	saver     saver
	journal   journal
	loading   loadProgress
	loadedAux map[string]string
	replayed  bool
	// ready is set once the data is loaded. Until then, saving would destroy it.
	ready atomic.Bool
}

// NewService registers the commands, guard and INFO section of persistence. fail
// ends the node without saving.
func NewService(e *engine.Engine, functions Functions, fail func(error)) *Service {
	s := &Service{engine: e, functions: functions, fail: fail}
	s.saver.init(s)
	s.journal.init(s)
	s.registerCommands()
	e.AddGuard(s.guard)
	e.AddInfo("persistence", s.info)
	e.Config.OnChange(func(old, next *config.Settings) error {
		if !s.ready.Load() {
			return refuseWhileLoading(old, next)
		}
		return s.journal.configure(old, next)
	})
	return s
}

// Run saves at save points and rewrites the log when it is due, until ctx ends.
func (s *Service) Run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { s.saver.run(ctx) })
	s.journal.run(ctx)
	running.Wait()
}

// Shutdown makes the files hold all the data. Writes are paused.
func (s *Service) Shutdown(ctx context.Context, flags config.ShutdownFlags) error {
	if !s.ready.Load() {
		return nil
	}
	if flags&config.ShutdownNoSave != 0 {
		return nil
	}
	if err := s.journal.complete(ctx); err != nil {
		return err
	}
	if flags&config.ShutdownSave != 0 || len(s.engine.Config.Get().Save) > 0 {
		return s.saver.saveLast(ctx)
	}
	return nil
}

// Close syncs the log, abandons a save that is under way and releases the files.
func (s *Service) Close() {
	s.journal.close()
	s.saver.close()
}

// Capture begins a snapshot of the node. The caller holds every stripe, and must
// write the image or close its Keys.
func (s *Service) Capture(c *engine.Call) Image {
	return Image{Keys: c.Keyspace().Snapshot(nil), Functions: s.functions.Sources()}
}

// Install replaces the node's keys and functions, or changes nothing. The caller
// holds every stripe. No effect reports this, so the log starts afresh; until it
// has, its files keep the data from before.
func (s *Service) Install(c *engine.Call, loaded *Loaded) error {
	if err := s.install(c, loaded); err != nil {
		return err
	}
	s.journal.restart()
	if s.Installed != nil {
		s.Installed(c)
	}
	return nil
}

func (s *Service) install(c *engine.Call, loaded *Loaded) error {
	if err := s.functions.Replace(loaded.Functions); err != nil {
		return err
	}
	c.Rewrite(func(keyspace *store.Keyspace) { keyspace.Replace(loaded.Keyspace) })
	c.PropagateNothing()
	s.loading.keys.Store(int64(loaded.Keys))
	s.loading.expired.Store(int64(loaded.Expired))
	return nil
}

// LoadedAux returns the aux fields of the snapshot file that the node started
// from, if the keyspace then held exactly that file's keys.
func (s *Service) LoadedAux() map[string]string { return s.loadedAux }

// Replayed reports whether the node started from a log that had commands in it.
func (s *Service) Replayed() bool { return s.replayed }

// SaveSoon starts a background save if snapshots are all that the node keeps on disk.
func (s *Service) SaveSoon() {
	if settings := s.engine.Config.Get(); !settings.AppendOnly && len(settings.Save) > 0 {
		s.saver.schedule()
	}
}

// Logging reports whether a write that is synced now would survive a crash.
func (s *Service) Logging() bool { return s.journal.whole.Load() && s.journal.refusal.Load() == nil }

// SyncLog returns once every effect so far is on the disk, whatever appendfsync says.
func (s *Service) SyncLog() error { return s.journal.use((*aof.Log).Sync) }

// FlushLog returns once every effect so far is as safe as appendfsync makes an
// acknowledged write.
func (s *Service) FlushLog() error {
	if s.engine.Config.Get().AppendFsync == config.FsyncAlways {
		return s.SyncLog()
	}
	return s.journal.use((*aof.Log).Write)
}

// Functions returns the source code of the node's libraries. The caller holds every stripe.
func (s *Service) Functions() []string { return s.functions.Sources() }

var pingSpec = command.MustByName("ping")

const errSaveFailed = "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to persist to disk. " +
	"Commands that may modify the data set are disabled, because this instance is configured to report errors during " +
	"writes if RDB snapshotting fails (stop-writes-on-bgsave-error option). Please check the Redis logs for details about the RDB error."

// guard refuses writes that could not be kept, and PING, so that monitors notice.
func (s *Service) guard(c *engine.Call) engine.Verdict {
	if c.Flags&command.Write == 0 && c.Spec != pingSpec {
		return engine.Proceed
	}
	if s.saver.failed.Load() && c.Settings.StopWritesOnBGSaveError && len(c.Settings.Save) > 0 {
		return errSaveFailed
	}
	if refusal := s.journal.refusal.Load(); refusal != nil {
		return engine.Verdict(*refusal)
	}
	return engine.Proceed
}

// exclusive is Engine.Exclusive, but gives up when ctx ends, as it must when the
// node is shut down behind a script that never returns.
func (s *Service) exclusive(ctx context.Context, work func(*engine.Call)) error {
	var claimed atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.engine.Exclusive(func(c *engine.Call) {
			if claimed.CompareAndSwap(false, true) {
				work(c)
			}
		})
	}()
	select {
	case <-done:
	case <-ctx.Done():
		if claimed.CompareAndSwap(false, true) {
			return ctx.Err()
		}
		<-done
	}
	return nil
}
