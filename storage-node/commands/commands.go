// Package commands holds the handlers of the commands that need nothing but the
// engine, a file for each family. A handler reads top to bottom: parse, look up,
// act, report the change, reply.
package commands

import "shoal/storage-node/engine"

// handlers maps rows of the command table to their handlers.
type handlers map[string]engine.Handler

// registrations is filled while the package initialises, by each family's file.
var registrations []func(*engine.Engine)

// define declares a family's handlers, which lock only their keys' stripes.
func define(family handlers) bool {
	return defineWith(engine.Command{}, family)
}

// defineWith declares handlers that share special needs, such as WholeNode.
func defineWith(needs engine.Command, family handlers) bool {
	registrations = append(registrations, func(e *engine.Engine) {
		for name, run := range family {
			command := needs
			command.Run = run
			e.HandleCommand(name, command)
		}
	})
	return true
}

// wholeNode is for handlers that need every stripe.
var wholeNode = engine.Command{WholeNode: true}

// Register gives an engine every handler of this package.
func Register(e *engine.Engine) {
	for _, register := range registrations {
		register(e)
	}
}
