package txn

import (
	"slices"

	"shoal/storage-node/engine"
)

// watches are a client's WATCHes that went through the coordinator. Each is a real
// one, kept by a member that the client has to itself until they end, and is
// checked once EXEC has locked its key there. Whatever leaves that in doubt, such
// as a lost link or a slot that has moved, fails the EXEC as a change would.
//
// A nil *watches is none.
type watches struct {
	*Service
	byNode map[string]*member
	// nodeOf says where each key is watched.
	nodeOf   map[string]string
	doubtful bool
}

func (s *Service) watch(c *engine.Call) {
	w, _ := c.Client.ForeignWatch().(*watches)
	if w == nil {
		w = &watches{Service: s, byNode: map[string]*member{}, nodeOf: map[string]string{}}
		c.Client.SetForeignWatch(w)
	}
	shares, trouble := divide(s.cluster.View(), c.Args[1:])
	var exchanges []exchange
	for _, own := range shares {
		m := w.byNode[own.node.ID]
		if m == nil {
			if m, trouble = s.reach(own.node); trouble != nil {
				break
			}
			w.byNode[m.id] = m
		}
		for _, key := range own.keys {
			if before, watched := w.nodeOf[string(key)]; watched && before != m.id {
				w.doubtful = true
			}
			w.nodeOf[string(key)] = m.id
		}
		exchanges = append(exchanges, exchange{member: m, request: newMessage(verbWatch).count(c.DB).list(own.keys)})
	}
	perform(exchanges)
	w.doubtful = w.doubtful || trouble != nil || slices.ContainsFunc(exchanges, func(x exchange) bool { return !x.answer.is(answerOK) })
	if trouble != nil && trouble.final {
		c.Error(trouble.reply)
		return
	}
	c.OK()
}

// Release implements engine.ForeignWatch.
func (w *watches) Release() {
	go func() {
		var exchanges []exchange
		for _, m := range w.byNode {
			exchanges = append(exchanges, exchange{member: m, request: newMessage(verbUnwatch)})
		}
		perform(exchanges)
		for _, m := range w.byNode {
			w.members.put(m)
		}
	}()
}

func (w *watches) member(id string) *member {
	if w == nil {
		return nil
	}
	return w.byNode[id]
}

func (w *watches) allKeys() (keys [][]byte) {
	if w != nil {
		for key := range w.nodeOf {
			keys = append(keys, []byte(key))
		}
	}
	return keys
}

// lost reports whether some key is no longer known to be watched.
func (w *watches) lost() bool {
	if w == nil {
		return false
	}
	for _, m := range w.byNode {
		w.doubtful = w.doubtful || m.broken != nil
	}
	return w.doubtful
}

// watchFailed reports whether a watched key, all of which are locked, may have changed.
func (t *transaction) watchFailed() bool {
	for _, key := range t.watches.allKeys() {
		if m := t.locked[string(key)]; m.id != t.watches.nodeOf[string(key)] || m.grant.WatchFailed {
			return true
		}
	}
	own := t.call.WatchedKeys()
	moved := func(key []byte) bool { return t.locked[string(key)].local == nil }
	if len(own) == 0 {
		return false
	}
	if slices.ContainsFunc(own, moved) || t.call.WatchFailed() {
		return true
	}
	t.locked[string(own[0])].local.holder.StopClock(t.call.Now)
	return false
}
