package txn

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/store"
)

// The commands that can be split into commands on one node each, and so ship no
// value. A move adds to its destination, and hears that this is safe, before it
// takes from its source.

// span runs an operation that needs several nodes, and returns its reply.
func (t *transaction) span(op *operation) []byte {
	switch name := op.spec.Name; {
	case op.spec.OnWholeKeyspace():
		return t.onEveryNode(op)
	case op.spec.Route == command.SplitByKey:
		return t.byKey(op, op.spec, op.Args)
	case name == "msetnx":
		return t.setIfAbsent(op)
	case name == "smove":
		return t.moveMember(op)
	case movesElement(op.spec):
		return t.moveElement(op)
	case readsStreams(op.spec):
		return t.readStreams(op, op.positions)
	case op.spec.Is(command.Blocking) || name == "lmpop" || name == "zmpop":
		return t.popFirst(op, op.positions)
	case computable(op.spec):
		return t.compute(op)
	}
	return resp.AppendError(nil, "CROSSSLOT Keys in request don't hash to the same slot")
}

func movesElement(spec *command.Spec) bool {
	return spec.Name == "lmove" || spec.Name == "blmove" || spec.Name == "rpoplpush" || spec.Name == "brpoplpush"
}

func readsStreams(spec *command.Spec) bool { return spec.Name == "xread" || spec.Name == "xreadgroup" }

// merge makes one reply of several nodes', unless one is an error.
func merge(how command.Merge, replies [][]byte) []byte {
	if at := slices.IndexFunc(replies, isError); at >= 0 {
		return replies[at]
	}
	var sum int64
	var elements []byte
	for _, reply := range replies {
		_, number, header := resp.Header(reply)
		sum, elements = sum+number, append(elements, reply[header:]...)
	}
	switch how {
	case command.MergeSum:
		return resp.AppendInt(nil, sum)
	case command.MergeConcatenate, command.MergeKeyOrder:
		return append(resp.AppendArray(nil, int(sum)), elements...)
	}
	return replies[0]
}

// byKey runs MGET, MSET, DEL or one of their kind, a key at a time.
func (t *transaction) byKey(op *operation, spec *command.Spec, args [][]byte) []byte {
	width := max(spec.KeySpecs[0].Step, 1)
	if (len(args)-1)%width != 0 {
		return resp.AppendError(nil, op.spec.ArityError())
	}
	var pieces []placed
	for own := range slices.Chunk(args[1:], width) {
		pieces = append(pieces, t.partOn(op, spec.Name, own[0], own[1:]...))
	}
	return merge(spec.Merge, t.runAll(false, pieces...))
}

var (
	existsSpec = command.MustByName("exists")
	msetSpec   = command.MustByName("mset")
)

func (t *transaction) setIfAbsent(op *operation) []byte {
	if len(op.Args)%2 == 0 {
		return resp.AppendError(nil, op.spec.ArityError())
	}
	if found := t.byKey(op, existsSpec, append([][]byte{nil}, op.keys()...)); isError(found) {
		return found
	} else if integer(found) > 0 {
		return resp.AppendInt(nil, 0)
	}
	if reply := t.byKey(op, msetSpec, op.Args); isError(reply) {
		return reply
	}
	return resp.AppendInt(nil, 1)
}

func (t *transaction) moveMember(op *operation) []byte {
	source, destination, member := op.Args[1], op.Args[2], op.Args[3]
	replies := t.runAll(false, t.partOn(op, "SCARD", source), t.partOn(op, "SCARD", destination), t.partOn(op, "SISMEMBER", source, member))
	for i, reply := range replies {
		if isError(reply) || i != 1 && integer(reply) == 0 {
			return reply
		}
	}
	if reply := t.run(t.partOn(op, "SADD", destination, member)); isError(reply) {
		return reply
	}
	return t.run(t.partOn(op, "SREM", source, member))
}

