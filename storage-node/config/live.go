package config

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// Live holds the settings in force. It is safe for concurrent use.
type Live struct {
	current atomic.Pointer[Settings]

	mu        sync.Mutex // held for the whole of a change or a rewrite
	listeners []func(old, next *Settings) error
}

// NewLive puts settings in force. Nobody may change them afterwards.
func NewLive(settings *Settings) *Live {
	l := &Live{}
	l.current.Store(settings)
	return l
}

// Get returns the settings in force. It is one atomic load.
func (l *Live) Get() *Settings { return l.current.Load() }

// OnChange adds a listener, for a part that must act when a setting changes
// rather than read it when needed. Listeners run in order for every change, and
// Get already returns next. If one fails, old is put back and those that had
// run are called again with the two exchanged. They must not call Set or Update.
// A CONFIG SET inside MULTI runs them on an event loop, with stripes held.
func (l *Live) OnChange(listener func(old, next *Settings) error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.listeners = append(l.listeners, listener)
}

// Update changes settings on the node's own behalf, as REPLICAOF does to
// ReplicaOf. edit gets a copy whose slices it may replace but not write into.
func (l *Live) Update(edit func(*Settings)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.Get().clone()
	edit(next)
	return l.publish(next)
}

func (l *Live) publish(next *Settings) error {
	old := l.current.Swap(next)
	for done, listener := range l.listeners {
		err := listener(old, next)
		if err == nil {
			continue
		}
		l.current.Store(old)
		for _, earlier := range slices.Backward(l.listeners[:done]) {
			if err := earlier(next, old); err != nil {
				slog.Error("A refused change of settings could not be wholly undone", "error", err)
			}
		}
		return err
	}
	return nil
}

// Set applies name, value, name, value: all of them or none. local says that the
// client came over loopback or the Unix socket, which enable-protected-configs
// may require. The error is that of Redis's CONFIG SET, without "ERR".
func (l *Live) Set(local bool, pairs ...string) error {
	if len(pairs) == 0 || len(pairs)%2 != 0 {
		return errors.New("syntax error")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	next := l.Get().clone()
	rows, err := next.settable(local, pairs)
	if err != nil {
		return err
	}
	var ignored []string
	for i, d := range rows {
		if err := next.set(d, d.wordsOf(pairs[2*i+1])); err != nil {
			return setFailed(strings.ToLower(pairs[2*i]), err)
		}
		if d.is(inert) {
			ignored = append(ignored, d.name())
		}
	}
	// As in Redis, setting a TLS directive reads the files again, even if its value is the same.
	err = next.readSecrets()
	if err == nil && slices.ContainsFunc(rows, func(d directive) bool { return strings.HasPrefix(d.names, "tls-") }) {
		err = next.loadTLS()
	}
	if err == nil {
		err = l.publish(next)
	}
	if err != nil {
		return setFailed(strings.ToLower(pairs[0]), err)
	}
	WarnIgnored(ignored)
	return nil
}

// settable returns the row for each name among pairs, if a client may change them all.
func (s *Settings) settable(local bool, pairs []string) (rows []directive, err error) {
	table, seen := s.directives(), map[string]bool{}
	for pair := range slices.Chunk(pairs, 2) {
		name := pair[0]
		d, known := find(table, name)
		switch {
		case !known:
			return nil, fmt.Errorf("Unknown option or number of arguments for CONFIG SET - '%s'", name)
		case d.is(fixed):
			return nil, setFailed(name, errors.New("can't set immutable config"))
		case d.is(protected) && !s.EnableProtectedConfigs.Allows(local):
			return nil, setFailed(name, errors.New("can't set protected config"))
		case seen[strings.ToLower(name)]:
			return nil, setFailed(name, errors.New("duplicate parameter"))
		}
		seen[strings.ToLower(name)] = true
		rows = append(rows, d)
	}
	return rows, nil
}

func setFailed(name string, err error) error {
	return fmt.Errorf("CONFIG SET failed (possibly related to argument '%s') - %w", name, err)
}

// WarnIgnored logs one warning that lists directives which mean nothing here, if there are any.
func WarnIgnored(names []string) {
	if len(names) > 0 {
		slog.Warn("These Redis directives are accepted but have no effect in Shoal", "directives", joinWords(names))
	}
}
