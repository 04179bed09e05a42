package txn

import (
	"strconv"

	"shoal/internal/resp"
)

// A coordinator opens a link on a participant's client port, with
//
//	SHOAL PARTICIPATE version node-id
//
// After +OK, each side sends arrays of strings. Every request gets one answer.
// A list is a count and then so many items, and a step is: db protocol scripted part list(argument).
//
//	LOCK whole writes urgent patience-ms list(key)  OK write-refusal out-of-memory watch-failed slots
//	RUN last step...                                OK changed reply...
//	UNLOCK                                          OK
//	WATCH db list(key)                              OK
//	UNWATCH                                         OK
//	MEASURE (db key)...                             OK (length size)...
//	EXPORT db narrowed basis list(key)              OK (expiry payload)...
//	COMPUTE step keeps list(key) value...           OK reply list(missed) (value list(class event))...
//	STORE value list(class event)                   OK
//	AWAIT db kind grouped group list(key) list(id)  OK, and READY unasked once a key is locked
//	STOP                                            OK list(key)
//
// A value is: db key expiry payload, where an empty payload stands for no key.
// The other answers are REFUSED reason (nothing was done), HELD key (a wait for
// a lock ran out) and LOST reason (writes may have been made). ALIVE, in either
// direction, renews the lease.
//
// A request PULSE makes the link carry nothing more but PULSE stamp, each beat.
// With EXPRESS after the node's ID, the link is for one request alone, of which
// many may be under way:
//
//	RUN id stamp writes step...  REFUSED id, or OK id changed reply... and later SAFE id or LOST id
//
// Any change to all this needs a new version. Nodes refuse each other's links
// unless their versions are the same.
const protocolVersion = "1"

const (
	verbLock    = "LOCK"
	verbRun     = "RUN"
	verbUnlock  = "UNLOCK"
	verbWatch   = "WATCH"
	verbUnwatch = "UNWATCH"
	verbMeasure = "MEASURE"
	verbExport  = "EXPORT"
	verbCompute = "COMPUTE"
	verbStore   = "STORE"
	verbAwait   = "AWAIT"
	verbStop    = "STOP"
	verbPulse   = "PULSE"

	optionExpress = "EXPRESS"

	answerOK      = "OK"
	answerRefused = "REFUSED"
	answerHeld    = "HELD"
	answerLost    = "LOST"

	noticeAlive = "ALIVE"
	noticeReady = "READY"
	noticeSafe  = "SAFE"
)

// A message is a request, an answer or a notice.
type message [][]byte

func newMessage(verb string) message { return append(make(message, 0, 16), []byte(verb)) }

func (m message) is(verb string) bool { return len(m) > 0 && string(m[0]) == verb }

func (m message) text(text string) message { return append(m, []byte(text)) }

func (m message) bytes(items ...[]byte) message { return append(m, items...) }

func (m message) number(n int64) message { return append(m, strconv.AppendInt(nil, n, 10)) }

func (m message) count(n int) message { return m.number(int64(n)) }

var flagWords = [2][]byte{{'0'}, {'1'}}

func (m message) flag(set bool) message {
	if set {
		return append(m, flagWords[1])
	}
	return append(m, flagWords[0])
}

func (m message) list(items [][]byte) message { return append(m.count(len(items)), items...) }

func (m message) step(s step) message {
	return m.count(s.DB).count(s.Protocol).flag(s.Scripted).flag(s.Part).list(s.Args)
}

// A value is a key as it travels.
type value struct {
	db      int
	key     []byte
	expiry  int64
	payload []byte
}

func (m message) value(v value) message {
	return m.count(v.db).bytes(v.key).number(v.expiry).bytes(v.payload)
}

// fields reads a message. Once that has proved malformed, it yields only zeros.
type fields struct {
	rest      message
	malformed bool
	// databases bounds the numbers that db accepts.
	databases int
}

func (f *fields) more() bool { return len(f.rest) > 0 }

func (f *fields) require(valid bool) {
	if !valid {
		f.rest, f.malformed = nil, true
	}
}

func (f *fields) bytes() (item []byte) {
	if f.require(f.more()); f.more() {
		item, f.rest = f.rest[0], f.rest[1:]
	}
	return item
}

func (f *fields) number() int64 {
	n, ok := resp.ParseInt(f.bytes())
	f.require(ok)
	return n
}

// below reads a number from 0 to limit-1.
func (f *fields) below(limit int) int {
	n := f.number()
	if f.require(n >= 0 && n < int64(limit)); f.malformed {
		return 0
	}
	return int(n)
}

func (f *fields) flag() bool { return f.below(2) == 1 }

func (f *fields) db() int { return f.below(f.databases) }

func (f *fields) list() (items [][]byte) {
	count := f.below(len(f.rest))
	items, f.rest = f.rest[:count:count], f.rest[count:]
	return items
}

func (f *fields) step() step {
	return step{DB: f.db(), Protocol: f.below(4), Scripted: f.flag(), Part: f.flag(), Args: f.list()}
}

// steps reads the rest of the message.
func (f *fields) steps() (steps []step) {
	for f.more() {
		steps = append(steps, f.step())
	}
	return steps
}

func (f *fields) value() value { return value{f.db(), f.bytes(), f.number(), f.bytes()} }
