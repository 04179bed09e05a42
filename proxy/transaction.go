package proxy

import (
	"slices"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/internal/resp"
	"shoal/proxy/catalog"
)

// transaction holds the commands between MULTI and EXEC. No node hears of it
// before EXEC, when it is sent whole as one request, so it can share a link, and
// be retried like any other request if a node refuses it.
type transaction struct {
	// frames are MULTI and then the commands for the node, of which there are commands.
	frames   []byte
	commands int
	// local are the commands that the proxy answers itself, after the node has run the others.
	local []localStep
	// size counts the bytes of all the commands.
	size   int
	doomed bool
	// onData says that one of them uses keys or channels. change is one that changes every node.
	onData bool
	change *command.Spec
}

// watch is a client's WATCH, which a node keeps on a private link.
type watch struct {
	link *link
	// owners are those of the watched slots, at the time.
	owners map[int]*backend
	// broken says that the node's watch is lost, so the keys must be taken as changed.
	broken bool
	// asking says that the keys had already moved to the importing node.
	asking bool
}

var (
	execSpec   = command.MustByName("exec")
	selectSpec = command.MustByName("select")

	multiFrame  = resp.AppendCommandStrings(nil, "MULTI")
	execFrame   = resp.AppendCommandStrings(nil, "EXEC")
	queuedFrame = []byte("+QUEUED\r\n")
)

// maxPooledTransaction bounds the buffer that a transaction keeps for reuse.
const maxPooledTransaction = 16 << 10

// endsQueueing reports whether a command runs at once inside MULTI.
func endsQueueing(spec *command.Spec) bool {
	switch spec.Name {
	case "exec", "discard", "multi", "watch", "quit", "reset":
		return true
	}
	return false
}

func answerMulti(c *client, w *resp.Writer, _ *command.Spec, _ [][]byte) {
	if c.transaction != nil {
		w.Error("ERR MULTI calls can not be nested")
		return
	}
	c.transaction = c.worker.freeTransactions.get()
	c.transaction.frames = append(c.transaction.frames, multiFrame...)
	c.special = true
	w.OK()
}

func answerDiscard(c *client, w *resp.Writer, spec *command.Spec, args [][]byte) {
	if c.transaction == nil {
		w.Error("ERR DISCARD without MULTI")
		return
	}
	c.discardTransaction()
	answerUnwatch(c, w, spec, args)
}

func answerUnwatch(c *client, w *resp.Writer, _ *command.Spec, _ [][]byte) {
	c.unwatch()
	w.OK()
}

func (c *client) unwatch() {
	if c.watch = nil; c.head == nil {
		c.releasePrivate()
	}
}

func (c *client) discardTransaction() {
	if t := c.transaction; t != nil && cap(t.frames) <= maxPooledTransaction {
		*t = transaction{frames: t.frames[:0]}
		c.worker.freeTransactions.put(t, 64)
	}
	c.transaction = nil
}

func (c *client) queueInTransaction(spec *command.Spec, args [][]byte, frame []byte) {
	t, h := c.transaction, handlers[spec.ID]
	refusal := ""
	switch {
	case t.size+len(frame) > maxInput:
		refusal = "ERR the transaction is too big"
	case spec.Route == command.Refused:
		refusal = refusedError(spec)
	case h == nil || h.queueable || c.runsOnOnlyShard(spec) || spec.OnWholeKeyspace() && !c.worker.proxy.nodes.Standalone:
		t.onData = t.onData || len(spec.KeySpecs) > 0 || spec.Is(command.Write|command.ReadOnly|command.MayReplicate)
		t.queueForNode(frame)
	case h.answer != nil && !h.alone || h.work != nil && !spec.OnWholeKeyspace() && spec.Root().Name != "acl":
		refusal = t.queueLocal(spec, args, frame)
	default:
		refusal = "ERR '" + spec.Name + "' concerns every shard or the connection, so the proxy cannot run it inside a transaction"
	}
	if refusal == "" && t.onData && t.change != nil && !t.doomed {
		refusal = "ERR '" + t.change.Name + "' changes every node, which cannot be atomic with commands on keys or channels; " +
			"give it a transaction of its own"
	}
	if refusal != "" {
		c.refuse(spec, refusal)
		return
	}
	t.size += len(frame)
	c.respond(queuedFrame)
}

func (t *transaction) queueForNode(frame []byte) {
	t.frames = append(t.frames, frame...)
	t.commands++
}

// runsOnOnlyShard reports whether a command on the whole keyspace has only one node to go to.
func (c *client) runsOnOnlyShard(spec *command.Spec) bool {
	return len(c.worker.layout.Shards) == 1 && spec.Categories&command.CategoryKeyspace != 0 && spec.Name != "scan"
}

// survey is what a transaction's commands add up to.
type survey struct {
	keys    [][]byte
	write   bool
	selects bool
	// listeners take the replies that the proxy must act on, by their place.
	listeners map[int]func(reply []byte)
	scripts   []*catalog.Script
	objection string
	// isolated and everyShard are as in options.
	isolated, everyShard bool
}

