package engine

import "shoal/internal/command"

// Extend lets a part add to a command that another has registered: wrap gets the
// present handler and returns the one that takes its place.
func (e *Engine) Extend(name string, wrap func(Handler) Handler) {
	registered := &e.commands[command.MustByName(name).ID]
	registered.Run = wrap(registered.Run)
}

// Mute keeps the session's writes out of the effect stream, for a replay of
// what the stream's consumers already have.
func (s *Session) Mute() { s.call.MuteEffects(true) }
