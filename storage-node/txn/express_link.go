package txn

import (
	"cmp"
	"errors"
	"io"
	"time"

	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/storage-node/cluster"
	"shoal/storage-node/engine"
)

// An expressLink carries one loop's express transactions to one node.
//
// Silence on it proves nothing, for a slow command stops the loop at the other
// end. So the lease is kept by a second connection, on which a goroutine of that
// node sends a pulse each beat, stamped with its clock. The link is given up a
// lease after the last pulse. Each request bears the latest stamp, and is refused
// once that is nearly a lease old, which fences: a request that has been given up
// does not start afterwards.
//
// Its fields belong to the loop.
type expressLink struct {
	netloop.BaseHandler
	*Service
	loop        *netloop.Loop
	id, address string

	conn   *netloop.Conn // nil until it is open
	pulses *link
	parser resp.Parser
	args   [][]byte

	lastID  int64
	pending map[int64]*express

	stamp    int64
	pulsedAt time.Time
	// quiet is for how many pulses received, a count of bytes, has stood still.
	quiet              int
	received, progress int
	// retired says that it takes no more requests, and closed that it has none.
	retired, closed bool
}

// doubtAfter is for how many beats a link may be late and still be given requests.
// The ordinary way locks before it writes, and so is sure of more outcomes.
const doubtAfter = 2

var (
	errSilent      = errors.New("it stopped answering")
	errUnexplained = errors.New("its answer made no sense")
)

// expressLink returns a loop's link to a node. It may not be open yet.
func (s *Service) expressLink(loop *netloop.Loop, node *cluster.Member) *expressLink {
	if s.expressLinks[loop.Index] == nil {
		s.expressLinks[loop.Index] = map[string]*expressLink{}
	}
	l := s.expressLinks[loop.Index][node.ID]
	if l == nil {
		l = &expressLink{Service: s, loop: loop, id: node.ID, address: node.Addr(), pending: map[int64]*express{}}
		l.parser.Limits, s.expressLinks[loop.Index][node.ID] = &messageLimits, l
		go l.maintain()
	}
	return l
}

func (l *expressLink) usable() bool {
	return l.conn != nil && !l.conn.Closed() && !l.retired &&
		time.Since(l.pulsedAt) < doubtAfter*beat && (len(l.pending) == 0 || l.quiet <= doubtAfter)
}

// maintain opens the link and follows its pulses, on a goroutine of its own. If it
// cannot be opened, the ordinary way will tell the clients why.
func (l *expressLink) maintain() {
	pulses := &member{id: l.id, address: l.address}
	err := pulses.dial(l.Service)
	if err == nil {
		defer pulses.close()
		l.pulses = pulses.link // before the loop hears from this goroutine
		err = cmp.Or(l.pulses.send(newMessage(verbPulse)), l.open())
	}
	if err != nil {
		l.loop.After(beat, func() { l.lose(err) }) // which keeps the dials apart
		return
	}
	heardAt := time.Now()
	for {
		var pulse message
		if pulse, err = pulses.link.receive(); err != nil {
			break
		}
		heardAt = time.Now()
		f, at := fields{rest: pulse}, heardAt
		f.bytes()
		if stamp := f.number(); !l.loop.Post(func() { l.notePulse(stamp, at) }) {
			return
		}
	}
	l.loop.Post(l.retire)
	l.loop.After(lease-time.Since(heardAt), func() { l.lose(err) })
}

func (l *expressLink) open() error {
	m := &member{id: l.id, address: l.address}
	if err := m.dial(l.Service, []byte(optionExpress)); err != nil {
		return err
	}
	_ = m.link.conn.SetDeadline(time.Time{}) // on a closed connection, the loop's reads fail too
	return l.loop.Attach(m.link.conn, func(conn *netloop.Conn) netloop.Handler {
		l.conn = conn
		return l
	})
}

// notePulse also closes a link that has long been unused, or has long owed an answer.
func (l *expressLink) notePulse(stamp int64, at time.Time) {
	l.stamp, l.pulsedAt = stamp, at
	progress := l.received
	if l.conn != nil {
		progress += l.conn.Buffered()
	}
	if l.quiet++; progress != l.progress {
		l.quiet, l.progress = 0, progress
	}
	if l.quiet > int(idleTime/beat) {
		l.lose(errSilent)
	}
}

func (l *expressLink) send(x *express) {
	if len(l.pending) == 0 {
		l.quiet = 0
	}
	l.lastID++
	request := newMessage(verbRun).number(l.lastID).number(l.stamp).flag(x.writes)
	for _, s := range x.there.steps {
		request = request.step(s)
	}
	l.write(l.conn, request)
	l.pending[l.lastID], x.end = x, l.conn.Committed()
}

// write sends a message on a connection of a loop.
func (s *Service) write(conn *netloop.Conn, m message) {
	before := conn.Committed()
	conn.Commit(resp.AppendCommand(conn.Buffer(), m...))
	s.sentBytes.Add(int64(conn.Committed() - before))
}

// OnData implements netloop.Handler.
func (l *expressLink) OnData(_ *netloop.Conn, input []byte) (consumed, need int) {
	for consumed < len(input) && !l.closed {
		args, length, err := l.parser.Parse(input[consumed:], l.args)
		if length > 0 {
			err = l.receive(args)
			l.args = forgotten(args)
		}
		if err != nil {
			l.lose(err)
		}
		if consumed += length; length == 0 {
			break
		}
	}
	l.received += consumed
	return consumed, l.parser.Need()
}

// forgotten returns a parser's arguments for reuse, with no hold on the input.
func forgotten(args [][]byte) [][]byte {
	clear(args)
	return args[:0]
}

func (l *expressLink) receive(answer message) error {
	f := fields{rest: answer}
	verb, id := f.bytes(), f.number()
	x := l.pending[id]
	switch {
	case x == nil:
		return errUnexplained
	case string(verb) == answerOK && !x.there.ran && len(f.rest) == 1+len(x.there.steps):
		changed := f.flag()
		x.ranThere(engine.Result{Changed: changed, Replies: engine.CloneArgs(f.rest)})
		return nil
	case string(verb) == answerRefused && !x.there.ran:
		x.giveWay()
	case (string(verb) == noticeSafe || string(verb) == answerLost) && x.there.ran:
		x.settle(&x.there, unsafeUnless(string(verb) == noticeSafe))
	default:
		return errUnexplained
	}
	delete(l.pending, id)
	return nil
}

// OnEOF implements netloop.Handler.
func (l *expressLink) OnEOF(*netloop.Conn) { l.lose(io.EOF) }

// OnClose implements netloop.Handler.
func (l *expressLink) OnClose(_ *netloop.Conn, err error) { l.lose(cmp.Or(err, io.EOF)) }

// retire makes room for a new link. What is under way on this one may still end well.
func (l *expressLink) retire() {
	if !l.retired {
		l.retired = true
		delete(l.expressLinks[l.loop.Index], l.id)
	}
}

func (l *expressLink) lose(reason error) {
	if l.retire(); l.closed {
		return
	}
	if l.closed = true; l.conn != nil {
		l.conn.Close()
	}
	if l.pulses != nil {
		go l.pulses.close() // which may wait, with TLS
	}
	for _, x := range l.pending {
		x.lost(reason, x.end <= l.conn.Sent())
	}
	l.pending = nil
}
