package txn

import (
	"errors"
	"slices"
	"time"
)

// stopPatience is how long the key that one vigil has locked waits for the other vigils to stop.
const stopPatience = time.Second

var errLate = errors.New("a node was late in ending a wait")

// A stopping is a member whose answer to STOP is to come.
type stopping struct {
	exchange
	answered chan struct{}
}

// await waits until a vigil ends, a link fails or the command's wait is over.
// It then stops every vigil, and returns the keys that they have locked.
func (t *transaction) await(ready chan struct{}) (taken map[string]*member) {
	var waiting []*stopping
	for _, m := range t.members {
		if m.ready == nil {
			continue
		}
		s := &stopping{exchange{member: m}, make(chan struct{})}
		if waiting = append(waiting, s); m.link != nil {
			go func() {
				s.answer, m.broken = m.receive()
				close(s.answered)
				signal(ready)
			}()
		}
	}
	var timeout <-chan time.Time
	if expires := t.blocking.expires; !expires.IsZero() {
		timeout = time.After(time.Until(expires))
	}
	select {
	case <-ready:
	case <-timeout:
	case <-t.blocking.ctx.Done():
	}
	stopAll(waiting)
	taken = map[string]*member{}
	for _, s := range waiting {
		f, _ := t.read(s.exchange)
		for _, key := range f.list() {
			taken[string(key)], s.member.holding = s.member, true
		}
	}
	return taken
}

// stopAll ends the vigils. It gives up a member that is late, as one with a long
// script is. If that is this node, it gives up all the others, to free their keys.
func stopAll(waiting []*stopping) {
	for _, s := range waiting {
		if m := s.member; m.local != nil {
			go func() {
				s.answer = m.local.handle(newMessage(verbStop))
				close(s.answered)
			}()
		} else if m.link.send(newMessage(verbStop)) != nil {
			m.link.close()
		}
	}
	timer := time.NewTimer(stopPatience)
	defer timer.Stop()
	for _, s := range waiting {
		select {
		case <-s.answered:
		case <-timer.C:
			giveUpLate(waiting)
			return
		}
	}
}

func giveUpLate(waiting []*stopping) {
	all := slices.ContainsFunc(waiting, func(s *stopping) bool { return s.member.local != nil && s.late() })
	for _, s := range waiting {
		if m := s.member; m.link != nil && (all || s.late()) {
			m.link.close()
			<-s.answered
			s.answer, m.broken = nil, errLate
		}
	}
	for _, s := range waiting {
		<-s.answered
	}
}

func (s *stopping) late() bool {
	select {
	case <-s.answered:
		return false
	default:
		return true
	}
}
