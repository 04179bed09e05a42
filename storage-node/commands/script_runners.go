package commands

import (
	"slices"
	"sync"

	"shoal/storage-node/script"
)

// A runner runs one script at a time. Scripts that hold the node all use the
// same one; more are made only while coordinated scripts overlap.
type runner struct {
	interpreter script.Interpreter
	host        scriptHost
}

// maxIdleRunners bounds the runners that are kept, at about 2 MB each.
const maxIdleRunners = 16

type runnerPool struct {
	mutex sync.Mutex
	idle  []*runner
}

func (p *runnerPool) take() (r *runner) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		r, p.idle[last], p.idle = p.idle[last], nil, p.idle[:last]
		return r
	}
	return &runner{}
}

func (p *runnerPool) put(r *runner) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if len(p.idle) < maxIdleRunners {
		p.idle = append(p.idle, r)
	}
}

// scriptBoard lists the scripts that have run for long enough to be noticed, oldest first.
type scriptBoard struct {
	mutex   sync.Mutex
	scripts []*runningScript
}

func (b *scriptBoard) add(r *runningScript) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.scripts = append(b.scripts, r)
}

func (b *scriptBoard) remove(r *runningScript) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.scripts = slices.DeleteFunc(b.scripts, func(other *runningScript) bool { return other == r })
}

// toKill returns the oldest function, or script, that can be killed. Failing
// that it returns the oldest of any kind, or nil.
func (b *scriptBoard) toKill(function bool) *runningScript {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if len(b.scripts) == 0 {
		return nil
	}
	killable := func(r *runningScript) bool { return r.function == function && r.state.Load() == scriptClean }
	return b.scripts[max(slices.IndexFunc(b.scripts, killable), 0)]
}
