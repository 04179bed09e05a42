package engine

import "shoal/internal/command"

// OutOfMemoryError is the error for a command that maxmemory refuses.
const OutOfMemoryError = "OOM command not allowed when used memory > 'maxmemory'."

const (
	errReadOnly = "READONLY You can't write against a read only replica."
	errLoading  = "LOADING Redis is loading the dataset in memory"
)

// admit decides, under the locks, whether the node's state lets a request run.
func (c *Call) admit(queuing bool) Verdict {
	e, client := c.Engine, c.Client
	if client.internal {
		return Proceed
	}
	if e.pausedIn(PauseVerdicts) && c.depth == 0 && !c.mayEndScript() {
		return Postpone
	}
	if queuing && c.Spec.Is(command.NoMulti) {
		return "ERR Command not allowed inside a transaction"
	}
	if e.router != nil && (!queuing || client.Use != Private) {
		if verdict := e.router(c); verdict != Proceed {
			return verdict
		}
	}
	writes := c.Flags&command.Write != 0
	topLevel := c.depth == 0 && c.waiter == nil
	switch {
	case topLevel && (queuing || c.Flags&command.DenyOOM != 0) && c.OutOfMemory():
		return OutOfMemoryError
	case writes && e.replica.Load() && c.Settings.ReplicaReadOnly:
		return errReadOnly
	case client.subscribed() && !c.RESP3() && topLevel && !whileSubscribed[c.Spec.ID]:
		return Verdict("ERR Can't execute '" + c.Spec.Name +
			"': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context")
	case e.loading.Load() && topLevel && !c.AllHave(command.Loading):
		return errLoading
	case c.depth == 0 && e.paused(writes || c.Flags&command.MayReplicate != 0) && !c.mayEndScript():
		return Postpone
	}
	for _, guard := range e.guards {
		// To refuse a script that has written would leave it half done.
		if verdict := guard(c); verdict == Postpone || verdict != Proceed && !c.ScriptWrote() {
			return verdict
		}
	}
	return Proceed
}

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

// mayEndScript reports whether the command must pass a pause, whose owner may be
// waiting for the very script that the command is to end.
func (c *Call) mayEndScript() bool {
	return c.Spec.Is(command.AllowBusy) && c.Engine.busy.Load() != nil
}

// AllHave reports whether the command has a flag, and for EXEC whether every
// queued command has it too.
func (c *Call) AllHave(flag command.Flags) bool {
	if t := c.Client.transaction; c.Spec == execSpec && t != nil {
		for _, queued := range t.commands {
			if !queued.spec.Is(flag) {
				return false
			}
		}
	}
	return c.Spec.Is(flag)
}
