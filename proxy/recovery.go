package proxy

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"shoal/proxy/upstream"
)

// A request that is known not to have run is held: its node refused it, its
// link is not open, or the link was lost before it left or while it only read.
// A write that may have run is never held; its client is told so.
//
// While a client has a held request, no more of its input is read. Once all its
// requests in flight have come back, the held ones are sent again in their
// order: the first alone, and the rest when that has been accepted.
//
// That keeps the order on each key, with one exception that no proxy can
// prevent: a node may refuse a request and then, its state having changed, run
// the next. A request that has been overtaken in that way fails, unrun.

const (
	// retryInterval is how often held requests are looked at.
	retryInterval = 5 * time.Millisecond
	// maxBackoff bounds the rest between tries of a request that keeps being refused.
	maxBackoff = 40 * time.Millisecond
	// askTime is how long an ASK is followed. Later the node may be importing the
	// slot anew, and would create a key that still exists on the source.
	askTime = 250 * time.Millisecond
)

// recovery is a client's progress with its held requests.
type recovery struct {
	// proven says that a request has been accepted since the last refusal.
	proven   bool
	refusals uint8
	retryAt  time.Duration
}

func (c *client) hold(r *request) {
	w := c.worker
	if r.heldSince == 0 {
		if r.heldSince = w.now(); c.held == 0 {
			c.recovery = recovery{}
		}
	}
	r.state = held
	c.held++
	c.proven = false
	w.recovering[c] = struct{}{}
	w.armRetry()
}

func (c *client) overdue(r *request) bool {
	return r.heldSince != 0 && c.worker.now()-r.heldSince >= c.worker.proxy.config.Timeout
}

// bounce holds a request if its error reply is a refusal, and reports whether it was.
func (c *client) bounce(r *request, reply []byte) bool {
	if r.options != nil && r.options.locked {
		r.options.locked, r.options.private = false, true
		c.hold(r)
		return true
	}
	w, from := c.worker, r.backend
	kind := classify(reply, r.spec)
	switch kind {
	case notRefused:
		return false
	case noScript:
		if r.options == nil || len(r.options.scripts) == 0 || r.options.reloaded {
			return false
		}
		r.options.reloaded = true
		w.forgetScripts(from)
	case moved, ask:
		slot, address, ok := parseRedirect(reply, from.address)
		if !ok || !c.namesSlot(r, slot) {
			return false // A script made it up.
		}
		w.proxy.redirects.Add(1)
		c.redirect(r, kind, slot, w.byAddress[address])
	default:
		c.clearTarget(r)
		if kind == tryAgain && r.severalSlots {
			r.with().bySlot = true
		}
		from.doubt()
	}
	// A coordinator that gives up has spent the time trying, and not blocked.
	if r.options != nil && r.options.blocking != nil && !bytes.HasPrefix(reply, notRunPrefix) {
		r.options.blocking.noteReturn(r)
	}
	if c.overdue(r) && bytes.HasPrefix(reply, notRunPrefix) {
		c.fail(r, string(bytes.TrimSpace(reply[1:])))
		return true
	}
	if c.overdue(r) {
		code, _, _ := bytes.Cut(reply[1:], []byte(" "))
		c.giveUp(r, fmt.Errorf("node %s kept refusing it (%s)", from.address, bytes.ToLower(code)))
		return true
	}
	if r.heldSince != 0 {
		c.backOff()
	}
	c.hold(r)
	return true
}

func (c *client) namesSlot(r *request, slot int) bool {
	return slot == r.slot || r.severalSlots &&
		slices.ContainsFunc(r.keys(), func(key []byte) bool { return c.worker.slotOf(key) == slot })
}

// redirect follows MOVED or ASK. to is nil for a node that the layout does not
// have yet; the proxy never dials an address on the word of one reply.
func (c *client) redirect(r *request, kind refusal, slot int, to *backend) {
	asked := r.options != nil && r.options.asking
	c.clearTarget(r)
	switch {
	case to == nil:
		r.backend.doubt()
	case kind == ask && r.severalSlots:
		r.with().bySlot = true
	case kind == ask:
		options := r.with()
		options.target, options.asking, options.asked = to, true, true
		options.askedAt, options.askedIn = c.worker.now(), c.worker.generation
	case !asked && !r.fromReplica:
		c.worker.learn(slot, to)
		fallthrough
	default:
		to.doubt()
	}
}

func (c *client) clearTarget(r *request) {
	if r.options != nil && r.options.asking {
		r.options.target, r.options.asking = nil, false
	}
}

// backOff delays the next try. The first few follow at once, as MOVED and then ASK may.
func (c *client) backOff() {
	if c.refusals = min(c.refusals+1, 16); c.refusals > 2 {
		c.retryAt = c.worker.now() + min(time.Millisecond<<(c.refusals-2), maxBackoff)
	}
}

