package engine

import (
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"shoal/storage-node/store"
)

// Key locks keep keys to one transaction for longer than a stripe may be held.
// A lock is on a name, in every database.
//
// A claim asks for all its keys at once. It joins each key's queue in the same
// instant, and is granted when it leads them all, so claims on one node neither
// deadlock nor starve. An urgent claim, which adds to what is already held, goes
// to the front instead; its owner bounds the wait.
//
// The table changes only while some stripe is held. A script has them all, so
// it sees no change but its own.
type keyLocks struct {
	// stripes are those that have a locked key. It is all that most commands read.
	stripes atomic.Uint64

	mutex    sync.Mutex
	byKey    map[string]*keyLock
	counts   [store.Stripes]int
	claims   map[*claim]struct{} // those that hold or wait
	whole    *claim              // holds every key
	wholes   []*claim            // wait for every key
	arrivals uint64
}

type keyLock struct {
	holder *claim
	queue  []*claim
}

// A claim is what one owner holds and waits for. The table's mutex guards it.
type claim struct {
	held    []string
	stripes store.LockSet // of held
	// lasting marks a transaction's claim, as opposed to one command's turn.
	lasting bool
	// stalled are blocked commands that one of the held keys has kept from running.
	stalled []*waiter

	wanted     []string
	wantsWhole bool
	urgent     bool
	arrival    uint64
	wake       func() // nil unless it waits; must not block
}

func stripeLock(name string) store.LockSet { return store.LockOf(store.KeyOf([]byte(name)).Slot) }

// mayCover reports whether any of the stripes has a locked key.
func (t *keyLocks) mayCover(stripes store.LockSet) bool {
	return store.LockSet(t.stripes.Load())&stripes != 0
}

// holderOf returns the claim that holds a key, if any.
func (t *keyLocks) holderOf(key store.Key) *claim {
	if !t.mayCover(store.LockOf(key.Slot)) {
		return nil
	}
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if lock := t.byKey[string(key.Name)]; lock != nil && lock.holder != nil {
		return lock.holder
	}
	return t.whole
}

// firstTaken returns the first of keys that a claim other than own holds.
func (t *keyLocks) firstTaken(keys iter.Seq[[]byte], own *claim) (key []byte, found bool) {
	for key := range keys {
		if holder := t.holderOf(store.KeyOf(key)); holder != nil && holder != own {
			return key, true
		}
	}
	return nil, false
}

// othersHold reports whether a claim other than own holds a key for which covers is true.
func (t *keyLocks) othersHold(own *claim, covers func(other *claim, key string) bool) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	for other := range t.claims {
		if other != own && (other == t.whole || slices.ContainsFunc(other.held, func(key string) bool { return covers(other, key) })) {
			return true
		}
	}
	return false
}

// request asks for keys, or for the whole node, and reports whether that was
// granted at once. Otherwise wake is called when it is.
func (t *keyLocks) request(c *claim, keys iter.Seq[[]byte], whole, urgent bool, wake func()) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if t.byKey == nil {
		t.byKey, t.claims = map[string]*keyLock{}, map[*claim]struct{}{}
	}
	t.arrivals++
	t.claims[c] = struct{}{}
	c.wantsWhole, c.urgent, c.arrival = whole, urgent, t.arrivals
	if whole {
		t.wholes = append(t.wholes, c)
	}
	for key := range keys {
		name := string(key)
		lock := t.byKey[name]
		if lock == nil {
			lock = &keyLock{}
			t.byKey[name] = lock
		}
		at := len(lock.queue)
		if urgent {
			at = 0
		}
		repeated := len(lock.queue) > 0 && lock.queue[min(at, len(lock.queue)-1)] == c
		if lock.holder != c && !repeated {
			lock.queue, c.wanted = slices.Insert(lock.queue, at, c), append(c.wanted, name)
		}
	}
	if t.grantable(c) {
		t.grant(c)
		return true
	}
	c.wake = wake
	return false
}

func (t *keyLocks) grantable(c *claim) bool {
	if t.whole != nil && t.whole != c {
		return false
	}
	ahead := func(other *claim) bool { return !c.urgent && other.wake != nil && other.arrival < c.arrival }
	if c.wantsWhole {
		for other := range t.claims {
			if other != c && (len(other.held) > 0 || ahead(other)) {
				return false
			}
		}
		return true
	}
	return !slices.ContainsFunc(t.wholes, ahead) && !slices.ContainsFunc(c.wanted, func(name string) bool {
		lock := t.byKey[name]
		return lock.holder != nil || !c.urgent && lock.queue[0] != c
	})
}

func (t *keyLocks) grant(c *claim) {
	for _, name := range c.wanted {
		t.byKey[name].holder = c
		c.stripes |= t.count(name, 1)
	}
	if c.held = append(c.held, c.wanted...); c.wantsWhole {
		t.whole, c.stripes = c, store.AllStripes
	}
	t.leaveQueues(c)
	t.publish()
}

func (t *keyLocks) count(name string, change int) store.LockSet {
	lock := stripeLock(name)
	for stripe := range lock.All() {
		t.counts[stripe] += change
	}
	return lock
}

