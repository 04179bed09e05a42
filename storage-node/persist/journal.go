package persist

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unicode"

	"shoal/storage-node/config"
	"shoal/storage-node/engine"
	"shoal/storage-node/persist/aof"
)

// journal keeps the append-only log in step with the keyspace and the settings.
//
// The log is whole when its files, with the effects on their way to them, add up
// to the keyspace. It stops being whole when it is switched off, when the keyspace
// is replaced, and when the disk loses a part of it. There is one cure for all
// three: a rewrite. Commands and settings only say what they want; one goroutine,
// in run, does the work on the files.
type journal struct {
	service *Service
	barrier *engine.Barrier
	log     atomic.Pointer[aof.Log]
	whole   atomic.Bool
	refusal atomic.Pointer[string] // what writes are told while the log fails
	quiet   atomic.Bool            // a rewrite is running, for no-appendfsync-on-rewrite
	wake    chan struct{}

	working sync.Mutex // held while the directory is used; taken before the stripes

	mutex     sync.Mutex // taken after the stripes and the log's own
	directory *aof.Directory
	dir       string // the directive under which directory was opened
	requested bool
	rewrites  history
	cancel    context.CancelFunc // of the rewrite
	writeErr  error              // lasts until the log recovers or is closed
	lostErr   error              // lasts until a rewrite succeeds
	// closedSize is that of the parts that are no longer written, and baseSize
	// that of the whole log after it was last loaded or rewritten.
	closedSize, baseSize int64
}

const (
	longestRepairRetry  = 4 * time.Second
	longestRewriteRetry = time.Hour
)

func (j *journal) init(service *Service) {
	j.service, j.wake, j.cancel = service, make(chan struct{}, 1), func() {}
	j.barrier = service.engine.NewBarrier(func() {
		if log := j.log.Load(); log != nil {
			log.Flush()
		}
	})
}

func (j *journal) settings() *config.Settings { return j.service.engine.Config.Get() }

// Policy implements aof.Owner.
func (j *journal) Policy() aof.Policy {
	settings := j.settings()
	syncs := !settings.NoAppendFsyncOnRewrite || !j.quiet.Load()
	return aof.Policy{
		SyncAlways:      syncs && settings.AppendFsync == config.FsyncAlways,
		SyncEverySecond: syncs && settings.AppendFsync == config.FsyncEverySecond,
		Timestamps:      settings.AOFTimestampEnabled,
	}
}

// Safe implements aof.Owner.
func (j *journal) Safe(sequence uint64) { j.barrier.Advance(sequence) }

// Failed implements aof.Owner.
func (j *journal) Failed(err error) {
	slog.Error("cannot write the append-only log; writes are refused until it works again", "error", err)
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if errors.Is(err, aof.ErrBroken) {
		j.lostErr = err
		j.whole.Store(false)
		j.cancel()
	} else {
		j.writeErr = err
	}
	j.updateRefusal()
}

// Recovered implements aof.Owner.
func (j *journal) Recovered() {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	j.writeErr = nil
	j.updateRefusal()
}

// updateRefusal refuses writes while there is an error. The barrier is open
// meanwhile, so that reads go on. The caller holds j.mutex.
func (j *journal) updateRefusal() {
	err, refusing := errors.Join(j.lostErr, j.writeErr), j.refusal.Load() != nil
	switch {
	case err != nil && !refusing:
		refusal := "MISCONF Errors writing to the AOF file: " + reasonOf(err)
		j.refusal.Store(&refusal)
		j.barrier.Fail(math.MaxUint64, refusal)
	case err == nil && refusing:
		if j.log.Load() != nil {
			j.barrier.Engage(j.service.engine.Effects.Sequence())
		}
		j.refusal.Store(nil)
		slog.Info("the append-only log no longer fails; writes are accepted again")
	}
}

// reasonOf words an error as C's strerror does, which is what clients look for.
func reasonOf(err error) string {
	var errno syscall.Errno
	if !errors.As(err, &errno) {
		return err.Error()
	}
	text := errno.Error()
	return string(unicode.ToUpper(rune(text[0]))) + text[1:]
}

// configure follows a change of settings. It opens the directory at once, so that
// CONFIG SET fails if that cannot be done.
func (j *journal) configure(old, next *config.Settings) error {
	if next.AppendOnly == old.AppendOnly && (!next.AppendOnly || next.Dir == old.Dir) {
		return nil
	}
	if next.AppendOnly {
		if _, err := j.open(next); err != nil {
			return err
		}
	}
	j.restart()
	return nil
}