// abandon settles a request whose link was lost, and has been silent since the given time.
func (c *client) abandon(r *request, sent bool, since time.Duration, reason error) {
	c.noteReturned(r)
	if c.closed {
		return
	}
	if sent && r.write {
		if c.held > 0 {
			c.failOvertaken(r)
		}
		c.worker.proxy.unknown.Add(1)
		c.fail(r, fmt.Sprintf("ERR outcome unknown: the command may or may not have run, because node %s was lost (%v)",
			r.backend.address, reason))
	} else {
		c.clearTarget(r)
		if r.heldSince == 0 {
			r.heldSince = since
		}
		if r.options != nil && r.options.blocking != nil {
			r.options.blocking.noteReturn(r)
		}
		if c.overdue(r) && !r.fromReplica {
			c.giveUp(r, fmt.Errorf("node %s was lost (%w)", r.backend.address, reason))
		} else {
			c.backOff()
			c.hold(r)
		}
	}
	c.settle()
}

// giveUp fails a request that has not run.
func (c *client) giveUp(r *request, reason error) {
	if refusal, ok := errors.AsType[*upstream.Refusal](reason); ok && refusal.Command == "SELECT" {
		c.fail(r, string(refusal.Reply))
		return
	}
	c.fail(r, "CLUSTERDOWN The command was not run: "+reason.Error())
}

// failOvertaken fails the held requests that should have come before later, which has run or may have.
func (c *client) failOvertaken(later *request) {
	var laterKeys map[string]bool
	for r := c.head; r != later && (later.fanout == nil || r != later.fanout.whole); r = r.next {
		if r.state != held || r.backend != later.backend || r.fromReplica || !r.write && !later.write ||
			r.slot != later.slot && !r.severalSlots && !later.severalSlots {
			continue
		}
		if laterKeys == nil {
			laterKeys = map[string]bool{}
			for _, key := range later.keys() {
				laterKeys[string(key)] = true
			}
		}
		if slices.ContainsFunc(r.keys(), func(key []byte) bool { return laterKeys[string(key)] }) {
			c.fail(r, "ERR The command was not run: its node was unavailable, and a later command on the same key went ahead")
		}
	}
}

// recover sends what it can of the client's held requests.
func (c *client) recover() {
	w := c.worker
	if c.closed {
		return
	}
	if c.held > 0 && c.inFlight == 0 && (c.retryAt == 0 || w.now() >= c.retryAt) {
		// New commands wait until these are through, since the routes may have changed in between.
		c.retryAt, c.exclusive = 0, true
		for r := c.head; r != nil && c.held > 0; r = r.next {
			if r.state == held && !c.resend(r) {
				break
			}
		}
	}
	c.advance()
}

// resend tries a held request again, and reports whether the next may follow it now.
func (c *client) resend(r *request) (next bool) {
	// Whatever may be refused for a reason of its own travels alone.
	alone := !c.proven || r.severalKeys || r.options != nil
	if alone && c.inFlight > 0 {
		return false
	}
	if r.options != nil && r.options.watched {
		c.finish(r, c.watchLost(r))
		return true
	}
	if o := r.options; o != nil && o.asking && (o.askedIn != c.worker.generation || c.worker.now()-o.askedAt > askTime) {
		c.clearTarget(r)
	}
	// Among standalone servers, an ejection gives keys new slots.
	if (r.severalSlots || r.options != nil && r.options.everyShard || c.worker.proxy.nodes.Standalone && r.slot != homeSlot) && !c.regroup(r) {
		return true
	}
	if r.options != nil && r.options.blocking != nil {
		r.options.blocking.rewrite(r)
	}
	err := c.send(r)
	if err == nil {
		c.held--
		c.worker.proxy.retries.Add(1)
		return !alone
	}
	if errors.Is(err, errLocked) {
		return c.resend(r) // now on a private link
	}
	b := c.destination(r)
	if b == nil {
		c.worker.proxy.rule.Doubt("")
	} else if !isFinal(err) {
		b.doubt()
	}
	dialFailed := b != nil && !errors.Is(err, errConnecting) && !errors.Is(err, errBacklog)
	if dialFailed {
		c.clearTarget(r)
	}
	// Once one has waited in vain for an owner, those right behind it do not each wait again.
	if now := c.worker.now(); b == nil && (c.overdue(r) || c.ownerlessAt != 0 && now-c.ownerlessAt < giveUpAfter) {
		c.ownerlessAt = now
		c.giveUp(r, err)
		return true
	}
	if isFinal(err) || dialFailed && b.longAway() || !errors.Is(err, errConnecting) && c.overdue(r) {
		c.giveUp(r, err)
		return true
	}
	return false
}

// regroup checks that a request's slots still share a node. If not, it deals
// with the request some other way and reports false.
func (c *client) regroup(r *request) bool {
	keys := r.keys()
	together := c.describeKeys(r, keys) && (r.options == nil || !r.options.everyShard)
	switch {
	case r.fanout != nil && (!together || r.options != nil && r.options.bySlot):
		c.splitAgain(r)
	case !together:
		return c.spanShards(r, keys)
	default:
		return true
	}
	return false
}

func (w *worker) armRetry() {
	if !w.retryArmed {
		w.retryArmed = true
		w.loop.After(retryInterval, func() {
			w.retryArmed = false
			if w.recoverAll(); len(w.recovering) > 0 {
				w.armRetry()
			}
		})
	}
}

func (w *worker) recoverAll() {
	for c := range w.recovering {
		if c.recover(); c.held == 0 {
			delete(w.recovering, c)
		}
	}
}

// forgetScripts notes that a node has lost the scripts that were loaded on it.
func (w *worker) forgetScripts(b *backend) {
	for l := range w.links {
		if l.backend == b {
			l.scripts = nil
		}
	}
}