func (t *keyLocks) publish() {
	var stripes uint64
	for stripe, count := range t.counts {
		if count > 0 || t.whole != nil {
			stripes |= 1 << stripe
		}
	}
	t.stripes.Store(stripes)
}

// leaveQueues ends a claim's wait, and returns the keys that it was for.
func (t *keyLocks) leaveQueues(c *claim) (wanted []string) {
	same := func(other *claim) bool { return other == c }
	for _, name := range c.wanted {
		lock := t.byKey[name]
		lock.queue = slices.DeleteFunc(lock.queue, same)
		t.prune(name, lock)
	}
	t.wholes = slices.DeleteFunc(t.wholes, same)
	wanted, c.wanted, c.wantsWhole, c.wake = c.wanted, nil, false, nil
	return wanted
}

func (t *keyLocks) prune(name string, lock *keyLock) {
	if lock.holder == nil && len(lock.queue) == 0 {
		delete(t.byKey, name)
	}
}

// A vacancy is what a claim has given up or stopped waiting for.
type vacancy struct {
	held, wanted []string
	heldWhole    bool
	wantedWhole  bool
	stalled      []*waiter
}

// withdraw ends a claim's wait and, if release is set, its locks too. Nobody is
// granted anything until passOn.
func (t *keyLocks) withdraw(c *claim, release bool) (v vacancy) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	v.wantedWhole = c.wantsWhole
	if v.wanted = t.leaveQueues(c); !release {
		return v
	}
	for _, name := range c.held {
		lock := t.byKey[name]
		lock.holder = nil
		t.count(name, -1)
		t.prune(name, lock)
	}
	if v.heldWhole = t.whole == c; v.heldWhole {
		t.whole = nil
	}
	v.held, v.stalled, c.held, c.stalled, c.stripes = c.held, c.stalled, nil, nil, 0
	delete(t.claims, c)
	t.publish()
	return v
}

// passOn grants the claims that a vacancy lets through.
func (t *keyLocks) passOn(v vacancy) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	candidates := slices.Clone(t.wholes)
	if v.heldWhole || v.wantedWhole {
		candidates = slices.Collect(maps.Keys(t.claims))
	}
	for _, name := range slices.Concat(v.held, v.wanted) {
		lock := t.byKey[name]
		for i := 0; lock != nil && i < len(lock.queue) && (i == 0 || lock.queue[i].urgent); i++ {
			candidates = append(candidates, lock.queue[i])
		}
	}
	for _, c := range candidates {
		if wake := c.wake; wake != nil && t.grantable(c) {
			t.grant(c)
			wake()
		}
	}
}

// knows reports whether a claim has asked for anything since it was last released.
func (t *keyLocks) knows(c *claim) bool {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	_, known := t.claims[c]
	return known
}

// stripesOf returns the stripes under which a claim is released, which are never none.
func (t *keyLocks) stripesOf(c *claim) store.LockSet {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	stripes := c.stripes
	for _, name := range c.wanted {
		stripes |= stripeLock(name)
	}
	if c.wantsWhole {
		return store.AllStripes
	}
	return max(stripes, 1)
}

// stall has a blocked command tried again once holder lets go.
func (t *keyLocks) stall(holder *claim, w *waiter) {
	t.mutex.Lock()
	defer t.mutex.Unlock()
	if !slices.Contains(holder.stalled, w) {
		holder.stalled = append(holder.stalled, w)
	}
}

// unlock releases a claim whose stripes are held. As in Redis, the clients that
// are blocked on its keys are served before anyone else can see those keys.
func (c *Call) unlock(released *claim) {
	e := c.Engine
	c.commit() // first, for HasLocks is asked with no stripe held
	v := e.keyLocks.withdraw(released, true)
	for _, name := range v.held {
		if queues := e.stripes[store.StripeOf(store.KeyOf([]byte(name)).Slot)].waiters.byKey; len(queues) > 0 {
			for db := range e.Databases() {
				if id := (keyID{db, name}); queues[id] != nil {
					c.ready = append(c.ready, id)
				}
			}
		}
	}
	for i := 0; v.heldWhole && i < len(e.stripes); i++ {
		c.ready = slices.AppendSeq(c.ready, maps.Keys(e.stripes[i].waiters.byKey))
	}
	if len(c.ready) > 0 {
		c.serveWaiters()
	}
	e.keyLocks.passOn(v)
	for _, w := range v.stalled {
		w.client.link.post(w.recheck)
	}
}

// HasLocks reports whether a transaction holds a key in one of the chosen slots.
// To wait for a last one, first have the guards postpone commands on those
// slots, and then pass through Exclusive. Once it reports false, all that the
// transactions wrote there is in the effect stream.
func (e *Engine) HasLocks(chosen func(slot int) bool) bool {
	return e.keyLocks.othersHold(nil, func(other *claim, key string) bool {
		return other.lasting && chosen(store.KeyOf([]byte(key)).Slot)
	})
}

// AnySlot chooses every slot, for HasLocks.
func AnySlot(int) bool { return true }
