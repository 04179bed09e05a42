package txn

import (
	"slices"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// A placed step knows where it runs.
type placed struct {
	step
	member *member
	writes bool
}

// An operation is a command whose keys are locked.
type operation struct {
	step
	spec *command.Spec
	// positions are those of the keys in Args.
	positions []int
}

func operationOf(c *engine.Call) operation {
	return operation{step{Args: c.Args, DB: c.DB, Protocol: c.Protocol, Scripted: c.InScript()}, c.Spec, c.Keys}
}

func (op *operation) keys() [][]byte {
	keys := make([][]byte, len(op.positions))
	for i, position := range op.positions {
		keys[i] = op.Args[position]
	}
	return keys
}

func (op *operation) writer() *resp.Writer { return &resp.Writer{Protocol: op.Protocol} }

// abandoned stands for every reply after a setback. No client sees it: the whole reply is replaced.
var abandoned = resp.AppendError(nil, "ERR The transaction has been abandoned")

func isError(reply []byte) bool { return resp.Kind(reply[0]) == resp.KindError }

func isNull(reply []byte) bool {
	return string(reply) == "_\r\n" || string(reply) == "$-1\r\n" || string(reply) == "*-1\r\n"
}

func integer(reply []byte) int64 {
	_, number, _ := resp.Header(reply)
	return number
}

// Step implements engine.Steps. The commands of a MULTI that each need one node
// are collected, so that a run of them takes one round trip for all nodes.
func (t *transaction) Step(c *engine.Call) {
	op := operationOf(c)
	keys := op.keys()
	onKeys := len(keys) > 0 && !c.IsScript()
	if onKeys && c.Nested() && !c.InScript() {
		if m := t.onlyMember(&op); m != nil {
			t.pending = append(t.pending, placed{op.step, m, op.mayWrite()})
			return
		}
	}
	t.Flush(c, false)
	switch {
	case t.setback != nil:
		c.Raw(abandoned)
	case c.Spec == unwatchSpec: // EXEC ends the watches, which another attempt would need
		c.OK()
	case onKeys || c.Spec.OnWholeKeyspace():
		t.stepOnKeys(c, &op, keys)
	default:
		t.wrote = t.wrote || c.Spec != execSpec && !c.IsScript() && !harmless[c.Spec.Name]
		c.RunHere()
	}
}

// harmless are the commands without keys that may be run twice.
var harmless = map[string]bool{
	"select": true, "ping": true, "echo": true, "time": true, "info": true, "script|load": true, "script|exists": true,
}

func (op *operation) mayWrite() bool { return op.spec.Is(command.Write | command.MayReplicate) }

func (t *transaction) stepOnKeys(c *engine.Call, op *operation, keys [][]byte) {
	refusal := t.need(keys)
	if refusal == "" && c.InScript() {
		refusal = t.objection(op, keys)
	}
	if refusal != "" {
		c.Error(refusal)
		return
	}
	if m := t.onlyMember(op); m != nil {
		c.Raw(t.runAll(false, placed{op.step, m, op.mayWrite()})[0])
		t.wrote = t.wrote || op.spec.Is(command.PubSub)
		return
	}
	started := time.Now()
	c.Raw(t.span(op))
	c.Report(started)
}

// objection returns what the owners of its keys have against a script's command.
func (t *transaction) objection(op *operation, keys [][]byte) string {
	for _, key := range keys {
		switch grant := t.locked[string(key)].grant; {
		case grant.WriteRefusal != "" && op.spec.Is(command.Write) && !t.wrote:
			return grant.WriteRefusal
		// The script's host knows only of the nodes that were locked at the start.
		case grant.OutOfMemory && op.spec.Is(command.DenyOOM) && !t.wrote && !t.call.OutOfMemory():
			return engine.OutOfMemoryError
		}
	}
	return ""
}

// onlyMember returns the member that can run the operation whole, if there is one.
func (t *transaction) onlyMember(op *operation) (only *member) {
	if op.spec.UsesPatterns(op.Args) && !t.direct {
		return nil
	}
	for i, position := range op.positions {
		m := t.locked[string(op.Args[position])]
		if i > 0 && m != only {
			return nil
		}
		only = m
	}
	return only
}

// Flush implements engine.Steps.
func (t *transaction) Flush(c *engine.Call, last bool) {
	if len(t.pending) == 0 {
		return
	}
	for _, reply := range t.runAll(last, t.pending...) {
		c.AppendOwed(reply)
	}
	t.wrote = t.wrote || slices.ContainsFunc(t.pending, func(p placed) bool { return command.Lookup(p.Args).Is(command.PubSub) })
	t.pending = nil
}

// runAll runs steps, each member's in their order and all members at once, and
// returns the replies. If last is set, those members then unlock.
func (t *transaction) runAll(last bool, steps ...placed) [][]byte {
	var exchanges []exchange
	places, writes := make([]int, len(steps)), false
	for i, s := range steps {
		at := slices.IndexFunc(exchanges, func(x exchange) bool { return x.member == s.member })
		if at < 0 {
			at, exchanges = len(exchanges), append(exchanges, exchange{member: s.member, request: newMessage(verbRun).flag(last)})
		}
		places[i], exchanges[at].request, writes = at, exchanges[at].request.step(s.step), writes || s.writes
	}
	answers, replies := t.exchange(writes, exchanges...), make([][]byte, len(steps))
	for i, at := range places {
		if replies[i] = abandoned; answers != nil {
			replies[i] = t.reply(answers[at])
			exchanges[at].member.engaged = !last
		}
	}
	return replies
}

// reply reads a field that is a reply to a command.
func (t *transaction) reply(f *fields) []byte {
	if reply := f.bytes(); len(reply) > 0 {
		return reply
	}
	t.fail(unavailable("a node's answer was cut short"))
	return abandoned
}

// part returns a piece of an operation, for a member.
func (op *operation) part(m *member, args ...[]byte) placed {
	piece := op.step
	piece.Args, piece.Part = args, true
	return placed{piece, m, command.Lookup(args).Is(command.Write)}
}

// partOn returns a piece of an operation that is a command on one key.
func (t *transaction) partOn(op *operation, name string, key []byte, rest ...[]byte) placed {
	return op.part(t.locked[string(key)], append([][]byte{[]byte(name), key}, rest...)...)
}

func (t *transaction) run(piece placed) []byte { return t.runAll(false, piece)[0] }

// rehearse runs an operation on no data, as its client's user, and returns the
// reply: an error if the arguments or the user's rights are wrong.
func (t *transaction) rehearse(op *operation) (reply []byte) {
	t.engine.InScratch(func(scratch *engine.Scratch) { reply, _ = scratch.Run(op.spec, op.step, t.call.Client.User) })
	return reply
}
