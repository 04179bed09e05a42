package txn

import (
	"bytes"
	"slices"
	"strings"

	"shoal/internal/command"
	"shoal/internal/rdb"
	"shoal/internal/resp"
)

// Any other command is run by its real handler, so that its reply, errors and
// events are right by construction. That happens in a scratch keyspace on the
// node that has most of the input, to which the other sources are shipped. The
// keys that it changed are then stored at their owners, deletions last.

// A source with more than narrowFrom members is cut down, before it is shipped,
// to those that can matter to an intersection or a difference.
const narrowFrom = 1024

// An operand is one of a command's keys.
type operand struct {
	value
	member *member
	// source is false for a destination, of which it matters only whether it exists.
	source       bool
	length, size int
}

func (o *operand) exists() bool { return o.size > 0 }

// placeholder stands in for the value of a destination.
var placeholder = rdb.AppendDump(nil, rdb.TypeString, false, func(e *rdb.Encoder) { e.String(nil) })

func (t *transaction) compute(op *operation) []byte {
	patterns := op.spec.UsesPatterns(op.Args)
	if patterns {
		if reply := t.rehearse(op); isError(reply) {
			return reply
		}
	}
	operands, known := t.operandsOf(op, patterns)
	t.measure(operands)
	host := heaviest(operands)
	t.fetch(op, operands, host)
	for {
		answers := t.exchange(false, exchange{member: host, request: computeRequest(op, operands, host)})
		if answers == nil {
			return abandoned
		}
		reply, missed := t.reply(answers[0]), answers[0].list()

		// SORT's patterns name keys that only running it reveals.
		missed = slices.DeleteFunc(missed, func(key []byte) bool {
			seen := known[string(key)]
			known[string(key)] = true
			return seen
		})
		var more []*operand
		if len(missed) > 0 {
			if refusal := t.need(missed); refusal != "" {
				return resp.AppendError(nil, refusal)
			}
			for _, key := range missed {
				more = append(more, &operand{value: value{db: op.DB, key: key}, member: t.locked[string(key)], source: true})
			}
			t.measure(more)
		}
		if !slices.ContainsFunc(more, (*operand).exists) {
			t.storeChanges(answers[0])
			return reply
		}
		t.fetch(op, more, host)
		operands = append(operands, more...)
	}
}

// operandsOf lists an operation's keys, each once.
func (t *transaction) operandsOf(op *operation, allSources bool) (operands []*operand, known map[string]bool) {
	known = map[string]bool{}
	for _, sources := range []bool{true, false} {
		for _, position := range op.positions {
			key := op.Args[position]
			if source := allSources || op.spec.KeyFlagsAt(op.Args, position)&command.Access != 0; source != sources || known[string(key)] {
				continue
			}
			o := &operand{value: value{db: op.DB, key: key}, member: t.locked[string(key)], source: sources}
			if op.spec.Name == "copy" && !sources {
				o.db = t.copyDatabase(op)
			}
			operands, known[string(key)] = append(operands, o), true
		}
	}
	return operands, known
}

// copyDatabase returns the database of COPY's destination. Bad options are for its handler to refuse.
func (t *transaction) copyDatabase(op *operation) int {
	db := op.DB
	for i := 4; i < len(op.Args); i++ {
		number, ok := resp.ParseInt(op.Args[i])
		if bytes.EqualFold(op.Args[i-1], []byte("db")) && ok && number >= 0 && number < int64(t.engine.Databases()) {
			db = int(number)
		}
	}
	return db
}

// askOwners makes one request of each member that has some of the operands, and
// passes each operand the answer, from which it reads its own fields.
func (t *transaction) askOwners(operands []*operand, request func(own []*operand) message, read func(*operand, *fields)) {
	var exchanges []exchange
	var groups [][]*operand
	for _, m := range t.members {
		own := slices.DeleteFunc(slices.Clone(operands), func(o *operand) bool { return o.member != m })
		if len(own) > 0 {
			exchanges, groups = append(exchanges, exchange{member: m, request: request(own)}), append(groups, own)
		}
	}
	for i, answer := range t.exchange(false, exchanges...) {
		for _, o := range groups[i] {
			read(o, answer)
		}
	}
}

func (t *transaction) measure(operands []*operand) {
	t.askOwners(operands, func(own []*operand) message {
		request := newMessage(verbMeasure)
		for _, o := range own {
			request = request.count(o.db).bytes(o.key)
		}
		return request
	}, func(o *operand, f *fields) { o.length, o.size = int(f.number()), int(f.number()) })
}

// heaviest returns the member that has most bytes of the sources.
func heaviest(operands []*operand) *member {
	best, sizes := operands[0].member, map[*member]int{}
	for _, o := range operands {
		if o.source {
			sizes[o.member] += o.size
		}
		if sizes[o.member] > sizes[best] {
			best = o.member
		}
	}
	return best
}

// basisOf returns the source outside which no member can be in the result, if there is one.
func basisOf(op *operation, operands []*operand) (basis *operand) {
	switch name := op.spec.Name[1:]; {
	case strings.HasPrefix(name, "diff"):
		return operands[0]
	case strings.HasPrefix(name, "inter"):
		for _, o := range operands {
			if o.source && (basis == nil || o.length < basis.length) {
				basis = o
			}
		}
	}
	return basis
}

// fetch gets the payloads of the sources that are not on host.
func (t *transaction) fetch(op *operation, operands []*operand, host *member) {
	basis := basisOf(op, operands)
	var whole, narrowed []*operand
	for _, o := range operands {
		switch {
		case !o.source || !o.exists() || o.member == host:
		case basis != nil && o.length > max(narrowFrom, 4*basis.length):
			narrowed = append(narrowed, o)
		default:
			whole = append(whole, o)
		}
	}
	if len(narrowed) > 0 && basis.member == host {
		whole = append(whole, basis)
	}
	t.export(op.DB, whole, false, nil)
	if len(narrowed) > 0 {
		t.export(op.DB, narrowed, true, basis.payload)
	}
}

func (t *transaction) export(db int, operands []*operand, narrowed bool, basis []byte) {
	t.askOwners(operands, func(own []*operand) message {
		request := newMessage(verbExport).count(db).flag(narrowed).bytes(basis).count(len(own))
		for _, o := range own {
			request = request.bytes(o.key)
		}
		return request
	}, func(o *operand, f *fields) { o.expiry, o.payload = f.number(), f.bytes() })
}

func computeRequest(op *operation, operands []*operand, host *member) message {
	var resident [][]byte
	var shipped message
	for _, o := range operands {
		switch {
		case !o.exists():
		case !o.source:
			shipped = shipped.value(value{db: o.db, key: o.key, payload: placeholder})
		case o.member == host:
			resident = append(resident, o.key)
		default:
			shipped = shipped.value(o.value)
		}
	}
	return newMessage(verbCompute).step(op.step).flag(true).list(resident).bytes(shipped...)
}

// storeChanges writes the keys that are listed in the rest of COMPUTE's answer.
func (t *transaction) storeChanges(f *fields) {
	var writes, deletions []exchange
	for f.more() {
		changed := f.value()
		x := exchange{member: t.locked[string(changed.key)], request: newMessage(verbStore).value(changed).list(f.list())}
		if f.malformed || x.member == nil {
			t.fail(unavailable("a node's answer made no sense"))
		}
		if len(changed.payload) > 0 {
			writes = append(writes, x)
		} else {
			deletions = append(deletions, x)
		}
	}
	for _, x := range append(writes, deletions...) {
		t.wrote = t.exchange(true, x) != nil || t.wrote
	}
}