func (t *transaction) moveElement(op *operation) []byte {
	if reply := t.rehearse(op); isError(reply) {
		return reply
	}
	index, pop, push := "-1", "RPOP", "LPUSH"
	if strings.HasSuffix(op.spec.Name, "lmove") {
		if bytes.EqualFold(op.Args[3], []byte("left")) {
			index, pop = "0", "LPOP"
		}
		if bytes.EqualFold(op.Args[4], []byte("right")) {
			push = "RPUSH"
		}
	}
	found := t.run(t.partOn(op, "LINDEX", op.Args[1], []byte(index)))
	if isError(found) || isNull(found) {
		return found
	}
	_, _, header := resp.Header(found)
	if reply := t.run(t.partOn(op, push, op.Args[2], found[header:len(found)-len("\r\n")])); isError(reply) {
		return reply
	}
	return t.run(t.partOn(op, pop, op.Args[1]))
}

// popFirst runs a pop on the keys at positions, one by one, until one has something.
func (t *transaction) popFirst(op *operation, positions []int) (reply []byte) {
	before, after := slices.Clone(op.Args[:op.positions[0]]), op.Args[op.positions[len(op.positions)-1]+1:]
	if op.spec.KeySpecs[0].Counted {
		before[len(before)-1] = []byte("1")
	}
	for _, at := range positions {
		if t.blocking.over() { // the last key's node may have been slow
			w := op.writer()
			w.NullArray()
			return w.Buf
		}
		reply = t.run(op.part(t.locked[string(op.Args[at])], slices.Concat(before, op.Args[at:at+1], after)...))
		if !isNull(reply) {
			break
		}
	}
	return reply
}

// readStreams runs XREAD or XREADGROUP on the streams at positions.
func (t *transaction) readStreams(op *operation, positions []int) []byte {
	pieces := make([]placed, len(positions))
	for i, at := range positions {
		key, id := op.Args[at], op.Args[at+len(op.positions)]
		pieces[i] = op.part(t.locked[string(key)], append(slices.Clone(op.Args[:op.positions[0]]), key, id)...)
	}
	// A group must be given nothing if any of the streams would make it an error.
	for i := 0; i < len(pieces) && len(pieces) > 1 && pieces[i].writes; i++ {
		request := newMessage(verbCompute).step(pieces[i].step).flag(false).list(op.Args[positions[i]:][:1])
		answers := t.exchange(false, exchange{member: pieces[i].member, request: request})
		if answers == nil {
			return abandoned
		}
		if reply := t.reply(answers[0]); isError(reply) {
			return reply
		}
	}
	w, served := op.writer(), 0
	for _, reply := range t.runAll(false, pieces...) {
		if isError(reply) {
			return reply
		}
		if _, _, header := resp.Header(reply); !isNull(reply) {
			w.Raw(reply[header:])
			served++
		}
	}
	switch {
	case served == 0:
		w.NullArray()
	case w.RESP3():
		w.EndMap(0, served)
	default:
		w.EndArray(0, served)
	}
	return w.Buf
}

// onEveryNode runs a command on the whole keyspace.
func (t *transaction) onEveryNode(op *operation) []byte {
	if op.spec.Name == "scan" && len(t.nodes) > 1 {
		return t.scan(op)
	}
	pieces := make([]placed, len(t.nodes))
	for i, m := range t.nodes {
		pieces[i] = op.part(m, op.Args...)
	}
	replies := t.runAll(false, pieces...)
	if op.spec.Name != "randomkey" {
		return merge(op.spec.Merge, replies)
	}
	if found := slices.DeleteFunc(slices.Clone(replies), isNull); len(found) > 0 {
		return found[rand.N(len(found))]
	}
	return replies[0]
}

// scan takes one step of SCAN at the owner of the cursor's slot.
func (t *transaction) scan(op *operation) []byte {
	cursor, _ := strconv.ParseUint(string(op.Args[1]), 10, 64) // any node will refuse a bad one
	at := 0
	if owner := t.cluster.View().Owner(min(store.Cursor(cursor).Slot(), slot.Count-1)); owner != nil {
		at = max(slices.IndexFunc(t.nodes, func(m *member) bool { return m.id == owner.ID }), 0)
	}
	reply := t.run(op.part(t.nodes[at], append([][]byte{[]byte("SHOAL")}, op.Args...)...))
	if bytes.HasPrefix(reply, []byte("-MOVED ")) {
		t.fail(unavailable("a slot has just changed hands"))
	}
	return reply
}
