package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"shoal/internal/command"
	"shoal/internal/netloop"
	"shoal/internal/slot"
	"shoal/storage-node/cluster"
	"shoal/storage-node/engine"
)

// A MULTI whose commands each keep to this node or to one other takes the express
// way: one round trip, on the event loops at both ends, over a link that it shares.
//
//  1. This node locks its keys.
//  2. The other runs its steps in one instant, or refuses if it would have to wait.
//  3. This node runs its own steps, and unlocks.
//  4. The client is answered once both shares have passed their barriers.
//
// Whoever sees the other node's share must wait to see this one's, so it is
// isolated. It never waits for a key while it holds one, so the order of the nodes
// does not matter. After a refusal nothing has run, and it gives way: it unlocks
// and runs as any other request does, which queues fairly and words the errors.
//
// Its methods run on the client's loop. Whatever would wait is left to a goroutine.
type express struct {
	*Service
	call    *engine.Call
	loop    *netloop.Loop
	link    *expressLink
	started time.Time
	ctx     context.Context
	done    func()

	self        *member
	here, there portion
	plan        engine.Plan
	// order has the portion of each of the transaction's commands.
	order []*portion
	// writes says that it may write, here or there.
	writes bool
	// end is the link's offset after its request.
	end uint64
}

// A portion is one node's part of an express transaction.
type portion struct {
	steps    []step
	mayWrite bool
	ran      bool
	result   engine.Result
	// settled says that nothing more will come of it, and trouble why it is not safe, if it is not.
	settled bool
	trouble string
}

// maxExpressBytes bounds an express transaction, which others queue behind.
const maxExpressBytes = 64 << 10

// planExpress returns nil unless a request can take the express way now.
func (s *Service) planExpress(c *engine.Call, loop *netloop.Loop) *express {
	if !c.IsPlainExec(maxExpressBytes) {
		return nil
	}
	x := &express{Service: s, call: c, loop: loop, started: time.Now()}
	view := s.cluster.View()
	var other *cluster.Member
	for spec, args := range c.Commands() {
		own := &x.here
		switch owner := onlyOwner(view, spec, args); {
		case owner == view.Myself:
		case owner == nil || other != nil && owner != other:
			return nil
		default:
			own, other = &x.there, owner
		}
		own.steps = append(own.steps, step{Args: args, DB: c.DB, Protocol: c.Protocol})
		own.mayWrite = own.mayWrite || spec.Is(command.Write|command.MayReplicate)
		x.order = append(x.order, own)
	}
	if other == nil || x.here.steps == nil {
		return nil
	}
	if x.link = s.expressLink(loop, other); !x.link.usable() {
		return nil
	}
	x.writes, x.self = x.here.mayWrite || x.there.mayWrite, s.ownMember()
	return x
}

// onlyOwner returns the node that has all that a command uses, if there is one.
func onlyOwner(view *cluster.View, spec *command.Spec, args [][]byte) (only *cluster.Member) {
	if spec.Is(command.PubSub) || spec.UsesPatterns(args) {
		return nil
	}
	for i, position := range spec.Keys(args, nil) {
		owner := view.Owner(slot.Of(args[position]))
		if i > 0 && owner != only {
			return nil
		}
		only = owner
	}
	return only
}

func (x *express) start(ctx context.Context, done func()) {
	if x.ctx, x.done = ctx, done; x.writes {
		x.writing.Add(1) // before the lock looks for a pause, for Drain's sake
	}
	holder := x.self.local.holder
	var err error
	if x.plan, err = holder.Plan(x.here.steps); err != nil {
		x.giveWay()
		return
	}
	request := engine.LockRequest{Keys: x.plan.Keys, Writes: x.writes, Patience: engine.LockPatience,
		Check: func() error { return x.checkSettled(x.plan.Keys, false) }}
	if err = holder.TryLock(request); !errors.Is(err, engine.ErrWouldWait) {
		x.ask(err == nil)
		return
	}
	go func() {
		grant, err := holder.Lock(request)
		x.loop.Post(func() { x.ask(err == nil && (!x.writes || !grant.Objects())) })
	}()
}

// ask sends the other node its steps, if this one is sure to run its own.
func (x *express) ask(granted bool) {
	if granted && x.link.usable() {
		x.link.send(x)
	} else {
		x.giveWay()
	}
}

// giveWay runs a transaction that has changed nothing in the ordinary way.
func (x *express) giveWay() {
	go func() {
		x.self.local.holder.Unlock()
		x.leave()
		x.run(x.ctx, x.call, x.started)
		x.loop.Post(x.done)
	}()
}

// leave gives back what the transaction has used. It holds no key.
func (x *express) leave() {
	if x.members.put(x.self); x.writes {
		x.writing.Add(-1)
	}
}

// ranThere takes the other node's result, and runs this one's steps.
func (x *express) ranThere(result engine.Result) {
	x.there.ran, x.there.result = true, result
	holder, ran := x.self.local.holder, false
	if x.here.result, ran = holder.TryRun(x.plan); ran {
		x.engine.WhenSafe(x.loop, x.here.result, func(safe bool) { x.settle(&x.here, unsafeUnless(safe)) })
		return
	}
	go func() {
		result, err := holder.Run(x.plan, true)
		if err != nil {
			holder.Unlock()
		}
		x.loop.Post(func() { x.here.result = result; x.settle(&x.here, err) })
	}()
}

func unsafeUnless(safe bool) error {
	if safe {
		return nil
	}
	return engine.ErrNotSafe
}

// lost is told that the link has ended. sent says that the whole request had left.
func (x *express) lost(reason error, sent bool) {
	switch {
	case x.there.ran:
		x.settle(&x.there, reason)
	case !sent || !x.there.mayWrite:
		x.giveWay()
	default:
		x.there.result.Changed = true // for all that is known
		x.settle(&x.there, reason)
		go func() {
			x.self.local.holder.Unlock()
			x.loop.Post(func() { x.settle(&x.here, nil) })
		}()
	}
}

// settle ends one portion, and with the second the transaction.
func (x *express) settle(own *portion, err error) {
	if own.settled = true; err != nil {
		address := x.self.address
		if own == &x.there {
			address = x.link.address
		}
		own.trouble = fmt.Sprintf("node %s was lost (%v)", address, err)
	}
	if !x.here.settled || !x.there.settled {
		return
	}
	switch trouble := cmp.Or(x.there.trouble, x.here.trouble); {
	case trouble == "":
		x.reply()
	case x.here.result.Changed || x.there.result.Changed:
		x.call.Error(x.unknownOutcome(trouble))
	default:
		x.giveWay()
		return
	}
	x.leave()
	x.done()
}

func (x *express) reply() {
	x.call.Array(len(x.order))
	for _, own := range x.order {
		x.call.Raw(own.result.Replies[0])
		own.result.Replies = own.result.Replies[1:]
	}
	x.expressed.Add(1)
	x.call.Report(x.started)
}
