package replication

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/engine"
)

// Lossless mode.
//
// A write runs at once, as in the default mode, but its reply, and that of any
// command that may have seen it, stays behind the engine's barrier until the write
// is committed: until every replica that could be elected has acknowledged it, or,
// if there is none, until it is in this node's log on disk.
//
// Whenever a loop has replies waiting, the end of the stream is marked and the
// replicas are asked to acknowledge it. Marks are committed in order. So the writes
// of one batch of events share one round trip, and batches do not wait for each other.
//
// Which replicas could be elected is stored by a majority of the masters (see
// Electorate), and changed by the rules in members.go.

const (
	// commitTimeout bounds how long a reply is held. Then it is replaced by
	// errUnconfirmed, and commands are refused until commits go on.
	commitTimeout = 10 * time.Second

	errNotDurable  = "NOREPLICAS Lossless mode needs a replica in step or an append-only log to write."
	errUnconfirmed = "ERR outcome unknown: the command ran, but lossless mode could not confirm that its data will last"
	errStalled     = "NOREPLICAS Lossless mode cannot confirm this master's data: its replicas or most masters are out of reach."
)

// Electorate keeps, for a lossless master, the set of its replicas that may be elected.
type Electorate interface {
	// Propose asks that just these be electable. It does not block, and once it
	// returns Electable includes them.
	Propose(nodeIDs []string)
	// Electable returns every replica that could be elected now: those of the last
	// set that a majority stored, and of every set proposed since. known is false
	// until a new master's first set is stored.
	Electable() (nodeIDs []string, known bool)
	// Heirs returns those that are in all of these sets, and would take over unasked.
	Heirs() (nodeIDs []string)
	// OnChange registers a function to call when Electable's answer changes.
	OnChange(func())
}

// service is what a lossless master does with commands on data.
type service int32

const (
	opening   service = iota // postpones them: the data that it began with is not committed yet
	serving                  // runs them
	readsOnly                // refuses writes, which it has no way to commit
	stalled                  // refuses them all
)

// A mark is a place in both the effect stream and the replication stream.
type mark struct {
	sequence uint64
	offset   int64
	made     time.Time
}

// committer runs lossless mode for one term as master.
type committer struct {
	replication *Replication
	ctx         context.Context
	cancel      context.CancelFunc
	wake        chan struct{}
	service     atomic.Int32

	// Guarded by the Replication's mutex.
	marks     []mark // not committed yet, oldest first
	committed mark
	logged    uint64 // effects before this sequence number are on disk
	membership
}

// setLossless starts or ends lossless mode. The caller holds every stripe and the mutex.
func (r *Replication) setLossless(on bool) {
	switch c := r.committer.Load(); {
	case on && c == nil:
		r.record()
		c = &committer{replication: r, wake: make(chan struct{}, 1), membership: newMembership()}
		c.ctx, c.cancel = context.WithCancel(r.ctx)
		c.marks = []mark{{r.engine.Effects.Sequence(), r.backlog.held().written, time.Now()}}
		c.committed.offset = c.marks[0].offset // earlier terms may have acknowledged all of it
		r.barrier.Engage(c.marks[0].sequence)
		r.committer.Store(c)
		go c.run()
	case !on && c != nil:
		c.cancel()
		r.committer.Store(nil)
		r.barrier.Disengage()
	}
}

// admit is the guard's part. A nil committer is one that is about to start.
func (c *committer) admit(call *engine.Call) engine.Verdict {
	state := opening
	if c != nil {
		state = service(c.service.Load())
	}
	switch {
	case state == serving || call.Flags&(command.Write|command.ReadOnly) == 0 && len(call.Keys) == 0:
		return engine.Proceed
	case state == opening:
		return engine.Postpone
	case state == stalled:
		return errStalled
	case call.Flags&command.Write != 0:
		return errNotDurable
	}
	return engine.Proceed
}

// markStream sets about committing every write so far. A loop calls it when it holds replies.
func (r *Replication) markStream() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	c := r.committer.Load()
	if c == nil {
		return
	}
	// The sequence number is read first, so that the offset covers it.
	sequence, newest := r.engine.Effects.Sequence(), c.committed
	if len(c.marks) > 0 {
		newest = c.marks[len(c.marks)-1]
	}
	if sequence > newest.sequence {
		c.marks = append(c.marks, mark{sequence, r.backlog.requestAcks(), time.Now()})
		if c.commit(); c.needsLog {
			poke(c.wake)
		}
	}
}

// commit releases the replies behind every mark that is safe. The caller holds the mutex.
func (c *committer) commit() {
	if !c.known || len(c.marks) == 0 {
		return
	}
	offset, safe := c.acknowledgedByAll(), 0
	for _, m := range c.marks {
		if m.offset > offset || c.needsLog && m.sequence >= c.logged {
			break
		}
		safe++
	}
	if safe > 0 {
		c.committed = c.marks[safe-1]
		c.marks = slices.Delete(c.marks, 0, safe)
		c.replication.barrier.Advance(c.committed.sequence)
		c.replication.announce()
	}
}

// run does all that may wait or takes time: the log, the electorate and timeouts.
func (c *committer) run() {
	ticker := time.NewTicker(tickInterval)
	defer ticker.Stop()
	for c.ctx.Err() == nil {
		c.review()
		select {
		case <-c.ctx.Done():
		case <-c.wake:
		case <-ticker.C:
		}
	}
}

func (c *committer) review() {
	r := c.replication
	hasLog := r.storage.Logging()
	heirs := c.proposed
	if electorate := r.cluster.Electorate; electorate != nil {
		heirs = electorate.Heirs()
	}
	r.mutex.Lock()
	c.reviewMembers(time.Now(), hasLog)
	// A log that is failing or being rebuilt is waited for, not done without.
	c.needsLog = !slices.ContainsFunc(heirs, c.isMember) && (hasLog || r.engine.Config.Get().AppendOnly)
	members := slices.Sorted(maps.Keys(c.members))
	dropsLast := c.needsLog && slices.ContainsFunc(c.proposed, func(identity string) bool { return !c.isMember(identity) })
	sync := dropsLast || c.needsLog && len(c.marks) > 0
	r.mutex.Unlock()

	// The last replica is let go only once the log has all that it was trusted with.
	sequence := r.engine.Effects.Sequence()
	logged := sync && hasLog && r.storage.SyncLog() == nil
	if dropsLast && !logged {
		members = slices.Compact(slices.Sorted(slices.Values(append(members, c.proposed...))))
	}
	c.proposed = members
	electable, known := c.proposed, true
	if electorate := r.cluster.Electorate; electorate != nil && c.ctx.Err() == nil {
		electorate.Propose(c.proposed)
		electable, known = electorate.Electable()
	}

	r.mutex.Lock()
	defer r.mutex.Unlock()
	if c.ctx.Err() != nil {
		return
	}
	if logged {
		c.logged = sequence + 1
	}
	c.electable, c.known = electable, known
	c.commit()
	c.updateService(time.Now(), hasLog)
}

func (c *committer) updateService(now time.Time, hasLog bool) {
	r, next := c.replication, serving
	switch {
	case len(c.marks) > 0 && now.Sub(c.marks[0].made) > commitTimeout:
		next = stalled
		// The replies go, but the barrier stays: what they would show may yet be lost.
		r.barrier.Fail(0, errUnconfirmed)
	case c.committed.made.IsZero():
		next = opening
	case !hasLog && !c.anyMemberInStep(now):
		next = readsOnly
	}
	if service(c.service.Swap(int32(next))) != next {
		r.engine.Wake()
	}
}
