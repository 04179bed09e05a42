package proxy

import (
	"strings"

	"shoal/internal/acl"
	"shoal/internal/command"
)

// executeChecked is execute for a client that is in some mode or under some
// restriction, and for a request that is wrong in itself.
func (c *client) executeChecked(spec *command.Spec, errText string, args [][]byte, frame []byte) (started bool) {
	mode, caching := c.replyMode, c.caching
	c.muted = mode != replyOn
	if errText == "" {
		errText = c.objection(spec, args)
	}
	switch {
	case errText == "" && c.user.Revision() != c.revision: // This loop has yet to hear of the change.
		if c.muted = false; c.head != nil {
			return false
		}
		c.applyRules()
		return c.executeChecked(spec, errText, args, frame)
	case errText != "":
		c.refuse(spec, errText)
		started = true
	case c.transaction != nil && !endsQueueing(spec):
		c.queueInTransaction(spec, args, frame)
		started = true
	case handlers[spec.ID] == nil:
		started = c.forward(spec, args, frame)
	default:
		started = handlers[spec.ID].run(c, spec, args, frame)
	}
	if c.muted = false; started {
		if mode == replySkipping && spec != replySpec {
			c.replyMode = replyOn
		}
		if caching && c.transaction == nil && (spec == nil || spec.Root() != replySpec.Root()) {
			c.caching = false
		}
	}
	c.updateSpecial()
	return started
}

// objection returns the error for a well-formed command that this client may not run now.
func (c *client) objection(spec *command.Spec, args [][]byte) string {
	users := c.worker.proxy.users
	if c.user == nil && !spec.Is(command.NoAuth) {
		if c.logOut(); c.user == nil {
			return acl.NoAuthError
		}
	}
	if c.transaction != nil && spec.Is(command.NoMulti) {
		return "ERR Command not allowed inside a transaction"
	}
	if verdict := c.user.Check(spec, args); verdict.Denied() {
		users.Log.Denied(c.user, verdict, spec, args, c.aclContext(), c.describe().String())
		return verdict.Reply(spec)
	}
	if refusal := c.patternRefusal(spec, args); refusal != "" {
		return refusal
	}
	if c.subscriber != nil && !c.lane.resp3 && !allowedWhileSubscribed(spec) {
		return "ERR Can't execute '" + spec.Name + "': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context"
	}
	if c.monitor != nil && spec.Is(command.Write|command.ReadOnly|command.MayReplicate) {
		return "ERR Replica can't interact with the keyspace"
	}
	return ""
}

// patternRefusal returns the error for a SORT that names keys by pattern, unless the user may read every key.
func (c *client) patternRefusal(spec *command.Spec, args [][]byte) string {
	if option := spec.PatternOption(args); option != "" && !c.user.MayReadEveryKey(spec, args) {
		return "ERR " + option + " option of SORT denied due to insufficient ACL permissions."
	}
	return ""
}

// refuse answers a command that is not run, which dooms an open transaction.
func (c *client) refuse(spec *command.Spec, errText string) {
	if spec == execSpec {
		c.discardTransaction()
		c.watch = nil
		errText = "EXECABORT Transaction discarded because of: " + strings.TrimPrefix(errText, "ERR ")
	} else if c.transaction != nil {
		c.transaction.doomed = true
	}
	c.respondError(errText)
}
