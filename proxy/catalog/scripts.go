package catalog

import (
	"context"
	"crypto/sha1"
	"encoding/hex"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"shoal/internal/topology"
)

const (
	// The catalog holds at most maxScripts scripts, of maxScriptBytes in all.
	// Those seen only in EVAL may fill half, so that an application that
	// generates scripts leaves room for SCRIPT LOAD.
	maxScripts     = 2000
	maxScriptBytes = 8 << 20
	// maxScriptSize is what fits in a record once encoded.
	maxScriptSize = 1000 << 10
	// storeWait is how long a client waits for etcd to take a change.
	storeWait = time.Second
)

// Script is a script that has been loaded. It never changes.
type Script struct {
	SHA, Body string
}

type storedScript struct {
	Body []byte `json:"body"`
}

// scriptSet is never changed once published.
type scriptSet struct {
	bySHA, byBody map[string]*Script
	bytes         int
}

func newScriptSet(bySHA map[string]*Script) *scriptSet {
	set := &scriptSet{bySHA: bySHA, byBody: make(map[string]*Script, len(bySHA))}
	for _, script := range bySHA {
		set.byBody[script.Body] = script
		set.bytes += len(script.Body)
	}
	return set
}

func (s *scriptSet) fits(size, divisor int) bool {
	return size <= maxScriptSize && len(s.bySHA) < maxScripts/divisor && s.bytes+size <= maxScriptBytes/divisor
}

// Scripts are the scripts that any proxy has seen. Lookups take no lock. A
// change takes effect here at once and reaches etcd in the background, so
// scripts work while etcd is down.
type Scripts struct {
	records topology.Collection[storedScript]
	set     atomic.Pointer[scriptSet]
	wake    chan struct{}

	mutex    sync.Mutex
	unstored map[string]*Script
	flushed  bool          // etcd has yet to be cleared
	round    chan struct{} // closed when the next exchange with etcd ends
}

// NewScripts returns the scripts of the cluster in store.
func NewScripts(store *topology.Store) *Scripts {
	scripts := &Scripts{
		records:  topology.NewCollection[storedScript](store, "scripts", 1),
		wake:     make(chan struct{}, 1),
		unstored: map[string]*Script{},
		round:    make(chan struct{}),
	}
	scripts.set.Store(newScriptSet(map[string]*Script{}))
	return scripts
}

// BySHA returns the script with this lower-case digest, or nil.
func (s *Scripts) BySHA(sha []byte) *Script { return s.set.Load().bySHA[string(sha)] }

// WorthLearning reports whether a script seen in EVAL is new and has room.
func (s *Scripts) WorthLearning(body []byte) bool {
	set := s.set.Load()
	return set.fits(len(body), 2) && set.byBody[string(body)] == nil
}

// Add records a script that a node has compiled. It reports false if there is no room.
func (s *Scripts) Add(body string) bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	set := s.set.Load()
	if set.byBody[body] != nil {
		return true
	}
	if !set.fits(len(body), 1) {
		return false
	}
	digest := sha1.Sum([]byte(body))
	script := &Script{SHA: hex.EncodeToString(digest[:]), Body: body}
	bySHA := maps.Clone(set.bySHA)
	bySHA[script.SHA], s.unstored[script.SHA] = script, script
	s.set.Store(newScriptSet(bySHA))
	s.signal()
	return true
}

// Flush forgets every script.
func (s *Scripts) Flush() {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.set.Store(newScriptSet(map[string]*Script{}))
	s.unstored, s.flushed = map[string]*Script{}, true
	s.signal()
}

// AwaitStored waits briefly for the changes made so far to reach etcd.
func (s *Scripts) AwaitStored() {
	s.mutex.Lock()
	round := s.round
	s.mutex.Unlock()
	s.signal()
	select {
	case <-round:
	case <-time.After(storeWait):
	}
}

func (s *Scripts) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Run exchanges scripts with etcd until ctx ends.
func (s *Scripts) Run(ctx context.Context) {
	var watching sync.WaitGroup
	defer watching.Wait()
	watching.Go(func() { s.records.Watch(ctx, func(map[string]storedScript) { s.signal() }) })
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		}
		if s.exchange(ctx) != nil {
			time.AfterFunc(retryInterval, s.signal)
		}
	}
}

func (s *Scripts) exchange(ctx context.Context) error {
	s.mutex.Lock()
	unstored, flushed, round := maps.Clone(s.unstored), s.flushed, s.round
	s.flushed, s.round = false, make(chan struct{})
	s.mutex.Unlock()
	defer close(round)

	if flushed {
		if err := s.records.Clear(ctx); err != nil {
			s.mutex.Lock()
			defer s.mutex.Unlock()
			s.flushed = true
			return err
		}
	}
	for sha, script := range unstored {
		if err := s.records.Record(sha).Put(ctx, storedScript{[]byte(script.Body)}); err != nil {
			return err
		}
	}
	stored, err := s.records.List(ctx)
	if err == nil {
		s.adopt(stored)
	}
	return err
}

func (s *Scripts) adopt(stored map[string]storedScript) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.flushed {
		return // They were listed before the flush.
	}
	bySHA := maps.Clone(s.unstored)
	for sha, record := range stored {
		delete(s.unstored, sha)
		if bySHA[sha] = s.set.Load().bySHA[sha]; bySHA[sha] == nil {
			bySHA[sha] = &Script{SHA: sha, Body: string(record.Body)}
		}
	}
	s.set.Store(newScriptSet(bySHA))
}
