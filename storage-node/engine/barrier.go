package engine

import (
	"errors"
	"math"
	"slices"
	"sync/atomic"
)

// Barrier holds replies back until the writes behind them are safe: in the log,
// or on the replicas. A reply depends on the command's own effects and on the
// latest write to each stripe that it read, so nobody sees a write that could
// still be lost. The command has run and its locks are free; only bytes wait.
//
// Its methods may be called from any goroutine, with any locks.
type Barrier struct {
	engine   *Engine
	position atomic.Uint64
	flush    func()
}

const open = math.MaxUint64

// NewBarrier adds a barrier, which holds nothing until Engage. flush, if not
// nil, is called on a loop that has replies waiting for the barrier, once for
// each batch of events; it may write and call Advance.
func (e *Engine) NewBarrier(flush func()) *Barrier {
	b := &Barrier{engine: e, flush: flush}
	b.position.Store(open)
	e.barriers = append(e.barriers, b)
	return b
}

// Engage begins to hold what depends on effects after sequence.
func (b *Barrier) Engage(sequence uint64) { b.position.Store(sequence) }

// Advance declares the effects up to sequence safe.
func (b *Barrier) Advance(sequence uint64) {
	for position := b.position.Load(); position < sequence; position = b.position.Load() {
		b.position.CompareAndSwap(position, sequence)
	}
	for _, w := range b.engine.workers {
		if w.held.waiting.CompareAndSwap(true, false) {
			w.loop.Post(w.held.release)
		}
	}
}

// Disengage lets everything through, until the next Engage.
func (b *Barrier) Disengage() { b.Advance(open) }

// Fail withdraws every reply that is held or about to be, because its writes may
// be lost. Each becomes the error message, or its client is closed if message is
// empty. The barrier then advances to sequence, which may be 0.
func (b *Barrier) Fail(sequence uint64, message string) {
	b.engine.barrierMessage.Store(&message)
	b.engine.barrierFailures.Add(1)
	b.Advance(sequence)
}

// safeSequence returns the newest effect that every barrier has passed.
func (e *Engine) safeSequence() uint64 {
	safe := uint64(open)
	for _, b := range e.barriers {
		safe = min(safe, b.position.Load())
	}
	return safe
}

// A hold keeps a connection's output back from an offset on.
type hold struct {
	offset   uint64
	sequence uint64
	failures uint64
}

func (l *connection) holdUntil(h hold) {
	e, held := l.client.engine, &l.worker.held
	if len(l.holds) == 0 {
		if h.sequence <= e.safeSequence() && h.failures == e.barrierFailures.Load() {
			return
		}
		l.conn.HoldFrom(h.offset)
		held.connections = append(held.connections, l)
	}
	l.holds = append(l.holds, h)
	l.worker.flushUpTo(h.sequence)
}

func (w *worker) flushUpTo(sequence uint64) {
	held := &w.held
	held.newest = max(held.newest, sequence)
	if !held.deferred {
		held.deferred = true
		w.loop.Defer(held.flush)
	}
}

// A sleeper is something other than a reply that waits for the barriers.
type sleeper struct {
	hold
	settle func(safe bool)
}

// passed reports whether a hold has nothing to wait for.
func (e *Engine) passed(h hold) bool {
	return h.sequence == 0 || h.sequence <= e.safeSequence() && h.failures == e.barrierFailures.Load()
}

func (w *worker) addSleeper(s sleeper) {
	w.held.sleepers = append(w.held.sleepers, s)
	w.flushUpTo(s.sequence)
}

// ErrNotSafe says that a barrier has failed, so writes that were made may be lost.
var ErrNotSafe = errors.New("it could not make its writes safe")

// awaitSafe does for a goroutine what holdUntil does for a connection.
func (e *Engine) awaitSafe(h hold) error {
	if e.passed(h) {
		return nil
	}
	w, safe := e.workers[0], make(chan bool, 1)
	if !w.loop.Post(func() { w.addSleeper(sleeper{h, func(passed bool) { safe <- passed }}) }) || !<-safe {
		return ErrNotSafe
	}
	return nil
}

// releaseUpTo sends what is safe, and reports whether that was everything.
func (l *connection) releaseUpTo(safe, failures uint64) bool {
	passed := 0
	for ; passed < len(l.holds); passed++ {
		if l.holds[passed].failures != failures {
			l.refuseHeld(*l.client.engine.barrierMessage.Load())
			return true
		}
		if l.holds[passed].sequence > safe {
			break
		}
	}
	if l.holds = slices.Delete(l.holds, 0, passed); len(l.holds) > 0 {
		l.conn.HoldFrom(l.holds[0].offset)
		return false
	}
	l.conn.Release()
	return true
}

// heldReplies are the connections of one loop that wait for a barrier.
type heldReplies struct {
	connections []*connection
	sleepers    []sleeper
	newest      uint64
	deferred    bool
	waiting     atomic.Bool // the next Advance must post release
	flush       func()
	release     func()
}

func (h *heldReplies) init(e *Engine) {
	h.flush = func() {
		h.deferred = false
		h.waiting.Store(false)
		for _, b := range e.barriers {
			if b.flush != nil && b.position.Load() < h.newest {
				b.flush()
			}
		}
		h.release()
	}
	h.release = func() {
		// The flag is raised first, so that no Advance falls between the look and the flag.
		h.waiting.Store(true)
		safe := e.safeSequence()
		failures := e.barrierFailures.Load()
		h.connections = slices.DeleteFunc(h.connections, func(l *connection) bool { return l.releaseUpTo(safe, failures) })
		h.sleepers = slices.DeleteFunc(h.sleepers, func(s sleeper) bool {
			settled := s.failures != failures || s.sequence <= safe
			if settled {
				s.settle(s.failures == failures)
			}
			return settled
		})
		if len(h.connections) == 0 && len(h.sleepers) == 0 {
			h.waiting.Store(false)
		}
	}
}
