package txn

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"shoal/internal/command"
	"shoal/internal/netloop"
	"shoal/internal/slot"
	"shoal/storage-node/engine"
)

// maxBackoff bounds the rest between two attempts.
const maxBackoff = 20 * time.Millisecond

// A setback is why an attempt has stopped.
type setback struct {
	// reply is the error for a transaction that has changed nothing.
	reply string
	// final says that another attempt would fare no better.
	final bool
	// contended says that it was a wait for a lock that ran out.
	contended bool
}

const notRun = "The command was not run: "

func unavailable(format string, args ...any) *setback {
	return &setback{reply: "CLUSTERDOWN " + notRun + fmt.Sprintf(format, args...)}
}

// A request is what lasts from one attempt to the next.
type request struct {
	*Service
	call *engine.Call
	// keys and whole are what to lock at the start. They grow as attempts find more.
	keys  [][]byte
	whole bool
	// writes says that it may write.
	writes bool
	// deadline ends the attempts, and the wait for locks in each.
	deadline time.Time
	watches  *watches
	blocking *blocking
}

// Start implements engine.Coordinator.
func (s *Service) Start(ctx context.Context, c *engine.Call, loop *netloop.Loop, done func()) {
	s.coordinated.Add(1)
	if x := s.planExpress(c, loop); x != nil {
		x.start(ctx, done)
		return
	}
	go func() {
		s.run(ctx, c, time.Now())
		loop.Post(done)
	}()
}

// run answers any request, and waits for whatever that takes.
func (s *Service) run(ctx context.Context, c *engine.Call, started time.Time) {
	if c.Spec == watchSpec {
		s.watch(c)
		return
	}
	r := s.newRequest(c, started)
	if c.Spec == execSpec {
		r.watches, _ = c.Client.ForeignWatch().(*watches)
		r.keys = slices.Concat(r.keys, c.WatchedKeys(), r.watches.allKeys())
	}
	if r.blocking = parseBlocking(ctx, c); r.blocking != nil {
		c.OnUnblock(r.blocking.unblock)
		defer c.OnUnblock(nil)
	}
	for attempt := 0; ; attempt++ {
		t := &transaction{request: r, restartable: true}
		t.attempt()
		if t.blocking != nil && t.wrote && t.setback == nil {
			t.releaseSoon()
			return
		}
		if t.release(); t.setback == nil {
			return
		}
		if c.Rewind(); t.wrote || t.setback.final || time.Now().After(r.deadline) {
			c.Error(t.failure())
			return
		}
		if moved := r.redirection(); moved != "" {
			c.Error(moved)
			return
		}
		s.restarts.Add(1)
		backOff(attempt)
	}
}

func backOff(attempt int) {
	if attempt > 0 {
		time.Sleep(rand.N(min(time.Millisecond<<min(attempt, 10), maxBackoff)))
	}
}

func (s *Service) newRequest(c *engine.Call, started time.Time) *request {
	r := &request{Service: s, call: c, keys: slices.Collect(c.AllKeys()), deadline: started.Add(engine.LockPatience)}
	// A script that is adopted within EXEC does not show what else is queued.
	r.writes = c.Flags&(command.Write|command.MayReplicate) != 0 || c.Nested()
	for spec := range c.Commands() {
		r.whole = r.whole || spec.OnWholeKeyspace()
	}
	return r
}

// attempt locks what is known to be needed, and runs the request.
func (t *transaction) attempt() {
	c := t.call
	if t.blocking.interrupted(c) {
		return
	}
	if t.watches.lost() {
		c.NullArray()
		return
	}
	if !t.begin() {
		return
	}
	if t.whole {
		t.fail(t.lockNodes(false, time.Until(t.deadline)))
	}
	if t.setback == nil {
		t.fail(t.lockKeys(t.keys, t.whole, time.Until(t.deadline)))
	}
	if t.setback != nil || t.refused() {
		return
	}
	if c.Spec == execSpec && t.watchFailed() {
		c.NullArray()
		return
	}
	if t.blocking.interrupted(c) {
		return
	}
	c.Coordinate(t, t.outOfMemory())
	if t.blocking != nil && t.setback == nil && isNull(c.Buf) {
		c.Rewind()
		t.block()
	}
}

// begin counts a transaction that may write as under way, unless the node has
// paused writes. In this order, Drain sees the count or this sees its pause.
func (t *transaction) begin() bool {
	if t.counted = t.writes; t.counted {
		if t.writing.Add(1); t.engine.WritesPaused() {
			t.fail(unavailable("node %s has paused writes", t.cluster.View().Myself.Addr()))
		}
	}
	return t.setback == nil
}

func (t *transaction) end() {
	if t.counted {
		t.counted = false
		t.writing.Add(-1)
	}
}

func (t *transaction) outOfMemory() bool {
	return slices.ContainsFunc(t.members, func(m *member) bool { return m.grant.OutOfMemory })
}

// refused gives the whole request the refusal that any one node would give its part.
func (t *transaction) refused() bool {
	refusal, c := "", t.call
	for _, m := range t.members {
		if m.grant.OutOfMemory && c.Flags&command.DenyOOM != 0 {
			refusal = engine.OutOfMemoryError
		} else if m.grant.WriteRefusal != "" && c.Flags&command.Write != 0 {
			refusal = m.grant.WriteRefusal
		}
	}
	if refusal != "" && c.Spec == execSpec {
		refusal = "EXECABORT Transaction discarded because of: " + refusal
	}
	if refusal != "" {
		c.Error(refusal)
	}
	return refusal != ""
}

// failure returns the error for a transaction that has had a setback and will not be tried again.
func (t *transaction) failure() string {
	if !t.wrote {
		return t.setback.reply
	}
	_, reason, _ := strings.Cut(t.setback.reply, " ")
	return t.unknownOutcome(strings.TrimPrefix(reason, notRun))
}

func (s *Service) unknownOutcome(reason string) string {
	s.unknownOutcomes.Add(1)
	return "ERR outcome unknown: the command may have run in part, because " + reason
}

// Adopt implements engine.Coordinator.
func (s *Service) Adopt(c *engine.Call, holder *engine.Holder, keys [][]byte) engine.Steps {
	s.coordinated.Add(1)
	t := &transaction{request: s.newRequest(c, time.Now()), direct: c.Client.Use == engine.Direct, locked: map[string]*member{}}
	if t.counted = t.writes; t.counted {
		s.writing.Add(1)
	}
	self := s.localMember(holder)
	self.engaged, self.holding, self.grant.OutOfMemory = true, true, c.OutOfMemory()
	t.members, t.adopted, t.wrote = append(t.members, self), true, c.ScriptWrote()
	for _, key := range keys {
		if s.cluster.View().Slots.Has(slot.Of(key)) { // a replica's reads lock nothing that matters
			t.locked[string(key)] = self
		}
	}
	return t
}

// Finish implements engine.Steps.
func (t *transaction) Finish() string {
	if t.release(); t.setback == nil {
		return ""
	}
	t.wrote = t.writes // EXEC's earlier commands were not seen
	return t.failure()
}
