package aof

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"shoal/storage-node/effect"
)

// A Log appends effects to one increment, in three steps.
//
// Append, under the command's locks, only copies into a buffer. Flush, at the
// end of a loop's batch of requests, hands the buffer to the kernel in one
// write. The Log's own goroutine calls fsync, so no loop ever waits for the
// disk, and all that was written during one fsync shares the next: group commit.
// When replies wait for the fsync anyway, that goroutine does the write too, so
// there is one for each fsync however many batches the loops have run.
//
// A write that fails is kept and tried again, so a full disk is survived. A
// failed fsync is not: the kernel may have dropped the pages, and only a rewrite
// can make the log whole again.
type Log struct {
	owner     Owner
	increment *Increment
	wake      chan struct{}
	stop      chan struct{}
	stopped   chan struct{}
	started   atomic.Bool
	size      atomic.Int64

	appending sync.Mutex // taken last
	encoder   effect.Encoder
	pending   []byte
	appended  uint64 // the sequence number of the last batch
	stampedAt int64
	overflow  bool

	syncing  sync.Mutex // taken first
	synced   uint64
	syncedAt time.Time

	writing sync.Mutex
	taken   []byte // from pending, and not yet in the file
	written uint64
	err     error
}

// Owner is told how a Log fares, one call at a time, and says how it is to work.
type Owner interface {
	Policy() Policy
	// Safe reports that replies up to a sequence number may leave.
	Safe(sequence uint64)
	// Failed reports that effects do not reach the file, or that err is now why.
	// Recovered follows, unless the error wraps ErrBroken.
	Failed(err error)
	// Recovered reports that what was kept has reached the file after all.
	Recovered()
}

// Policy is what the directives ask of a Log at the moment.
type Policy struct {
	// SyncAlways makes an effect safe only after fsync, and SyncEverySecond calls
	// fsync in the background. With neither, the kernel decides.
	SyncAlways, SyncEverySecond bool
	// Timestamps adds a "#TS:" line for each second in which something is written.
	Timestamps bool
}

// ErrBroken marks a failure that lost a part of the log.
var ErrBroken = errors.New("the log must be rewritten")

// ErrClosed reports a log that has not been started, or has been closed.
var ErrClosed = errors.New("the log is not open")

const (
	// tick is how often effects that no reply waits for are written, and a failed write is retried.
	tick = 100 * time.Millisecond
	// From eagerBytes on, the buffer is written without waiting for either.
	eagerBytes = 256 << 10
	// From stallBytes on, a loop waits until the buffer is written instead of adding more.
	stallBytes = 16 << 20
	// maxBacklog bounds the buffer when the disk takes nothing and effects still
	// come, as they do from a master. Beyond it the log is given up as broken.
	maxBacklog = 2<<30 - 1
	keptBytes  = 4 << 20
)

// NewLog returns a log for the effects after sequence. It only gathers them until Start.
func NewLog(increment *Increment, sequence uint64, owner Owner) *Log {
	l := &Log{
		owner: owner, increment: increment, appended: sequence, written: sequence, synced: sequence,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
	}
	l.size.Store(increment.size)
	return l
}

// Start lets the log write.
func (l *Log) Start() {
	l.started.Store(true)
	go l.run()
	l.nudge()
}

// Append implements effect.Sink.
func (l *Log) Append(sequence uint64, batch []effect.Effect) {
	timestamps := l.owner.Policy().Timestamps
	l.appending.Lock()
	defer l.appending.Unlock()
	l.appended, batch = sequence, withoutMessages(batch)
	if l.overflow = l.overflow || len(l.pending) > maxBacklog; l.overflow {
		l.pending = nil
		return
	}
	if timestamps && len(batch) > 0 {
		if now := time.Now().Unix(); now != l.stampedAt {
			l.stampedAt = now
			l.pending = append(strconv.AppendInt(append(l.pending, "#TS:"...), now, 10), "\r\n"...)
		}
	}
	if l.pending = l.encoder.Append(l.pending, batch); len(l.pending) > eagerBytes {
		l.nudge()
	}
}

// withoutMessages drops PUBLISH and SPUBLISH, which are effects for the sake of replicas only.
func withoutMessages(batch []effect.Effect) []effect.Effect {
	if !slices.ContainsFunc(batch, isMessage) {
		return batch
	}
	if len(batch) == 1 {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(batch), isMessage)
}

func isMessage(e effect.Effect) bool {
	const publish, spublish = "*3\r\n$7\r\nPUBLISH\r\n", "*3\r\n$8\r\nSPUBLISH\r\n"
	starts := func(prefix string) bool {
		return len(e.Frame) > len(prefix) && e.Frame[5] == prefix[5] && bytes.EqualFold(e.Frame[:len(prefix)], []byte(prefix))
	}
	return starts(publish) || starts(spublish)
}

