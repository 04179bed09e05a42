package proxy

import (
	"context"
	"log/slog"
	"sync"

	"shoal/internal/topology"
)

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
