package engine

import (
	"context"
	"net"

	"shoal/internal/resp"
	"shoal/storage-node/effect"
	"shoal/storage-node/store"
)

// Do runs work under the given stripes, as a command without a client: its
// changes, reported as usual, form one batch of effects. It waits for a long
// script to end, so it must not be called on an event loop.
func (e *Engine) Do(locks store.LockSet, work func(*Call)) {
	for {
		busy := e.try(locks, work)
		if busy == nil {
			return
		}
		<-busy.done
	}
}

// Exclusive is Do with every stripe: no command is half done while work runs.
// Snapshots begin, sinks attach and slots change hands inside it.
func (e *Engine) Exclusive(work func(*Call)) { e.Do(store.AllStripes, work) }

// doSoon is Do for an event loop: behind a long script, work runs later on another goroutine.
func (e *Engine) doSoon(locks store.LockSet, work func(*Call)) {
	if e.try(locks, work) != nil {
		go e.Do(locks, work)
	}
}

func (e *Engine) try(locks store.LockSet, work func(*Call)) *busyScript {
	c := e.newCall(len(e.workers))
	if busy := c.lock(locks); busy != nil {
		return busy
	}
	c.begin(e.self, nil)
	c.Slot = effect.NoSlot
	work(c)
	c.release()
	return nil
}

// A job is the wait of a client whose command goes on in the background.
type job struct{ cancel context.CancelFunc }

func (j *job) abandon(*connection) { j.cancel() }

// Go finishes the command on a goroutine of its own, in place of a reply, while
// the client waits and the loop goes on. work holds no lock, may call Do, and
// writes the reply. It must not use the Call or its Args. ctx ends when the
// client stops sending or is closed. Ask CanWait first.
func (c *Call) Go(work func(ctx context.Context, reply *resp.Writer)) {
	e, l, reply := c.Engine, c.Client.link, &resp.Writer{Protocol: c.Protocol}
	ctx, cancel := context.WithCancel(context.Background())
	c.waits, l.wait = true, &job{cancel}
	failures, writes := e.barrierFailures.Load(), c.touchesData()
	go func() {
		defer cancel()
		work(ctx, reply)
		var needed uint64
		if writes {
			needed = e.Effects.Sequence()
		}
		l.post(func() { l.resume(reply.Buf, needed, failures) })
	}()
}

// GoBlocked is Go for a command that waits, such as WAIT. CLIENT UNBLOCK ends
// its ctx too, and may replace its reply with an error.
func (c *Call) GoBlocked(work func(ctx context.Context, reply *resp.Writer)) {
	client, interrupted := c.Client, make(chan string, 1)
	c.Go(func(ctx context.Context, reply *resp.Writer) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		client.setUnblock(func(message string) { interrupted <- message; cancel() })
		work(ctx, reply)
		client.setUnblock(nil)
		if close(interrupted); len(interrupted) > 0 {
			if message := <-interrupted; message != "" {
				reply.Buf = resp.AppendError(nil, message)
			}
		}
	})
}

func (c *Client) setUnblock(unblock func(message string)) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.unblock = unblock
}

func (c *Client) interruptWait(message string) bool {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.unblock == nil {
		return false
	}
	c.unblock(message)
	c.unblock = nil
	return true
}

// TakeOver moves the connection off its loop, after whatever has been replied,
// and serves it on a goroutine of its own. The client stays listed, and Kill
// closes the connection, until use returns. If the connection is already gone,
// use gets an error. Ask CanWait first.
func (c *Call) TakeOver(use func(net.Conn, error)) {
	client, l := c.Client, c.Client.link
	c.waits, l.wait = true, &job{func() {}}
	l.post(func() {
		l.conn.Detach(func(conn net.Conn, err error) {
			if err == nil {
				client.mutex.Lock()
				client.interrupt, client.status.Waiting = func() { conn.Close() }, false
				client.mutex.Unlock()
				defer conn.Close()
			}
			use(conn, err)
			l.post(client.forget)
		})
	})
}
