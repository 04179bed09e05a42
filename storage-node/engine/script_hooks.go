package engine

import "shoal/internal/command"

// AdmitAs asks the guards again, as if the command were spec. It is for a
// script, whose own flags say what kind of command it is. It returns the
// refusal, or "". It cannot postpone: the script's commands meet the guards too.
func (c *Call) AdmitAs(spec *command.Spec) string {
	if c.steps != nil {
		return "" // each node was asked when its keys were locked
	}
	own, flags := c.Spec, c.Flags
	c.Spec, c.Flags = spec, spec.Flags
	verdict := c.admit(false)
	if c.Spec, c.Flags = own, flags; verdict == Postpone {
		return ""
	}
	return string(verdict)
}

// ChangedNode reports a change to what the node holds apart from keys, and marks
// the command for the effect stream.
func (c *Call) ChangedNode() {
	c.changed = true
	c.counters.add(Changes, 1)
}
