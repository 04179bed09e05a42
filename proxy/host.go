package proxy

import (
	"context"
	"crypto/tls"
	"sync"

	"shoal/internal/certificates"
	"shoal/internal/netloop"
)

// host is what the proxies of one process share: one for a cluster, or one for each of twemproxy's pools.
type host struct {
	// context ends when the proxies have drained.
	context    context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
	group      *netloop.Group

	certificates *certificates.Source
	// serving is nil if clients speak plain text.
	serving *tls.Config
}

func newHost(config Config) (h *host, err error) {
	h = &host{}
	if h.certificates, h.serving, err = config.TLS.Open(); err != nil {
		return nil, err
	}
	if h.group, err = netloop.NewGroup(netloop.Options{Loops: config.Threads}); err != nil {
		return nil, err
	}
	h.context, h.stop = context.WithCancel(context.Background())
	return h, nil
}

func (h *host) close() {
	h.stop()
	h.background.Wait()
	h.group.Close()
}
