package persist

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/durable"
	"shoal/storage-node/config"
	"shoal/storage-node/engine"
)

// saver keeps the snapshot file. A save has two halves: begin, under every
// stripe, fixes its instant; finish writes it with no stripe held. Saves take
// turns at the file, and one that a later instant has overtaken is dropped.
type saver struct {
	service *Service
	failed  atomic.Bool // the last background save did
	life    context.Context
	end     context.CancelFunc

	turn      sync.Mutex // held while the file is written; never while waiting for a stripe
	lock      *durable.Lock
	committed uint64 // the ticket of what the file holds

	mutex        sync.Mutex
	tickets      uint64
	background   history
	cancel       context.CancelFunc // of the background save
	scheduled    bool
	savedAt      time.Time
	savedChanges int64
}

// A save is a snapshot on its way to the file.
type save struct {
	image    Image
	settings *config.Settings
	ticket   uint64
	changes  int64
}

const longestSaveRetry = 5 * time.Second

func (s *saver) init(service *Service) {
	s.service, s.savedAt, s.cancel = service, time.Now(), func() {}
	s.life, s.end = context.WithCancel(context.Background())
}

func (s *saver) begin(c *engine.Call) *save {
	c.Commit()
	image := s.service.Capture(c)
	if s.service.Aux != nil {
		image.Aux = s.service.Aux()
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.tickets++
	return &save{image, c.Engine.Config.Get(), s.tickets, c.Engine.Count(engine.Changes)}
}

func (s *saver) finish(ctx context.Context, save *save) error {
	defer save.image.Keys.Close()
	s.turn.Lock()
	defer s.turn.Unlock()
	if save.ticket < s.committed {
		return nil
	}
	started, path := time.Now(), save.settings.Path(save.settings.DBFilename)
	err := errors.Join(ctx.Err(), s.life.Err())
	if err == nil {
		err = s.claim(path)
	}
	if err == nil {
		err = durable.Replace(path, func(file *os.File) error {
			return save.image.WriteRDB(&fileWriter{ctx: ctx, file: file}, rdbOptions(save.settings))
		})
	}
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			slog.Error("cannot save the snapshot; the file is as it was", "file", path, "error", err)
		}
		return fmt.Errorf("cannot save %s: %w", path, err)
	}
	slog.Info("DB saved on disk", "file", path, "took", time.Since(started).Round(time.Millisecond))
	s.committed = save.ticket
	s.markSaved(save.changes)
	s.failed.Store(false)
	return nil
}

func (s *saver) markSaved(changes int64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.savedAt, s.savedChanges = time.Now(), changes
}

// claim locks the snapshot file, in place of any other. The caller has the turn.
func (s *saver) claim(path string) error {
	if s.lock != nil && s.lock.Path == path {
		return nil
	}
	lock, err := durable.Acquire(path)
	if err == nil {
		s.lock.Release()
		s.lock = lock
	}
	return err
}

// inBackground reports whether a background save is running.
func (s *saver) inBackground() bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.background.running()
}

// startBackground starts a save unless one is running. The caller holds every stripe.
func (s *saver) startBackground(c *engine.Call) (started bool) {
	if s.inBackground() {
		return false
	}
	save := s.begin(c)
	ctx, cancel := context.WithCancel(s.life)
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.background.start()
	s.cancel, s.scheduled = cancel, false
	go func() {
		defer cancel()
		err := s.finish(ctx, save)
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if s.background.end(err, ctx.Err() != nil); err != nil && ctx.Err() == nil {
			s.failed.Store(true)
		}
	}()
	return true
}

// schedule asks for a background save as soon as possible.
func (s *saver) schedule() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.scheduled = true
}

// cancelBackground abandons a background save that a newer one is about to replace.
func (s *saver) cancelBackground() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.cancel()
}

func (s *saver) run(ctx context.Context) {
	checkUntilDone(ctx, nil, func() {
		if !s.due() {
			return
		}
		_ = s.service.exclusive(ctx, func(c *engine.Call) { // it fails only when ctx has ended
			if !c.Engine.Loading() {
				s.startBackground(c)
			}
		})
	})
}

func (s *saver) due() bool {
	e := s.service.engine
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.background.running() {
		return false
	}
	changes := e.Count(engine.Changes) - s.savedChanges
	return s.scheduled || s.background.rested(longestSaveRetry) &&
		slices.ContainsFunc(e.Config.Get().Save, func(point config.SavePoint) bool {
			return changes >= point.Changes && time.Since(s.savedAt) > point.After
		})
}

// saveLast is the save of a shutdown.
func (s *saver) saveLast(ctx context.Context) error {
	var save *save
	if err := s.service.exclusive(ctx, func(c *engine.Call) { save = s.begin(c) }); err != nil {
		return err
	}
	s.cancelBackground()
	return s.finish(ctx, save)
}

func (s *saver) close() {
	s.end()
	s.turn.Lock()
	defer s.turn.Unlock()
	s.lock.Release()
}
