package txn

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"shoal/internal/slot"
	"shoal/storage-node/cluster"
	"shoal/storage-node/engine"
)

// A key that was not known at the start is locked out of order, so the wait for
// it may be a deadlock. A transaction that has changed nothing soon starts again
// with that key in its place. One that has waits longer, and then gets an error.
const (
	restartPatience = 10 * time.Millisecond
	latePatience    = 2 * time.Second
)

// A transaction is one attempt at a request.
type transaction struct {
	*request
	members []*member
	locked  map[string]*member
	// nodes are the masters, once every key of theirs is locked.
	nodes   []*member
	pending []placed

	setback *setback
	// wrote says that something has changed, or may have.
	wrote       bool
	restartable bool
	// adopted says that it is a script that began on this node alone.
	adopted bool
	// direct keeps it to this node, whose client routes for itself.
	direct  bool
	counted bool
}

// fail notes the first setback. s may be nil.
func (t *transaction) fail(s *setback) { t.setback = cmp.Or(t.setback, s) }

// Failed implements engine.Steps.
func (t *transaction) Failed() bool { return t.setback != nil }

// enlist returns the transaction's member for a node.
func (t *transaction) enlist(node *cluster.Member) (m *member, s *setback) {
	for _, m := range t.members {
		if m.id == node.ID && m.broken == nil {
			return m, nil
		}
	}
	if m = t.watches.member(node.ID); m == nil {
		if m, s = t.reach(node); s != nil {
			return nil, s
		}
	}
	t.members = append(t.members, m)
	return m, nil
}

// A share is one node's part of some keys.
type share struct {
	node *cluster.Member
	keys [][]byte
}

// divide returns the shares in the order in which nodes are locked.
func divide(view *cluster.View, keys [][]byte) (shares []share, s *setback) {
	for _, key := range keys {
		owner := view.Owner(slot.Of(key))
		if owner == nil {
			return nil, unavailable("no node serves slot %d", slot.Of(key))
		}
		at, found := slices.BinarySearchFunc(shares, owner.ID, func(s share, id string) int { return cmp.Compare(s.node.ID, id) })
		if !found {
			shares = slices.Insert(shares, at, share{node: owner})
		}
		shares[at].keys = append(shares[at].keys, key)
	}
	return shares, nil
}

func (t *transaction) unlocked(keys [][]byte) (missing [][]byte) {
	for _, key := range keys {
		if t.locked[string(key)] == nil {
			missing = append(missing, key)
		}
	}
	return missing
}

func (t *transaction) lockKeys(keys [][]byte, urgent bool, patience time.Duration) *setback {
	shares, s := divide(t.cluster.View(), t.unlocked(keys))
	if t.locked == nil {
		t.locked = make(map[string]*member, len(keys))
	}
	deadline := time.Now().Add(patience)
	for _, own := range shares {
		if t.direct && own.node.ID != t.cluster.ID() {
			return &setback{final: true, reply: "ERR Script attempted to access a non local key in a cluster node"}
		}
		m, s := t.lock(own, urgent, deadline)
		if s != nil {
			return s
		}
		for _, key := range own.keys {
			t.locked[string(key)] = m
		}
	}
	return s
}

// lockNodes locks every key of every master.
func (t *transaction) lockNodes(urgent bool, patience time.Duration) *setback {
	view := t.cluster.View()
	masters := []*cluster.Member{view.Myself}
	if !t.direct {
		masters = view.Owners()
	}
	slices.SortFunc(masters, func(a, b *cluster.Member) int { return cmp.Compare(a.ID, b.ID) })
	var nodes []*member
	slots, deadline := 0, time.Now().Add(patience)
	for _, node := range masters {
		m, s := t.lock(share{node: node}, urgent, deadline)
		if s != nil {
			return s
		}
		nodes, slots = append(nodes, m), slots+m.slots
	}
	if slots != slot.Count && !t.direct {
		return unavailable("the masters serve %d slots between them", slots)
	}
	t.nodes = nodes
	return nil
}

// lock takes a share, or the whole node if that has no keys.
func (t *transaction) lock(own share, urgent bool, deadline time.Time) (*member, *setback) {
	m, s := t.enlist(own.node)
	if s != nil {
		return nil, s
	}
	if m.engaged = true; m.link != nil {
		m.link.keepAlive(true)
	}
	patience := min(max(time.Until(deadline), time.Millisecond), engine.LockPatience)
	exchanges := []exchange{{member: m,
		request: newMessage(verbLock).flag(own.keys == nil).flag(t.writes).flag(urgent).number(patience.Milliseconds()).list(own.keys)}}
	perform(exchanges)
	f, s := t.read(exchanges[0])
	if s != nil {
		if m.broken != nil && m.holding {
			t.fail(s)
		}
		return nil, s
	}
	m.holding, m.grant = true, engine.Grant{WriteRefusal: string(f.bytes()), OutOfMemory: f.flag(), WatchFailed: f.flag()}
	m.slots = f.below(slot.Count + 1)
	return m, nil
}

