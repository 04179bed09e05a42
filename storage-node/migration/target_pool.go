package migration

import (
	"slices"
	"sync"
	"time"
)

const (
	maxPooledTargets = 64
	targetIdleTime   = 10 * time.Second
)

// A targetPool keeps MIGRATE's connections between calls.
type targetPool struct {
	mutex sync.Mutex
	idle  []*pooledTarget // oldest first
}

type pooledTarget struct {
	*link
	address  string
	selected bool
	db       int64
	usedAt   time.Time
}

func (p *targetPool) take(address string) (*pooledTarget, bool) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for i, target := range p.idle {
		if target.address == address {
			p.idle = slices.Delete(p.idle, i, i+1)
			return target, true
		}
	}
	return nil, false
}

func (p *targetPool) put(target *pooledTarget) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if len(p.idle) == maxPooledTargets {
		p.idle[0].conn.Close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
	target.usedAt = time.Now()
	p.idle = append(p.idle, target)
}

func (p *targetPool) closeIdle(age time.Duration) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for len(p.idle) > 0 && time.Since(p.idle[0].usedAt) >= age {
		p.idle[0].conn.Close()
		p.idle = slices.Delete(p.idle, 0, 1)
	}
}

func (p *targetPool) size() int {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return len(p.idle)
}
