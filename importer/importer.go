// Package importer copies data into a Shoal cluster, or into any other Redis. It
// reads RDB files and running servers, which it never writes to, and reaches the
// target as an ordinary client. Its only file is a temporary one, the ledger.
//
// sources.go turns each --from into sources. files.go, replica.go and scan.go
// read them, and hand keys in pieces to a sink: a copier, which gathers commands
// for the one writer, or a checker, which compares. follow.go goes on with a
// master's stream.
package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/rdb"
)

// The values of Config.OnConflict.
const (
	ConflictStop    = "stop"
	ConflictReplace = "replace"
	ConflictSkip    = "skip"
)

// stopTimeout bounds catching up with the sources after being told to stop following.
const stopTimeout = 30 * time.Second

// Config is what an import is started with. `shoal import` describes its flags.
type Config struct {
	From       []string
	To         string
	Follow     bool
	Verify     bool
	OnConflict string
	// Output gets progress and results. If Terminal is set, progress is redrawn in place.
	Output   io.Writer
	Terminal bool
}

// sink takes what a source holds. Pieces have been given the target's database.
type sink interface {
	piece(*rdb.Piece) error
	library(code string) error
	// flush finishes the work on all that has been handed over.
	flush() error
}

// job is one run.
type job struct {
	Config
	// sources has those of each --from, in order.
	sources [][]*source
	writer  *writer
	report  *report
	// stop is closed when the user ends the run.
	stop <-chan struct{}
	// copied is set once every source's first copy is complete.
	copied atomic.Bool
}

// Run imports or verifies. When following, it goes on until ctx ends, and
// returns nil if the target then has every write that the sources had.
func Run(ctx context.Context, config Config) error {
	if config.OnConflict != ConflictStop && config.OnConflict != ConflictReplace && config.OnConflict != ConflictSkip {
		return fmt.Errorf("--on-conflict is %q: use stop, replace or skip", config.OnConflict)
	}
	work, cancel := context.WithCancelCause(context.WithoutCancel(ctx))
	defer cancel(nil)
	j := &job{Config: config, stop: ctx.Done(), report: newReport(config)}
	defer context.AfterFunc(ctx, func() { j.interrupt(cancel) })()
	cancel(j.run(work, cancel))
	if err := context.Cause(work); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func (j *job) interrupt(cancel context.CancelCauseFunc) {
	if !j.Follow || !j.copied.Load() {
		cancel(errors.New("interrupted before every key had been read"))
		return
	}
	time.AfterFunc(stopTimeout, func() {
		cancel(fmt.Errorf("could not catch up within %v of being told to stop: the target lacks some writes", stopTimeout))
	})
}

func (j *job) run(ctx context.Context, fail context.CancelCauseFunc) error {
	target, err := openTarget(ctx, j.To)
	if err != nil {
		return fmt.Errorf("--to: %w", err)
	}
	if j.sources, err = findSources(ctx, j.Config, target); err != nil {
		return err
	}
	if j.writer, err = newWriter(target, j.OnConflict, j.report); err != nil {
		return err
	}
	defer j.writer.ledger.close()

	var watching sync.WaitGroup
	watch, stopWatching := context.WithCancel(ctx)
	watching.Go(func() { j.report.run(watch, j.sources, &j.copied) })
	watching.Go(func() {
		if err := j.writer.keepAlive(watch); err != nil {
			fail(err)
		}
	})
	j.readAll(ctx, fail)
	stopWatching()
	watching.Wait()

	switch {
	case ctx.Err() != nil:
		j.report.failed()
		return context.Cause(ctx)
	case j.Verify:
		return j.finishVerifying()
	case j.Follow:
		j.report.stopped(j.sources)
	}
	return nil
}

// readAll reads the sources of one --from side by side, and begins the next
// --from when their copies are complete, so that their order settles conflicts.
func (j *job) readAll(ctx context.Context, fail context.CancelCauseFunc) {
	var running sync.WaitGroup
	defer running.Wait()
	for _, group := range j.sources {
		var copying sync.WaitGroup
		for _, s := range group {
			copying.Add(1)
			copied := sync.OnceFunc(copying.Done)
			running.Go(func() {
				defer copied()
				if err := j.read(ctx, s, copied); err != nil {
					fail(fmt.Errorf("%s: %w", s.name, err))
				}
			})
		}
		if copying.Wait(); ctx.Err() != nil {
			return
		}
	}
	// Whoever reads that the copy is complete may stop the import at once.
	if j.copied.Store(true); !j.Verify {
		j.report.copied()
	}
}

func (j *job) read(ctx context.Context, s *source, copied func()) error {
	switch {
	case s.files != nil:
		return j.readFiles(ctx, s)
	case j.Verify:
		return j.readServer(ctx, s, &checker{writer: j.writer})
	}
	c, err := j.writer.newCopier(s.name, s.origin)
	if err != nil {
		return err
	}
	if j.Follow {
		return (&follower{job: j, source: s, copier: c, copied: copied}).run(ctx)
	}
	return j.readServer(ctx, s, c)
}

// admit hands a piece to the sink if its key is to be imported.
func (j *job) admit(s *source, to sink, piece *rdb.Piece) error {
	if piece.First && s.files == nil {
		s.done.Add(1)
	}
	db, omission := s.place(piece.DB, piece.Name)
	if omission == "" && !j.Follow && piece.ExpireAt != 0 && piece.ExpireAt < j.report.started.UnixMilli() {
		omission = omittedExpired // A follower keeps such a key, since the stream may yet prolong it.
	}
	if omission != "" {
		if piece.First {
			j.report.note(omission, piece.Name)
		}
		return nil
	}
	placed := *piece
	placed.DB = db
	return to.piece(&placed)
}

// readSnapshot hands over all that an RDB stream holds.
func (j *job) readSnapshot(s *source, input io.Reader, to sink) error {
	var refusal error
	_, err := rdb.Read(input, rdb.Visitor{
		Aux: func(name, value string) (err error) {
			if name == "repl-stream-db" {
				s.streamDatabase, err = strconv.Atoi(value)
			}
			return err
		},
		Function: func(code string) error { refusal = to.library(code); return refusal },
		Piece:    func(piece *rdb.Piece) error { refusal = j.admit(s, to, piece); return refusal },
	})
	switch {
	case refusal != nil:
		return refusal
	case err != nil:
		return err
	}
	return to.flush()
}