// open returns the log's directory. Once opened it stays locked, also while the log is off.
func (j *journal) open(settings *config.Settings) (*aof.Directory, error) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if j.directory == nil || j.dir != settings.Dir {
		directory, err := aof.Open(settings.Dir, settings.AppendDirname, settings.AppendFilename)
		if err != nil {
			return nil, err
		}
		if j.directory != nil {
			j.directory.Close()
		}
		j.directory, j.dir = directory, settings.Dir
	}
	return j.directory, nil
}

// restart ends the present log here. If the log is on, a new one is written.
func (j *journal) restart() {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if log := j.log.Load(); log != nil {
		j.service.engine.Effects.Detach(log)
	}
	j.whole.Store(false)
	j.cancel()
	j.requested = j.settings().AppendOnly
	j.nudge()
}

// request asks for a rewrite, unless one is under way.
func (j *journal) request() (accepted bool) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	if j.requested || j.rewrites.running() {
		return false
	}
	j.requested = true
	j.nudge()
	return true
}

func (j *journal) nudge() {
	select {
	case j.wake <- struct{}{}:
	default:
	}
}

func (j *journal) run(ctx context.Context) {
	checkUntilDone(ctx, j.wake, func() {
		j.working.Lock()
		defer j.working.Unlock()
		if !j.whole.Load() {
			j.closeLog()
		}
		if j.due() {
			_ = j.rewrite(ctx) // which logs its failure, and is tried again
		}
	})
}

func (j *journal) due() bool {
	settings := j.settings()
	j.mutex.Lock()
	defer j.mutex.Unlock()
	switch {
	case j.requested:
		return true
	case !settings.AppendOnly:
		j.lostErr = nil
		j.updateRefusal()
		return false
	case !j.whole.Load():
		return j.rewrites.rested(longestRepairRetry)
	}
	size, growth := j.size(), int64(settings.AutoAOFRewritePercentage)
	return growth > 0 && size > settings.AutoAOFRewriteMinSize && size*100/max(j.baseSize, 1)-100 >= growth &&
		j.writeErr == nil && j.rewrites.rested(longestRewriteRetry)
}

// size returns the bytes of the whole log. The caller holds j.mutex.
func (j *journal) size() int64 {
	if log := j.log.Load(); log != nil {
		return j.closedSize + log.Size()
	}
	return j.closedSize
}

// attach makes a new log receive the effects from now on, and returns the one
// that did. The caller holds every stripe and j.mutex.
func (j *journal) attach(increment *aof.Increment) (next, previous *aof.Log) {
	effects := &j.service.engine.Effects
	next = aof.NewLog(increment, effects.Sequence(), j)
	if previous = j.log.Swap(next); previous != nil {
		effects.Detach(previous)
	} else if j.refusal.Load() == nil {
		j.barrier.Engage(effects.Sequence())
	}
	effects.Attach(next)
	return next, previous
}

// closeLog stops logging. The caller holds j.working.
func (j *journal) closeLog() {
	log := j.log.Load()
	if log == nil {
		return
	}
	j.service.engine.Effects.Detach(log)
	_ = log.Close() // a failure to write has been reported to Failed
	j.mutex.Lock()
	defer j.mutex.Unlock()
	j.log.Store(nil)
	j.barrier.Disengage()
	j.writeErr = nil
	j.updateRefusal()
}

// use applies an operation to the log, which must be whole.
func (j *journal) use(operation func(*aof.Log) error) error {
	for {
		log := j.log.Load()
		if log == nil || !j.whole.Load() {
			return errors.New("the append-only log is off, or its first rewrite has not ended")
		}
		// A log that was closed meanwhile has been followed by another.
		if err := operation(log); !errors.Is(err, aof.ErrClosed) {
			return err
		}
		time.Sleep(time.Millisecond)
	}
}

// complete makes the log whole if it is on, before the node stops.
func (j *journal) complete(ctx context.Context) error {
	if !j.settings().AppendOnly || j.whole.Load() {
		return nil
	}
	j.working.Lock()
	defer j.working.Unlock()
	if j.whole.Load() {
		return nil
	}
	return j.rewrite(ctx)
}

func (j *journal) close() {
	j.working.Lock()
	defer j.working.Unlock()
	j.closeLog()
	if j.directory != nil {
		j.directory.Close()
	}
}
