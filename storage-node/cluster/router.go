package cluster

// The engine asks the router about every command, holding the stripes of its
// keys. Routes change only while every stripe is held, so no command sees two
// of them, and reading them takes no lock of its own. For a slot that is served
// here with no migration under way, the answer costs one bit and one comparison.
//
// The comparison is with the time until which the routes can be trusted. The
// applier keeps moving it on, so it passes only if the process was frozen, or if
// a lossless master's lease ran out. Commands then wait for the bus to catch up.

import (
	"strconv"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/internal/slot"
	"shoal/storage-node/bus"
	"shoal/storage-node/effect"
	"shoal/storage-node/engine"
)

const (
	errCrossSlot    engine.Verdict = "CROSSSLOT Keys in request don't hash to the same slot"
	errTryAgain     engine.Verdict = "TRYAGAIN Multiple keys request during rehashing of slot"
	errUnserved     engine.Verdict = "CLUSTERDOWN Hash slot not served"
	errDown         engine.Verdict = "CLUSTERDOWN The cluster is down"
	errDownReadOnly engine.Verdict = "CLUSTERDOWN The cluster is down and only accepts read commands"
	errNoLease      engine.Verdict = "CLUSTERDOWN No majority of masters has confirmed this lossless master"
)

var migrateSpec = command.MustByName("migrate")

type routes struct {
	direct    slot.Set    // served here with no further question
	handovers []*handover // decided, but not in the View yet

	validUntil atomic.Int64 // Unix milliseconds
	lapsed     atomic.Bool  // validUntil passed a node timeout ago
	waiting    atomic.Bool  // a command was postponed because it had passed
	validAt    bus.Time     // when the applier last found it in the future
}

// A handover sends the clients of some slots to their next owner.
type handover struct {
	slots slot.Set
	to    Member
	round uint64 // the first whose View has it
}

// reroute brings direct up to date. Every stripe is held.
func (c *Cluster) reroute() {
	view := c.View()
	c.direct = slot.Set{}
	if view.health.Up {
		c.direct = *view.Slots
	}
	for number := range view.Migrating {
		c.direct.Remove(number)
	}
	for _, h := range c.handovers {
		c.direct = *c.direct.Without(&h.slots)
	}
}

func (c *Cluster) extendValidity(until bus.Time) {
	now := c.now()
	c.validUntil.Store(time.Now().Add(until - now).UnixMilli())
	if health := c.View().health; until > now || health.Paused || !health.Up {
		c.validAt = now
	}
	lapsed := now-c.validAt > c.NodeTimeout()
	c.lapsed.Store(lapsed)
	if (until > now || lapsed) && c.waiting.Swap(false) {
		c.engine.Wake()
	}
}

func (c *Cluster) route(call *engine.Call) engine.Verdict {
	number := call.Slot
	if number >= 0 && c.direct.Has(number) && call.Now < c.validUntil.Load() {
		return engine.Proceed
	}
	var verdict engine.Verdict
	switch number {
	case effect.NoSlot:
		if !call.Spec.Is(command.ReadOnly) || !call.Spec.OnWholeKeyspace() || !c.View().health.Leased {
			return engine.Proceed
		}
		if !c.View().health.Up {
			verdict = errDown
		}
	case effect.ManySlots:
		verdict = c.routeSlots(call)
	default:
		verdict = c.routeSlot(call, number)
	}
	if verdict == engine.Proceed {
		verdict = c.checkValidity(call)
	}
	if verdict != engine.Proceed && call.InScript() {
		return scriptVerdict(verdict)
	}
	return verdict
}

func (c *Cluster) checkValidity(call *engine.Call) engine.Verdict {
	switch {
	case call.Now < c.validUntil.Load() || !c.View().health.Up:
		return engine.Proceed
	case c.lapsed.Load():
		return errNoLease
	}
	c.waiting.Store(true)
	return engine.Postpone
}

// routeSlots routes a command whose keys lie in several slots.
func (c *Cluster) routeSlots(call *engine.Call) engine.Verdict {
	var judged slot.Set
	result := engine.Proceed
	for key := range call.AllKeys() {
		number := slot.Of(key)
		if !call.Client.MultiSlot {
			if c.View().Owner(number) == nil {
				return errUnserved
			}
			return errCrossSlot
		}
		if c.direct.Has(number) || judged.Has(number) {
			continue
		}
		judged.Add(number)
		if verdict := c.routeSlot(call, number); verdict == errTryAgain {
			result = verdict
		} else if verdict != engine.Proceed {
			return verdict
		}
	}
	return result
}

// routeSlot routes the keys that a command has in one slot.
func (c *Cluster) routeSlot(call *engine.Call, number int) engine.Verdict {
	view := c.View()
	owner := view.Owner(number)
	channels, writes := call.Spec.Is(command.ShardChannels), call.Flags&command.Write != 0
	switch {
	case owner == nil:
		return errUnserved
	case view.health.Up:
	case channels && call.Settings.ClusterAllowPubSubShardWhenDown:
	case channels || !call.Settings.ClusterAllowReadsWhenDown || view.health.Recovering || view.health.Leased:
		return errDown
	case writes:
		return errDownReadOnly
	}
	for _, h := range c.handovers {
		if h.slots.Has(number) {
			return redirect(call, "MOVED", number, &h.to)
		}
	}
	if owner == view.Myself {
		target := view.Migrating[number]
		if target == nil || channels || call.Spec == migrateSpec {
			return engine.Proceed
		}
		switch found := survey(call, number); {
		case !found.missing:
			return engine.Proceed
		case found.present || call.Slot == effect.ManySlots:
			return errTryAgain
		}
		return redirect(call, "ASK", number, target)
	}
	asking := call.Client.Asking || call.Spec.Is(command.Asking) || call.Spec == migrateSpec || call.WasBlocked()
	if asking && view.Importing[number] != nil {
		if found := survey(call, number); found.missing && found.several && !channels && call.Spec != migrateSpec {
			return errTryAgain
		}
		return engine.Proceed
	}
	if (call.Client.ReadOnly || channels) && !writes && owner.ID == view.Myself.Master {
		return engine.Proceed
	}
	return redirect(call, "MOVED", number, owner)
}

// findings say whether a command's keys in a slot exist here, and whether it names more than one key at all.
type findings struct{ present, missing, several bool }

func survey(call *engine.Call, number int) (found findings) {
	var first []byte
	seen := false
	for key := range call.AllKeys() {
		if !seen {
			first, seen = key, true
		}
		found.several = found.several || string(key) != string(first)
		if slot.Of(key) != number {
			continue
		}
		exists := call.Peek(key) != nil
		found.present, found.missing = found.present || exists, found.missing || !exists
	}
	return found
}

func redirect(call *engine.Call, code string, number int, to *Member) engine.Verdict {
	return engine.Verdict(code + " " + strconv.Itoa(number) + " " + to.endpoint(call.Settings) + ":" + strconv.Itoa(to.portFor(call)))
}

// scriptVerdict rewords a refusal for a script, which has begun and so cannot be redirected.
func scriptVerdict(verdict engine.Verdict) engine.Verdict {
	switch verdict {
	case engine.Postpone:
		return verdict
	case errDownReadOnly:
		return "ERR Script attempted to execute a write command while the cluster is down and readonly"
	case errDown, errNoLease:
		return "ERR Script attempted to access a key while the cluster is down"
	}
	return "ERR Script attempted to access a non local key in a cluster node"
}