// Size returns the bytes in the increment.
func (l *Log) Size() int64 { return l.size.Load() }

// Buffered returns the bytes that wait for the next write.
func (l *Log) Buffered() int {
	l.appending.Lock()
	defer l.appending.Unlock()
	return len(l.pending)
}

// Flush writes what was appended. It leaves that to the log's own goroutine if
// an fsync must follow, or if another is writing just now.
func (l *Log) Flush() {
	if !l.started.Load() {
		return
	}
	if l.owner.Policy().SyncAlways || !l.writing.TryLock() {
		if l.Buffered() < stallBytes {
			l.nudge()
			return
		}
		l.writing.Lock()
	}
	if l.err == nil {
		l.write()
	}
	l.writing.Unlock()
	if l.owner.Policy().SyncAlways {
		l.nudge()
	}
}

func (l *Log) nudge() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *Log) run() {
	defer close(l.stopped)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-l.stop:
			return
		case <-l.wake:
		case <-ticker.C:
		}
		policy := l.owner.Policy()
		if policy.SyncAlways {
			_ = l.Sync() // the owner is told
			continue
		}
		l.writing.Lock()
		l.write()
		if l.err == nil {
			l.owner.Safe(l.written) // the policy may have just changed
		}
		l.writing.Unlock()
		if policy.SyncEverySecond && l.syncing.TryLock() {
			if time.Since(l.syncedAt) < time.Second-tick {
				l.syncing.Unlock()
				continue
			}
			// This goroutine must stay free to write while the fsync lasts.
			go func() {
				defer l.syncing.Unlock()
				_ = l.sync() // the owner is told
			}()
		}
	}
}

// write moves everything appended into the file. The caller holds l.writing.
func (l *Log) write() {
	if errors.Is(l.err, ErrBroken) || errors.Is(l.err, ErrClosed) || !l.writeTaken() {
		return
	}
	l.appending.Lock()
	l.taken, l.pending = l.pending, l.taken
	sequence, overflow := l.appended, l.overflow
	l.appending.Unlock()
	if overflow {
		l.fail(fmt.Errorf("the disk fell too far behind: %w", ErrBroken))
		return
	}
	if !l.writeTaken() {
		return
	}
	if l.err != nil {
		l.err = nil
		l.owner.Recovered()
	}
	if sequence > l.written && !l.owner.Policy().SyncAlways {
		l.owner.Safe(sequence)
	}
	l.written = sequence
}

func (l *Log) writeTaken() bool {
	if len(l.taken) == 0 {
		return true
	}
	file, size := l.increment.handle, l.size.Load()
	if _, err := file.WriteAt(l.taken, size); err != nil {
		_ = file.Truncate(size) // or else the next attempt overwrites the fragment, or loading trims it
		l.fail(err)
		return false
	}
	l.size.Add(int64(len(l.taken)))
	if l.taken = l.taken[:0]; cap(l.taken) > keptBytes {
		l.taken = nil
	}
	return true
}

func (l *Log) fail(err error) {
	if l.err == nil || errors.Is(err, ErrBroken) {
		l.owner.Failed(err)
	}
	l.err = err
}

// Write returns once everything appended so far has reached the kernel.
func (l *Log) Write() error {
	if !l.started.Load() {
		return ErrClosed
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	l.write()
	return l.err
}

// Sync returns once everything appended so far is on the disk.
func (l *Log) Sync() error {
	l.syncing.Lock()
	defer l.syncing.Unlock()
	return l.sync()
}

func (l *Log) sync() error {
	if !l.started.Load() {
		return ErrClosed
	}
	l.syncedAt = time.Now()
	l.writing.Lock()
	l.write()
	written, err := l.written, l.err
	l.writing.Unlock()
	if errors.Is(err, ErrBroken) || errors.Is(err, ErrClosed) {
		return err
	}

	var syncErr error
	if written > l.synced {
		syncErr = syncData(l.increment.handle)
	}
	l.writing.Lock()
	defer l.writing.Unlock()
	if syncErr != nil {
		l.fail(fmt.Errorf("%w: %w", syncErr, ErrBroken))
		return l.err
	}
	if l.synced = written; l.err == nil {
		l.owner.Safe(written)
	}
	return err
}

// Close writes and syncs what is left of a log that gets no more effects. An
// error means that the increment lacks some. The owner hears nothing afterwards.
func (l *Log) Close() error {
	if l.started.Load() {
		close(l.stop)
		<-l.stopped
	}
	l.syncing.Lock()
	defer l.syncing.Unlock()
	err := l.sync()
	l.writing.Lock()
	defer l.writing.Unlock()
	l.err = ErrClosed
	l.increment.Close()
	return err
}
