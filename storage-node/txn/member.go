package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"shoal/internal/resp"
	"shoal/storage-node/cluster"
	"shoal/storage-node/engine"
	"shoal/storage-node/transport"
)

const (
	dialTimeout = 2 * time.Second
	// At most maxIdle links to each node are kept, each for idleTime.
	maxIdle  = 256
	idleTime = time.Minute
)

// A member is a participant as its coordinator sees it: this node, which is
// called directly, or another at the end of a link.
type member struct {
	id, address string
	local       *participant
	link        *link
	idleSince   time.Time
	// broken is why the member is of no further use.
	broken error

	// engaged says that it has been asked to lock, and holding that it has done so.
	engaged, holding bool
	grant            engine.Grant
	slots            int
	// ready hears of the end of a vigil.
	ready chan<- struct{}
}

// An exchange is a request to a member, and what came of it.
type exchange struct {
	member          *member
	request, answer message
}

// perform sends every request before it awaits any answer. A broken link answers LOST.
func perform(exchanges []exchange) {
	for _, x := range exchanges {
		if m := x.member; m.local == nil && m.broken == nil {
			m.broken = m.link.send(x.request)
		}
	}
	for i, x := range exchanges {
		if x.member.local != nil {
			exchanges[i].answer = x.member.local.handle(x.request)
		}
	}
	for i, x := range exchanges {
		m := x.member
		if m.local == nil && m.broken == nil {
			exchanges[i].answer, m.broken = m.receive()
		}
		if m.broken != nil {
			m.link.close()
			exchanges[i].answer = newMessage(answerLost).text(m.broken.Error())
		}
	}
}

// receive returns the next answer on the link.
func (m *member) receive() (message, error) {
	for {
		answer, err := m.link.receive()
		if err != nil || !answer.is(noticeReady) {
			return answer, err
		}
		signal(m.ready)
	}
}

func signal(listener chan<- struct{}) {
	select {
	case listener <- struct{}{}:
	default:
	}
}

// A pool keeps idle members, by node ID, the most recently used last.
type pool struct {
	mutex sync.Mutex
	idle  map[string][]*member
}

func (p *pool) take(id string) (m *member) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if idle := p.idle[id]; len(idle) > 0 {
		m = idle[len(idle)-1] // before Delete clears it
		p.idle[id] = slices.Delete(idle, len(idle)-1, len(idle))
	}
	return m
}

// put takes back a member that holds and watches nothing.
func (p *pool) put(m *member) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.idle == nil {
		p.idle = map[string][]*member{}
	}
	switch m.idleSince = time.Now(); {
	case m.broken != nil: // the others to that node are most likely broken too
		for _, other := range p.idle[m.id] {
			other.close()
		}
		delete(p.idle, m.id)
		m.close()
	case len(p.idle[m.id]) < maxIdle:
		p.idle[m.id] = append(p.idle[m.id], m)
	default:
		m.close()
	}
}

func (p *pool) closeIdle(after time.Duration) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for id, idle := range p.idle {
		for len(idle) > 0 && time.Since(idle[0].idleSince) >= after {
			idle[0].close()
			idle = slices.Delete(idle, 0, 1)
		}
		if p.idle[id] = idle; len(idle) == 0 {
			delete(p.idle, id)
		}
	}
}

func (m *member) close() {
	if m.link != nil {
		m.link.close()
	}
}

// reach returns a member for a node.
func (s *Service) reach(node *cluster.Member) (*member, *setback) {
	if node.ID == s.cluster.ID() {
		return s.ownMember(), nil
	}
	if m := s.members.take(node.ID); m != nil {
		return m, nil
	}
	m := &member{id: node.ID, address: node.Addr()}
	err := m.dial(s)
	refusal, _ := errors.AsType[resp.Error](err)
	switch code := refusal.Code(); {
	case err == nil:
		return m, nil
	case strings.HasPrefix(string(refusal), "ERR unknown command"):
		return nil, &setback{final: true, reply: "CROSSSLOT Keys in request don't hash to the same slot, and node " + m.address +
			" is not a Shoal node; give keys that are used together the same hash tag, as in {user1}:a and {user1}:b"}
	case code == "NOAUTH" || code == "NOPERM" || strings.Contains(string(refusal), "unauthenticated"):
		return nil, &setback{final: true, reply: fmt.Sprintf("ERR The command was not run: node %s does not let node %s in; "+
			"set masteruser and masterauth there", m.address, s.cluster.View().Myself.Addr())}
	}
	return nil, unavailable("node %s cannot be reached (%v)", m.address, err)
}

// ownMember returns a member for this node.
func (s *Service) ownMember() *member {
	if m := s.members.take(s.cluster.ID()); m != nil {
		return m
	}
	return s.localMember(s.engine.NewHolder(nil))
}

func (s *Service) localMember(holder *engine.Holder) *member {
	self := s.cluster.View().Myself
	m := &member{id: self.ID, address: self.Addr()}
	m.local = &participant{Service: s, holder: holder, notify: func() { signal(m.ready) }}
	return m
}

// dial opens the link, logging in as a replica would to its master.
func (m *member) dial(s *Service, options ...[]byte) error {
	settings := s.engine.Config.Get()
	conn, err := transport.DialNode(context.Background(), settings, m.address, dialTimeout)
	if err != nil {
		return err
	}
	m.link = newLink(conn, &s.sentBytes)
	ask := func(request message) error {
		if err := m.link.send(request); err != nil {
			return err
		}
		reply, err := m.link.reader.ReadValue()
		return cmp.Or(err, reply.Err())
	}
	if password := cmp.Or(settings.MasterAuth, settings.RequirePass); password != "" {
		err = ask(newMessage("AUTH").text(cmp.Or(settings.MasterUser, "default")).text(password))
	}
	if _, refused := errors.AsType[resp.Error](err); err == nil || refused { // the node may want no password
		err = ask(newMessage("SHOAL").text("PARTICIPATE").text(protocolVersion).text(m.id).bytes(options...))
	}
	if err != nil {
		m.link.close()
	}
	return err
}
