package netloop

import (
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

// Loop is one goroutine that serves many connections.
//
// It handles a batch of socket events and then ends the batch: it runs posted
// tasks, continues connections that have more input, runs deferred functions,
// writes every connection's output, and finishes closes. Work that this causes
// is done in a few more rounds, and whatever is left waits for the next poll,
// so nothing starves I/O.
type Loop struct {
	// Index is the loop's position in Group.Loops.
	Index int

	group   *Group
	poller  *poller
	conns   []*Conn // by descriptor
	scratch []byte  // where input lands unless a connection has a big frame under way
	buffers bufferPool

	current   *Conn // the connection whose socket event is being handled
	offered   *Conn // the one whose own buffer is with its handler
	scheduled bool  // the end of the batch is on its way, or running
	readable  worklist[*Conn]
	deferred  worklist[func()]
	dirty     worklist[*Conn]
	closing   worklist[*Conn]
	// lingerings are in the order of their ends.
	lingerings []lingering

	mutex   sync.Mutex // guards what follows
	posted  worklist[func()]
	woken   bool
	stopped bool
}

// readiness is what the kernel reported about a descriptor.
type readiness struct{ readable, writable, hungUp bool }

// maxRounds bounds the rounds of follow-up work at the end of one batch.
const maxRounds = 4

func newLoop(group *Group, index int) (*Loop, error) {
	loop := &Loop{Index: index, group: group, scratch: make([]byte, readSize+smallInput)}
	var err error
	loop.poller, err = newPoller(loop.endBatch)
	return loop, err
}

// Post runs task on the loop, after the tasks posted before it. Any goroutine
// may call it, and it never blocks: the caller bounds how much it posts. It
// reports false, and drops the task, once the Group is closed.
func (l *Loop) Post(task func()) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.stopped {
		return false
	}
	l.posted.add(task)
	if !l.woken {
		l.woken = true
		l.poller.wake()
	}
	return true
}

// Defer runs task at the end of the current batch, before any output committed
// during the current callback or later is written. Call it only on the loop.
func (l *Loop) Defer(task func()) {
	l.deferred.add(task)
	l.schedule()
}

// Gather says whether the loop is to rest for under 0.1 ms after a small batch,
// so that the next one is larger. Call it only on the loop.
func (l *Loop) Gather(on bool) { l.poller.gather(on) }

// After runs task on the loop once delay has passed. Stopping the timer does
// not recall a task that is already posted.
func (l *Loop) After(delay time.Duration, task func()) *time.Timer {
	return time.AfterFunc(delay, func() { l.Post(task) })
}

// Every runs task on the loop, again and again with a rest of interval between
// runs, until the Group is closed.
func (l *Loop) Every(interval time.Duration, task func()) {
	var tick func()
	tick = func() {
		defer l.After(interval, tick)
		task()
	}
	l.After(interval, tick)
}

// Call runs task on the loop and waits for it. It reports false if the Group
// is closed. It must not be called from a loop.
func (l *Loop) Call(task func()) bool {
	finished := make(chan struct{})
	if !l.Post(func() { defer close(finished); task() }) {
		return false
	}
	<-finished
	return true
}

func (l *Loop) stop() {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if !l.stopped {
		l.stopped = true
		if !l.woken {
			l.poller.wake()
		}
	}
}

func (l *Loop) run() {
	if err := l.poller.run(l.handleEvent); err != nil {
		panic(fmt.Sprintf("netloop: loop %d cannot poll: %v", l.Index, err))
	}
	for _, conn := range l.conns {
		if conn != nil {
			conn.flush()
			conn.fail(ErrStopped)
		}
	}
	l.closing.drain((*Conn).finishClose)
	l.mutex.Lock() // The last caller of wake may still be writing to the poller.
	defer l.mutex.Unlock()
	l.poller.close()
}

func (l *Loop) handleEvent(descriptor int, ready readiness) {
	conn := l.conns[descriptor]
	if conn == nil || conn.closed {
		return
	}
	l.current = conn
	conn.handleEvent(ready)
	l.current = nil
	// A plain request and reply needs no end of batch, which costs a wake-up.
	switch {
	case conn.dirty || conn.unsent == 0 && conn.tail == nil:
	case l.scheduled:
		conn.markDirty()
	default:
		conn.flush()
	}
}

func (l *Loop) schedule() {
	if !l.scheduled {
		l.scheduled = true
		l.poller.endBatchSoon()
	}
}

// endBatch reports whether the loop goes on.
func (l *Loop) endBatch() bool {
	l.scheduled = true
	l.mutex.Lock()
	l.woken = true // Tasks posted from here on are picked up below, after a poll.
	tasks, stopped := l.posted.take(), l.stopped
	l.mutex.Unlock()
	for _, task := range tasks {
		l.runTask(task)
	}
	l.readable.drain((*Conn).continueReading)
	l.endLingerings()
	for round := 0; round < maxRounds && l.hasFollowUp(); round++ {
		l.deferred.drain(l.runTask)
		if l.deferred.empty() || round == maxRounds-1 {
			l.dirty.drain((*Conn).flushDirty)
			l.closing.drain((*Conn).finishClose)
		}
	}

	l.mutex.Lock()
	l.posted.recycle(tasks)
	l.woken = !l.posted.empty() || l.stopped
	l.scheduled = l.woken || l.hasFollowUp() || !l.readable.empty()
	l.mutex.Unlock()
	if l.scheduled {
		l.poller.yield()
	}
	return !stopped
}

func (l *Loop) hasFollowUp() bool {
	return !l.deferred.empty() || !l.dirty.empty() || !l.closing.empty()
}

func (l *Loop) runTask(task func()) {
	defer l.contain(nil)
	task()
}

// contain, when deferred, stops a panic from ending the loop, and closes the
// connection whose handler panicked.
func (l *Loop) contain(conn *Conn) {
	value := recover()
	if value == nil {
		return
	}
	options := l.group.options
	options.Logger.Error("panic on an event loop; please report it", "panic", value, "stack", string(debug.Stack()))
	if options.OnPanic != nil {
		options.OnPanic(value)
	}
	if conn != nil {
		conn.fail(fmt.Errorf("panic: %v", value))
	}
}
