package txn

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/internal/slot"
	"shoal/storage-node/datatype"
	"shoal/storage-node/engine"
)

// A blocking command is first tried under all its locks. If it finds nothing,
// each participant unlocks and, in the same instant, begins a vigil over its
// keys. A vigil whose turn comes locks its key, and the command is run on that
// key alone. Should several end at once, the earliest key of the command wins
// and the others are unlocked untouched, so nothing is ever popped and put back.
type blocking struct {
	// ctx ends at CLIENT UNBLOCK, or when the client leaves.
	ctx    context.Context
	client context.Context
	cancel context.CancelCauseFunc
	// expires is zero if it waits for ever.
	expires time.Time
	kind    datatype.Kind
	grouped bool
	group   []byte
}

// parseBlocking returns nil for a request that will not block. A bad timeout is
// for the command's first run to refuse.
func parseBlocking(ctx context.Context, c *engine.Call) *blocking {
	if !c.Spec.Is(command.Blocking) || len(c.Keys) == 0 {
		return nil
	}
	b := &blocking{client: ctx, kind: datatype.KindList}
	timeout, scale := c.Args[len(c.Args)-1], 1000.0
	switch {
	case readsStreams(c.Spec):
		b.kind, scale = datatype.KindStream, 1
		if timeout = b.parseStreamOptions(c.Args[1 : c.Keys[0]-1]); timeout == nil {
			return nil
		}
	case c.Spec.KeySpecs[0].Counted:
		timeout = c.Args[1]
	}
	if strings.HasPrefix(c.Spec.Name, "bz") {
		b.kind = datatype.KindSortedSet
	}
	const forever = 100 * 365 * 24 * 3600 * 1000.0
	number, _ := resp.ParseFloat(timeout)
	if milliseconds := math.Ceil(number * scale); milliseconds > 0 && milliseconds < forever {
		b.expires = time.Now().Add(time.Duration(milliseconds) * time.Millisecond)
	}
	b.ctx, b.cancel = context.WithCancelCause(ctx)
	return b
}

// parseStreamOptions notes the group, and returns BLOCK's argument or nil.
func (b *blocking) parseStreamOptions(options [][]byte) (timeout []byte) {
	for i := 0; i+1 < len(options); i++ {
		switch strings.ToLower(string(options[i])) {
		case "block":
			timeout, i = options[i+1], i+1
		case "count":
			i++
		case "group":
			b.grouped, b.group, i = true, options[i+1], i+2
		}
	}
	return timeout
}

func (b *blocking) unblock(message string) { b.cancel(resp.Error(message)) }

// over reports whether the command has been unblocked or has lost its client. b may be nil.
func (b *blocking) over() bool { return b != nil && b.ctx.Err() != nil }

// interrupted answers a command that is over. b may be nil.
func (b *blocking) interrupted(c *engine.Call) bool {
	if !b.over() {
		return false
	}
	if message, _ := errors.AsType[resp.Error](context.Cause(b.ctx)); message != "" {
		c.Error(string(message))
	} else if b.client.Err() == nil {
		c.NullArray()
	}
	return true
}

func (b *blocking) expired() bool { return !b.expires.IsZero() && !time.Now().Before(b.expires) }

// block waits for a command that has found nothing, and then answers it or has it tried again.
func (t *transaction) block() {
	c, b, op := t.call, t.blocking, operationOf(t.call)
	if b.expired() {
		c.NullArray()
		return
	}
	awaited := op.positions
	if movesElement(op.spec) {
		awaited = awaited[:1]
	}
	ready := make(chan struct{}, 1)
	exchanges := t.vigils(&op, awaited, ready)
	if t.exchange(false, exchanges...) == nil {
		return
	}
	for _, m := range t.members {
		m.holding = false
	}
	t.end()
	t.blocked.Add(1)
	t.locked = t.await(ready)
	t.blocked.Add(-1)
	t.deadline = time.Now().Add(engine.LockPatience)

	first := slices.IndexFunc(awaited, func(at int) bool { return t.locked[string(op.Args[at])] != nil })
	if b.interrupted(c) {
		return
	}
	if first >= 0 && t.begin() {
		if reply := t.serve(&op, awaited[first:first+1]); !isNull(reply) {
			c.Raw(reply)
			return
		}
	}
	if b.expired() {
		c.NullArray()
		return
	}
	t.fail(unavailable("its keys keep changing hands"))
}

// vigils returns the request to each member to wait for its share of the awaited keys, or only to unlock.
func (t *transaction) vigils(op *operation, awaited []int, ready chan struct{}) (exchanges []exchange) {
	b := t.blocking
	for _, m := range t.members {
		var keys, ids [][]byte
		for _, at := range awaited {
			if t.locked[string(op.Args[at])] == m {
				keys, ids = append(keys, op.Args[at]), append(ids, t.streamID(op, at))
			}
		}
		request := newMessage(verbAwait).count(op.DB).count(int(b.kind)).flag(b.grouped).bytes(b.group).list(keys).list(ids)
		if m.ready = ready; keys == nil {
			m.ready, request = nil, newMessage(verbUnlock)
		}
		exchanges = append(exchanges, exchange{member: m, request: request})
	}
	return exchanges
}

var lastEntry = [][]byte{[]byte("+"), []byte("-"), []byte("COUNT"), []byte("1")}

// streamID returns the ID that goes with the stream at a position. It replaces
// a $ in the arguments, which means the end of the stream now and not later.
func (t *transaction) streamID(op *operation, at int) []byte {
	if t.blocking.kind != datatype.KindStream {
		return nil
	}
	id := &op.Args[at+len(op.positions)]
	if bytes.Equal(*id, []byte("$")) {
		entries, _ := resp.Decode(t.run(t.partOn(op, "XREVRANGE", op.Args[at], lastEntry...)))
		if len(entries.Elements) > 0 {
			*id = []byte(entries.Elements[0].Elements[0].Text)
		} else if entries.Err() == nil {
			*id = []byte("0-0")
		}
	}
	return *id
}

// serve runs the command on the key at one position, which a vigil has locked.
func (t *transaction) serve(op *operation, position []int) []byte {
	switch {
	case readsStreams(op.spec):
		return t.readStreams(withDefaultCount(op), []int{position[0] + len(defaultCount)})
	case !movesElement(op.spec):
		return t.popFirst(op, position)
	}
	if refusal := t.need(op.keys()); refusal != "" {
		return resp.AppendError(nil, refusal)
	}
	if m := t.onlyMember(op); m != nil {
		return t.run(op.part(m, op.Args...))
	}
	return t.moveElement(op)
}

// defaultCount is the most that a woken stream read takes, as in Redis, unless it says otherwise.
var defaultCount = [][]byte{[]byte("COUNT"), []byte("1000")}

func withDefaultCount(op *operation) *operation {
	counted := *op
	counted.Args, counted.positions = slices.Concat(op.Args[:1], defaultCount, op.Args[1:]), nil
	for _, at := range op.positions {
		counted.positions = append(counted.positions, at+len(defaultCount))
	}
	return &counted
}

// redirection returns MOVED for a blocking command that has no key left on this
// node, which might otherwise be unable to leave the cluster.
func (r *request) redirection() string {
	view := r.cluster.View()
	if r.blocking == nil || slices.ContainsFunc(r.keys, func(key []byte) bool { return view.Slots.Has(slot.Of(key)) }) {
		return ""
	}
	number := slot.Of(r.keys[0])
	if owner := view.Owner(number); owner != nil {
		return fmt.Sprintf("MOVED %d %s", number, owner.Addr())
	}
	return ""
}
