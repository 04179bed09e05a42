package engine

import (
	"bytes"

	"shoal/internal/acl"
	"shoal/internal/command"
	"shoal/storage-node/config"
	"shoal/storage-node/store"
)

// Scratch is a private keyspace in which the real handlers can be run on copies
// of values. Nothing in it expires, and nobody hears of what happens there.
type Scratch struct {
	engine   *Engine
	client   *Client
	settings config.Settings
	basis    *config.Settings
	events   []Event
}

// Event is a keyspace notification that a command has raised in a Scratch.
type Event struct {
	DB    int
	Key   []byte
	Class config.Events
	Name  string
}

// InScratch lends work an empty Scratch.
func (e *Engine) InScratch(work func(*Scratch)) {
	s, _ := e.scratches.Get().(*Scratch)
	if s == nil {
		s = &Scratch{engine: &Engine{
			Config: e.Config, Users: acl.New(), commands: e.commands, keyspace: store.New(e.Databases()), counters: make([]Counters, 1),
		}}
		s.client, s.engine.scratch = s.engine.newClient(), s
	}
	if current := e.Config.Get(); s.basis != current {
		s.basis, s.settings = current, *current
		s.settings.ClusterEnabled, s.settings.NotifyKeyspaceEvents = false, ^config.Events(0)
	}
	work(s)
	if s.events = nil; s.engine.totalKeys() > 0 {
		s.engine.keyspace = store.New(e.Databases())
	}
	e.scratches.Put(s)
}

// Keyspace returns the keys, which need no lock.
func (s *Scratch) Keyspace() *store.Keyspace { return s.engine.keyspace }

// Run runs a command, which cannot wait, as user or with every right if that is nil.
// The command must have keys, and must not be a script.
func (s *Scratch) Run(spec *command.Spec, step Step, user *acl.User) (reply []byte, events []Event) {
	if s.client.User = user; user == nil {
		s.client.logInAsDefault()
	}
	c := s.engine.newCall(0)
	c.begin(s.client, nil)
	c.Settings, c.DB, c.Protocol, c.Now = &s.settings, step.DB, step.Protocol, 1
	if c.held, c.depth = store.AllStripes, 1; step.Scripted {
		c.scripts = 1
	}
	c.load(spec, step.Args)
	s.engine.commands[spec.ID].Run(c)
	return c.Buf, s.events
}

func (s *Scratch) record(db int, key []byte, class config.Events, name string) {
	s.events = append(s.events, Event{db, bytes.Clone(key), class, name})
}
