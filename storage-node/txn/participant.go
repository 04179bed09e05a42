package txn

import (
	"errors"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/commands"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

type step = engine.Step

// A participant carries out one coordinator's requests on this node.
type participant struct {
	*Service
	holder *engine.Holder
	// open says that it may hold locks or keep a vigil.
	open bool
	// notify tells the coordinator that a vigil has ended. It must not block.
	notify func()
}

const errMalformed engine.Refusal = "it did not understand the request"

func (s *Service) participate(c *engine.Call) {
	switch client := c.Client; {
	case string(c.Args[2]) != protocolVersion:
		c.Error("ERR This node speaks version " + protocolVersion + " of the transaction protocol")
	case string(c.Args[3]) != s.cluster.ID():
		c.Error("ERR This node has another ID")
	case len(c.Args) == 5 && strings.EqualFold(string(c.Args[4]), optionExpress):
		c.OK()
		c.Divert(&expressParticipant{Service: s, holder: s.engine.NewHolder(client), parser: resp.Parser{Limits: &messageLimits}})
	case len(c.Args) > 4:
		c.Error("ERR syntax error")
	default:
		c.TakeOver(func(conn net.Conn, err error) {
			if err == nil {
				client.KeepOpen()
				s.serve(client, conn)
			}
		})
	}
}

// serve answers a link until it fails, and then releases all that it had.
func (s *Service) serve(client *engine.Client, conn net.Conn) {
	l := newLink(conn, &s.sentBytes)
	p := &participant{Service: s, holder: s.engine.NewHolder(client)}
	p.notify = func() { go l.send(newMessage(noticeReady)) } //nolint:errcheck // The next read fails too.
	_, err := conn.Write([]byte("+OK\r\n"))
	for err == nil {
		var request message
		l.patient = !p.open
		switch request, err = l.receive(); {
		case err != nil:
		case l.hasLapsed():
			err = errLapsed // what a step took would reach nobody
		case request.is(verbPulse) && !p.open:
			err = s.sendPulses(l)
		default:
			l.keepAlive(true)
			err = l.send(p.handle(request))
			l.keepAlive(p.open)
		}
	}
	l.close()
	if p.open && errors.Is(err, os.ErrDeadlineExceeded) {
		s.expiredLeases.Add(1)
		slog.Warn("released the keys of a transaction whose coordinator has gone silent", "coordinator", client.Address())
	}
	p.holder.Unlock()
	p.holder.Unwatch()
}

var requestHandlers = map[string]func(*participant, *fields, message) (message, error){
	verbLock: (*participant).lock, verbRun: (*participant).run, verbUnlock: (*participant).unlock,
	verbWatch: (*participant).watch, verbUnwatch: (*participant).unwatch,
	verbMeasure: (*participant).measure, verbExport: (*participant).export,
	verbCompute: (*participant).compute, verbStore: (*participant).store,
	verbAwait: (*participant).await, verbStop: (*participant).stop,
}

func (p *participant) handle(request message) message {
	f := &fields{rest: request, databases: p.engine.Databases()}
	answer, err := message(nil), error(errMalformed)
	if handler := requestHandlers[string(f.bytes())]; handler != nil {
		answer, err = handler(p, f, newMessage(answerOK))
	}
	if err == nil {
		return answer
	}
	if key, held := errors.AsType[engine.LockTimeout](err); held {
		return newMessage(answerHeld).bytes(key)
	}
	if _, refused := errors.AsType[engine.Refusal](err); refused {
		return newMessage(answerRefused).text(err.Error())
	}
	return newMessage(answerLost).text(err.Error())
}

func (p *participant) lock(f *fields, answer message) (message, error) {
	request := engine.LockRequest{
		Whole: f.flag(), Writes: f.flag(), Urgent: f.flag(),
		Patience: time.Duration(f.below(int(engine.LockPatience.Milliseconds())+1)) * time.Millisecond, Keys: f.list(),
	}
	if f.require(request.Whole || len(request.Keys) > 0); f.malformed {
		return nil, errMalformed
	}
	slots := 0
	request.Check = func() error {
		if request.Whole {
			slots = p.cluster.View().Slots.Len()
		}
		return p.checkSettled(request.Keys, request.Whole)
	}
	p.open = true
	grant, err := p.holder.Lock(request)
	return answer.text(grant.WriteRefusal).flag(grant.OutOfMemory).flag(grant.WatchFailed).count(slots), err
}

// checkSettled refuses keys, or the whole node, while their slots migrate key by
// key. Such a key changes nodes when it is deleted and made anew.
func (s *Service) checkSettled(keys [][]byte, whole bool) error {
	migrating := s.cluster.View().Migrating
	if len(migrating) > 0 && (whole || slices.ContainsFunc(keys, func(key []byte) bool { return migrating[slot.Of(key)] != nil })) {
		return engine.Refusal("it is migrating a slot key by key")
	}
	return nil
}

func (p *participant) run(f *fields, answer message) (message, error) {
	last, steps := f.flag(), f.steps()
	if f.malformed {
		return nil, errMalformed
	}
	plan, err := p.holder.Plan(steps)
	if err != nil {
		return nil, err
	}
	result, err := p.holder.Run(plan, last)
	p.open = p.open && (!last || err != nil)
	return answer.flag(result.Changed).bytes(result.Replies...), err
}

func (p *participant) unlock(_ *fields, answer message) (message, error) {
	p.holder.Unlock()
	p.open = false
	return answer, nil
}

func (p *participant) watch(f *fields, answer message) (message, error) {
	db, keys := f.db(), f.list()
	if f.malformed {
		return nil, errMalformed
	}
	return answer, p.holder.Watch(db, keys)
}

func (p *participant) unwatch(_ *fields, answer message) (message, error) {
	p.holder.Unwatch()
	return answer, nil
}

func (p *participant) await(f *fields, answer message) (message, error) {
	db, kind, grouped, group := f.db(), datatype.Kind(f.below(int(datatype.KindStream)+1)), f.flag(), f.bytes()
	keys, ids := f.list(), f.list()
	if f.require(len(keys) > 0 && len(ids) == len(keys)); f.malformed {
		return nil, errMalformed
	}
	after := map[string][]byte{}
	for i := len(keys) - 1; i >= 0; i-- {
		after[string(keys[i])] = ids[i]
	}
	p.open = true
	p.holder.Await(engine.Vigil{DB: db, Keys: keys, Wake: p.notify, Ready: func(key string, entry *store.Entry) bool {
		switch {
		case grouped:
			return commands.ReadyForGroup(entry, group)
		case kind == datatype.KindStream:
			return commands.ReadyAfter(entry, after[key])
		}
		return entry != nil && entry.Kind() == kind
	}})
	return answer, nil
}

func (p *participant) stop(_ *fields, answer message) (message, error) {
	if key, taken := p.holder.StopWaiting(); taken {
		return answer.count(1).bytes(key), nil
	}
	return answer.count(0), nil
}