// read returns the fields of an answer, unless that is a setback.
func (t *transaction) read(x exchange) (*fields, *setback) {
	f := &fields{rest: x.answer, databases: t.engine.Databases()}
	switch string(f.bytes()) {
	case answerOK:
		return f, nil
	case answerHeld:
		return f, &setback{reply: engine.LockedError(f.bytes()), contended: true}
	case answerRefused:
		return f, unavailable("node %s refused (%s)", x.member.address, f.bytes())
	}
	return f, unavailable("node %s was lost (%s)", x.member.address, f.bytes())
}

// need locks keys, or every key if there are none, in the course of the
// transaction. If it cannot, it returns the error for the command that wants them.
func (t *transaction) need(keys [][]byte) (refusal string) {
	whole := len(keys) == 0
	if keys = t.unlocked(keys); whole && t.nodes != nil || !whole && len(keys) == 0 {
		return ""
	}
	t.whole, t.keys = t.whole || whole, append(t.keys, engine.CloneArgs(keys)...)
	try := func(patience time.Duration) *setback {
		if whole {
			return t.lockNodes(true, patience)
		}
		return t.lockKeys(keys, true, patience)
	}
	if t.restartable && !t.wrote {
		if t.fail(try(restartPatience)); t.setback != nil {
			return t.setback.reply
		}
		return ""
	}
	// A slot that is changing hands is worth a longer wait than a lock.
	for attempt, started := 0, time.Now(); ; attempt++ {
		s := try(latePatience)
		if s == nil {
			return ""
		}
		if s.contended && t.call.InScript() {
			return fmt.Sprint(s.reply, "; declare it in KEYS, so that it is locked in time")
		}
		if s.final || s.contended || t.setback != nil || time.Since(started) > engine.LockPatience {
			if t.wrote && !s.contended && !t.direct { // the reply would say that nothing has run
				t.fail(s)
			}
			return s.reply
		}
		backOff(attempt)
	}
}

// exchange performs requests on keys that are held, unless the transaction has
// failed or fails now. writes says that they may change something.
func (t *transaction) exchange(writes bool, exchanges ...exchange) (answers []*fields) {
	for _, m := range t.members {
		if m.holding && m.link != nil && m.link.hasLapsed() {
			m.broken = errLapsed
			t.fail(unavailable("node %s was lost (%v)", m.address, errLapsed))
		}
	}
	if t.setback != nil {
		return nil
	}
	perform(exchanges)
	for _, x := range exchanges {
		f, s := t.read(x)
		t.fail(s)
		t.wrote = t.wrote || writes && s != nil && !x.answer.is(answerRefused)
		if answers = append(answers, f); s == nil && x.request.is(verbRun) {
			t.wrote = f.flag() || t.wrote
		}
	}
	if t.setback != nil {
		return nil
	}
	return answers
}

// release unlocks everything. A member that does not confirm it may have let go
// too early, so that is a setback like any other, except that a blocking command
// still delivers what it has taken.
func (t *transaction) release() {
	var exchanges []exchange
	for _, m := range t.members {
		if m.engaged {
			exchanges = append(exchanges, exchange{member: m, request: newMessage(verbUnlock)})
		}
	}
	perform(exchanges)
	for _, x := range exchanges {
		if _, s := t.read(x); x.member.holding && t.blocking == nil {
			t.fail(s)
		}
	}
	for _, m := range t.members {
		if m.engaged, m.holding, m.grant = false, false, (engine.Grant{}); m.link != nil {
			m.link.keepAlive(false)
		}
		if t.watches.member(m.id) != m && (m.local == nil || !t.adopted) {
			t.Service.members.put(m)
		}
	}
	t.members = nil
	t.end()
}

// unlockPatience is how long an element that has been taken waits for the unlocks.
const unlockPatience = 50 * time.Millisecond

// releaseSoon is release for a blocking command that has taken something. It does
// not wait for a member that has stalled: the client might time out meanwhile, and
// the element would be lost.
func (t *transaction) releaseSoon() {
	released := make(chan struct{})
	go func() {
		t.release()
		close(released)
	}()
	select {
	case <-released:
	case <-time.After(unlockPatience):
	}
}
