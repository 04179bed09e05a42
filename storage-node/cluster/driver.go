package cluster

import (
	"context"
	"fmt"
	"os"
	"time"

	"shoal/internal/durable"
	"shoal/storage-node/bus"
	"shoal/storage-node/engine"
)

// applyPatience is how long news of a change waits for the change to take effect here.
const applyPatience = 50 * time.Millisecond

// An update is the durable outcome of a round, for the applier.
type update struct {
	round      uint64
	view       *View
	validUntil bus.Time
}

// outcome is what is left to do for a round once nodes.conf is stored.
type outcome struct {
	bus.Ready
	round uint64
}

// drive ticks the Machine and carries out what it asks, a round at a time.
func (c *Cluster) drive(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-c.wakeDriver:
		case <-timer.C:
			c.mutex.Lock()
			c.machine.Tick(c.now())
			c.machine.ProposeElectable(c.now(), c.proposed)
			timer.Reset(c.machine.TickInterval())
			c.mutex.Unlock()
		}
		next, err := c.prepare()
		if err != nil {
			return err
		}
		wake(c.wakeApplier)
		if next.Changed && len(next.Sends) > 0 {
			// Others should not send clients here before this node would serve them.
			patience, cancel := context.WithTimeout(ctx, applyPatience)
			_ = c.await(patience, next.round)
			cancel()
		}
		c.dispatch(next)
	}
}

// prepare takes a Ready, stores nodes.conf if it asks for that, and leaves the update for the applier.
func (c *Cluster) prepare() (outcome, error) {
	c.mutex.Lock()
	c.rounds++
	ready, next := c.machine.Ready(), update{round: c.rounds, view: c.next.view}
	var text []byte
	if ready.Save || c.mustSave {
		text = c.machine.Config()
	}
	if ready.Changed {
		next.view, c.changedIn = newView(c.machine), c.rounds
	}
	next.validUntil = c.machine.Health().ValidUntil
	c.mustSave, c.backlog = false, 0
	c.drained.Broadcast()
	c.mutex.Unlock()

	if text != nil {
		err := durable.Replace(c.file.Path, func(file *os.File) error {
			_, err := file.Write(text)
			return err
		})
		if err != nil {
			return outcome{}, fmt.Errorf("cannot store the cluster configuration, without which this node could vote twice: %w", err)
		}
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.next = next
	return outcome{ready, next.round}, nil
}

func (c *Cluster) dispatch(next outcome) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, dial := range next.Dials {
		go c.connect(c.addLink(dial.Link), dial)
	}
	var frame []byte
	for _, envelope := range next.Sends {
		frame = envelope.Message.Append(frame[:0])
		c.send(envelope.Link, frame)
	}
	for _, id := range next.Closes {
		if l := c.links[id]; l != nil {
			l.cancel()
		}
	}
}

// change gives the Machine an input, and returns the round that will carry out the result.
func (c *Cluster) change(input func(*bus.Machine) error) (round uint64, err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	defer wake(c.wakeDriver)
	return c.rounds + 1, input(c.machine)
}

// await waits until a round is durable and in effect.
func (c *Cluster) await(ctx context.Context, round uint64) error {
	for {
		c.mutex.Lock()
		applied, progress := c.applied, c.progress
		c.mutex.Unlock()
		if applied >= round {
			return nil
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// holdClients postpones every command until a round is in effect. It is for a change
// that is acknowledged at once, because its caller may hold stripes that the applier needs.
func (c *Cluster) holdClients(round uint64) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.heldUntil = max(c.heldUntil, round)
	if c.applied < round && c.resumeClients == nil {
		c.resumeClients = c.engine.Pause(engine.PauseVerdicts)
	}
}

// unapplied returns the round that will bring the View level with the Machine, if it is behind.
func (c *Cluster) unapplied() (round uint64, behind bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.machine.Changed() {
		return c.rounds + 1, true
	}
	return c.changedIn, c.applied < c.changedIn
}
