package engine

import "shoal/internal/command"

// Extend lets a part add to a command that another has registered: wrap gets the
// present handler and returns the one that takes its place.
func (e *Engine) Extend(name string, wrap func(Handler) Handler) {
	registered := &e.commands[command.MustByName(name).ID]
	registered.Run = wrap(registered.Run)
}

// ExtendWholeNode is Extend for an addition that needs every stripe for some calls.
func (e *Engine) ExtendWholeNode(name string, needs func(args [][]byte) bool, wrap func(Handler) Handler) {
	e.Extend(name, wrap)
	e.commands[command.MustByName(name).ID].NeedsWholeNode = needs
}

// Mute keeps the session's writes out of the effect stream, for a replay of
// what the stream's consumers already have.
func (s *Session) Mute() { s.call.pending.muted = true }