func (c *client) survey(t *transaction) (s survey) {
	w := c.worker
	s.keys = w.keys[:0]
	check := func(spec *command.Spec, args [][]byte) {
		if verdict := c.user.Check(spec, args); verdict.Denied() {
			w.proxy.users.Log.Denied(c.user, verdict, spec, args, acl.InMulti, c.describe().String())
			s.objection = verdict.ExecReply()
		} else if refusal := c.patternRefusal(spec, args); refusal != "" {
			s.objection = refusal
		}
	}
	place := 0
	for spec, args := range commandsIn(t.frames[len(multiFrame):], w.reparsed) {
		check(spec, args)
		w.reparsed, s.keys = args, w.appendKeys(s.keys, spec, args)
		s.isolated = c.noteReach(spec, args, len(w.positions)) || s.isolated || spec.OnWholeKeyspace()
		s.everyShard = s.everyShard || spec.OnWholeKeyspace() && !c.runsOnOnlyShard(spec)
		s.write = s.write || !spec.Is(command.ReadOnly)
		listener := c.learner(spec, args)
		if spec == selectSpec {
			db, _ := parseDatabase(args[1])
			s.selects, listener = true, func(reply []byte) {
				if slices.Equal(reply, okFrame) {
					c.useDatabase(db)
				}
			}
		} else if script := c.scriptOf(spec, args); script != nil {
			s.scripts = append(s.scripts, script)
		}
		if listener != nil {
			if s.listeners == nil {
				s.listeners = map[int]func([]byte){}
			}
			s.listeners[place] = listener
		}
		place++
	}
	for _, step := range t.local {
		check(step.spec, step.args)
	}
	w.keys = s.keys
	return s
}

func (c *client) startExec(spec *command.Spec, _ [][]byte, _ []byte) bool {
	t := c.transaction
	if t == nil {
		c.respondError("ERR EXEC without MULTI")
		return true
	}
	s := c.survey(t)
	exclusive := c.watch != nil || len(t.local) > 0 || s.listeners != nil
	if exclusive && c.head != nil || c.guard != nil && c.guard.forbidsAny(s.keys, s.write) {
		return false
	}
	switch {
	case t.doomed:
		c.respondError("EXECABORT Transaction discarded because of previous errors.")
	case s.objection != "":
		c.respondError("EXECABORT Transaction discarded because of: " + s.objection)
	case c.watch != nil && !c.watch.holds(c.worker):
		c.respond(c.abortedExec())
	default:
		t.frames = append(t.frames, execFrame...)
		if r, _ := c.prepare(spec, s.keys, s.write, t.frames); r != nil {
			r.queued, c.exclusive = int32(t.commands+1), exclusive
			c.sendTransaction(r, t, &s)
		}
	}
	c.discardTransaction()
	c.unwatch()
	return true
}

func (c *client) sendTransaction(r *request, t *transaction, s *survey) {
	if s.scripts != nil {
		r.with().scripts = append(r.with().scripts, s.scripts...)
	}
	if s.selects {
		r.with().private, r.with().selects = true, true
	}
	if local, listeners := t.local, s.listeners; local != nil || listeners != nil {
		r.with().then = func(reply []byte) []byte { return c.completeExec(r, reply, local, listeners) }
	}
	if s.isolated {
		r.isolate()
	}
	if s.everyShard {
		r.with().everyShard = true
	}
	if (s.everyShard || c.watchesElsewhere(r)) && !c.spanShards(r, s.keys) {
		c.advance()
		return
	}
	if watch := c.watch; watch != nil {
		options := r.with()
		options.private, options.watched, options.target, options.asking = true, true, watch.link.backend, watch.asking
	}
	c.dispatch(r)
}

// abortedExec returns the reply to an EXEC whose watched keys may have changed.
func (c *client) abortedExec() []byte {
	w := c.writer()
	w.NullArray()
	return w.Buf
}

// watchesElsewhere reports whether the client's WATCH is kept by another node than the one that r would go to.
func (c *client) watchesElsewhere(r *request) bool {
	watch := c.watch
	return watch != nil && r.slot != homeSlot && c.worker.owner(r.slot) != watch.link.backend &&
		(watch.owners[r.slot] == nil || !watch.link.backend.singleSlot && !watch.asking)
}

// watchLost returns the reply to a request that needed the link that ran WATCH, and cannot have it.
func (c *client) watchLost(r *request) []byte {
	if r.spec == execSpec {
		return c.abortedExec()
	}
	c.watch.broken, r.options.then = true, nil
	return okFrame
}

// holds reports whether the node that was asked to watch is still the one to trust.
func (w *watch) holds(worker *worker) bool {
	for slot, owner := range w.owners {
		if worker.owner(slot) != owner {
			return false
		}
	}
	return !w.broken
}

func (c *client) startWatch(spec *command.Spec, args [][]byte, frame []byte) bool {
	if c.transaction != nil {
		c.respondError("ERR WATCH inside MULTI is not allowed")
		return true
	}
	w := c.worker
	if c.watch != nil && !c.watch.holds(w) {
		c.watch.broken = true // The transaction will be aborted, whatever else is watched.
		c.respond(okFrame)
		return true
	}
	r, _ := c.prepare(spec, args[1:], false, frame)
	if r == nil {
		return true
	}
	if c.watchesElsewhere(r) {
		if !c.spanShards(r, args[1:]) {
			c.advance()
			return true
		}
		r.options.watched, r.options.target = true, c.watch.link.backend
	}
	c.exclusive, r.with().private = true, true
	r.options.then = func(reply []byte) []byte {
		if reply[0] != '-' {
			c.noteWatched(r)
		}
		return reply
	}
	c.dispatch(r)
	return true
}

func (c *client) noteWatched(r *request) {
	l := c.privateLink(r.backend)
	l.watching = true
	if c.watch == nil {
		c.watch = &watch{link: l, owners: map[int]*backend{}, asking: r.options.asking}
	}
	c.watch.broken = c.watch.broken || c.watch.link != l
	for _, key := range r.keys() {
		slot := c.worker.slotOf(key)
		c.watch.owners[slot] = c.worker.owner(slot)
	}
}
