package txn

import (
	"cmp"
	"errors"
	"os"
	"time"

	"shoal/internal/netloop"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// An expressParticipant answers an express link, on a loop. It never waits, and
// holds nothing from one request to the next.
type expressParticipant struct {
	netloop.BaseHandler
	*Service
	holder *engine.Holder
	parser resp.Parser
	args   [][]byte
}

// maxExpressRequest leaves room for the framing of maxExpressBytes.
const maxExpressRequest = 16 * maxExpressBytes

const errGivenUp engine.Refusal = "the coordinator may have given the request up"

// OnData implements netloop.Handler.
func (p *expressParticipant) OnData(conn *netloop.Conn, input []byte) (consumed, need int) {
	for consumed < len(input) && !conn.Closed() {
		args, length, err := p.parser.Parse(input[consumed:], p.args)
		if err != nil || length == 0 && len(input)-consumed > maxExpressRequest || length > 0 && !p.handle(conn, args) {
			conn.CloseAfterFlush()
		}
		if consumed += length; length == 0 {
			break
		}
		p.args = forgotten(args)
	}
	if conn.Unsent() > maxExpressRequest {
		conn.PauseReads()
		conn.NotifyDrain()
	}
	return consumed, 0
}

// OnDrain implements netloop.Handler.
func (p *expressParticipant) OnDrain(conn *netloop.Conn) { conn.ResumeReads() }

// handle answers a request, unless that is malformed.
func (p *expressParticipant) handle(conn *netloop.Conn, request message) (understood bool) {
	f := fields{rest: request, databases: p.engine.Databases()}
	f.require(string(f.bytes()) == verbRun)
	id, stamp, writes, steps := f.number(), f.number(), f.flag(), f.steps()
	if f.malformed || len(steps) == 0 {
		return false
	}
	p.writing.Add(1) // so that a shutdown lets the answers out
	result, err := p.runAtOnce(conn, stamp, writes, steps)
	if err != nil {
		p.write(conn, newMessage(answerRefused).number(id))
		p.writing.Add(-1)
		return true
	}
	p.write(conn, newMessage(answerOK).number(id).flag(result.Changed).bytes(result.Replies...))
	p.engine.WhenSafe(conn.Loop(), result, func(safe bool) {
		notice := answerLost
		if safe {
			notice = noticeSafe
		}
		p.write(conn, newMessage(notice).number(id))
		p.writing.Add(-1)
	})
	return true
}

func (p *expressParticipant) runAtOnce(conn *netloop.Conn, stamp int64, writes bool, steps []step) (engine.Result, error) {
	plan, err := p.holder.Plan(steps)
	if err != nil || len(plan.Keys) == 0 {
		return engine.Result{}, errMalformed
	}
	return p.holder.TryAtOnce(engine.LockRequest{Keys: plan.Keys, Writes: writes, Check: func() error {
		if conn.HungUp() || stamp <= p.now()-(lease-beat).Milliseconds() {
			return errGivenUp
		}
		return p.checkSettled(plan.Keys, false)
	}}, plan)
}

// now returns the stamp for a pulse.
func (s *Service) now() int64 { return time.Since(s.epoch).Milliseconds() }

// sendPulses keeps the lease of an express link, and returns why it has stopped.
func (s *Service) sendPulses(l *link) error {
	for {
		if err := l.send(newMessage(verbPulse).number(s.now())); err != nil {
			return err
		}
		_ = l.conn.SetReadDeadline(time.Now().Add(beat)) // on a closed connection, Read fails too
		if _, err := l.conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			return cmp.Or(err, error(errMalformed))
		}
	}
}
