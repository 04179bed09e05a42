package engine

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"

	"shoal/internal/command"
)

// postponed lists the clients whose next command could not run yet, and the
// clients that are blocked.
type postponed struct {
	wakes   atomic.Uint64
	mutex   sync.Mutex
	parked  []*parking
	blocked map[*waiter]struct{}
}

// A parking is the wait of a postponed client.
type parking struct {
	link *connection
	// takes says that the command would block in order to take an element.
	takes bool
}

func (l *connection) parkingFor(spec *command.Spec, args [][]byte) *parking {
	return &parking{l, !l.client.InTransaction() && isBlockingPop(spec, args)}
}

// abandon lets go of a closed client. One that only stopped sending still gets its
// answers, unless it waits with a blocking pop: then it must take no element.
func (p *parking) abandon(l *connection) {
	if l.closed || p.takes {
		l.closing = true
		l.client.dropTurn()
		p.end()
	}
}

func isBlockingPop(spec *command.Spec, args [][]byte) bool {
	if !spec.Is(command.Blocking) || !spec.Is(command.Write) {
		return false
	}
	isBlock := func(arg []byte) bool { return bytes.EqualFold(arg, []byte("block")) }
	return spec.Categories&command.CategoryStream == 0 || slices.ContainsFunc(args, isBlock)
}

func (p *parking) end() {
	if p.link.wait == wait(p) {
		p.link.resume(nil, 0, 0)
	}
}

// postpone parks a client. wakes is the count from before its command was
// judged: if that has moved since, the judgement may be stale already.
func (e *Engine) postpone(l *connection, args [][]byte, wakes uint64) {
	p := l.parkingFor(l.client.LastCommand, args)
	l.wait = p
	e.postponed.mutex.Lock()
	defer e.postponed.mutex.Unlock()
	if e.postponed.wakes.Load() != wakes {
		l.post(p.end)
		return
	}
	e.postponed.parked = append(e.postponed.parked, p)
}

func (e *Engine) retryPostponed() {
	e.postponed.mutex.Lock()
	defer e.postponed.mutex.Unlock()
	e.postponed.wakes.Add(1)
	for _, p := range e.postponed.parked {
		p.link.post(p.end)
	}
	e.postponed.parked = nil
}

// Wake offers every postponed command to the guards again, and every blocked
// one too, which ends with their error if they now refuse it. Call it, with any
// locks, after a change that could alter a guard's verdict.
func (e *Engine) Wake() {
	e.retryPostponed()
	e.postponed.mutex.Lock()
	defer e.postponed.mutex.Unlock()
	for w := range e.postponed.blocked {
		if w.vigil != nil {
			go w.recheck()
		} else {
			w.client.link.post(w.recheck)
		}
	}
}

// PauseMode says which commands a pause postpones.
type PauseMode int

// The modes. Each also stops expiry and eviction, so the effect stream stands still.
const (
	PauseWrites PauseMode = iota
	PauseAll
	// PauseVerdicts is PauseAll that also holds the commands which would be refused.
	// It is for a change of state that has been acknowledged and is not yet made.
	PauseVerdicts
	pauseModes
)

// Pause postpones clients' commands until resume is called. Pauses may overlap.
// Commands that are already running have ended once every stripe has been held.
func (e *Engine) Pause(mode PauseMode) (resume func()) {
	e.pauses[mode].Add(1)
	return sync.OnceFunc(func() {
		e.pauses[mode].Add(-1)
		e.Wake()
	})
}

func (e *Engine) paused(writes bool) bool {
	return e.pausedIn(PauseAll) || e.pausedIn(PauseVerdicts) || writes && e.pausedIn(PauseWrites)
}

func (e *Engine) pausedIn(mode PauseMode) bool { return e.pauses[mode].Load() > 0 }

// WritesPaused reports whether a pause of any mode is in force.
func (e *Engine) WritesPaused() bool { return e.paused(true) }
