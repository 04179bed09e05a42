package proxy

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"shoal/internal/topology"
)

// switchGrace is how long clients that have heard +switch-master get to act on it.
const switchGrace = 500 * time.Millisecond

// untilAskedToDrain returns a context that ends with ctx, or when a dashboard asks this proxy to drain.
func (p *Proxy) untilAskedToDrain(ctx context.Context, background *sync.WaitGroup) context.Context {
	ctx, stop := context.WithCancel(ctx)
	background.Go(func() {
		defer stop()
		p.store.DrainRequests().Record(p.id).Watch(ctx, func(_ topology.DrainRequest, asked bool) {
			if asked {
				slog.Info("a dashboard asks this proxy to drain")
				stop()
			}
		})
	})
	return ctx
}

// drain runs once the proxy has left the registry. It takes no more clients or
// commands, and closes each client when that has had all its replies.
func (p *Proxy) drain(listener net.Listener) {
	slog.Info("draining", "clients", p.connected.Load())
	deadline := time.Now().Add(p.config.DrainTimeout)
	p.draining.Store(true)
	if len(*p.peers.Load()) > 0 && p.announceSwitch(func(c *client) (from, to string) { return c.ownAddress(), c.masterAddress() }) {
		time.Sleep(min(switchGrace, p.config.DrainTimeout))
	}
	_ = listener.Close()
	p.onEveryWorker(func(w *worker) {
		w.draining = true
		w.tick()
	})
	for p.connected.Load() > 0 && time.Now().Before(deadline) {
		time.Sleep(retryInterval)
	}
	if left := p.connected.Load(); left > 0 {
		slog.Warn("closing clients that have not finished within --drain-timeout", "clients", left)
	}
}

// checkAdmission runs each tick while the proxy is starting or draining.
func (c *client) checkAdmission() {
	w := c.worker
	switch {
	case w.draining && c.unblock != nil:
		c.end("")
		go c.unblock(false)() // Closing instead could lose an element that is on its way.
	case c.ending:
	case w.draining && c.transaction == nil && c.watch == nil:
		c.end("")
	case !w.proxy.usersLoaded.Load() && w.clock-c.connectedAt > w.proxy.config.Timeout:
		c.end("LOADING " + errNoEtcd.Error())
	}
}
