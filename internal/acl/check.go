package acl

import (
	"slices"
	"strings"

	"shoal/internal/command"
	"shoal/internal/glob"
)

// Reason is why something was refused.
type Reason uint8

// The reasons. When several selectors refuse a command, the greatest is reported.
const (
	Allowed Reason = iota
	DeniedCommand
	DeniedKey
	DeniedAuth
	DeniedChannel
)

// String returns the reason as ACL LOG names it.
func (r Reason) String() string {
	return [...]string{"allowed", "command", "key", "auth", "channel"}[r]
}

// Verdict is the outcome of a check. The zero value allows.
type Verdict struct {
	Reason Reason
	// Position is where the refused key or channel is among the arguments.
	Position int
}

// Denied reports whether the command must be refused.
func (v Verdict) Denied() bool { return v.Reason != Allowed }

// Reply returns Redis's error for a command that a client sent.
func (v Verdict) Reply(spec *command.Spec) string {
	if v.Reason == DeniedCommand {
		return "NOPERM this user has no permissions to run the '" + spec.Name + "' command"
	}
	return "NOPERM this user has no permissions to access one of the " + v.Reason.String() + "s used as arguments"
}

// ScriptReply returns Redis's error for a command that a script called.
func (v Verdict) ScriptReply() string {
	return "ERR The user executing the script " + [...]string{
		DeniedCommand: "can't run this command or subcommand",
		DeniedKey:     "can't access at least one of the keys mentioned in the command arguments",
		DeniedChannel: "can't publish to the channel mentioned in the command",
	}[v.Reason]
}

// ExecReply returns Redis's error for a queued command that is no longer allowed at EXEC.
func (v Verdict) ExecReply() string {
	return "NOPERM ACLs rules changed between the moment the transaction was accumulated and the EXEC call. " +
		"This command is no longer allowed for the following reason: no permission to " + [...]string{
		DeniedCommand: "execute the command or subcommand",
		DeniedKey:     "touch the specified keys",
		DeniedChannel: "access one of the channels used as arguments",
	}[v.Reason]
}

// object names what was refused.
func (v Verdict) object(spec *command.Spec, args [][]byte) string {
	if v.Reason == DeniedCommand {
		return spec.Name
	}
	return string(args[v.Position])
}

// Unrestricted reports whether the user may run every command on every key and channel.
func (u *User) Unrestricted() bool { return u == nil || u.rules.Load().unrestricted }

// Check decides whether the user may run a resolved request. It takes no lock,
// and for an unrestricted user it is one load.
func (u *User) Check(spec *command.Spec, args [][]byte) Verdict {
	if u.Unrestricted() {
		return Verdict{}
	}
	return u.rules.Load().check(spec, args)
}

func (r *rules) check(spec *command.Spec, args [][]byte) Verdict {
	var worst Verdict
	for i := range r.selectors {
		verdict := r.selectors[i].check(spec, args)
		if !verdict.Denied() {
			return verdict
		}
		if verdict.Reason > worst.Reason || verdict.Reason == worst.Reason && verdict.Position > worst.Position {
			worst = verdict
		}
	}
	return worst
}

// MayEverRun reports whether the user may run the command with any arguments at
// all, if only with one first argument, as "+fcall|name" allows.
func (u *User) MayEverRun(spec *command.Spec) bool {
	return u.Unrestricted() || slices.ContainsFunc(u.rules.Load().selectors, func(s selector) bool {
		return s.allowsCommand(spec, nil) || slices.ContainsFunc(s.firstArguments, func(first firstArgument) bool { return first.spec == spec })
	})
}

// MayReadEveryKey reports whether a selector that allows the request also lets
// it read any key at all, as SORT with BY or GET requires.
func (u *User) MayReadEveryKey(spec *command.Spec, args [][]byte) bool {
	if u.Unrestricted() {
		return true
	}
	for _, s := range u.rules.Load().selectors {
		everyKey := s.allKeys
		for _, key := range s.keys {
			everyKey = everyKey || key.pattern == "*" && key.grants&mayRead != 0
		}
		if everyKey && !s.check(spec, args).Denied() {
			return true
		}
	}
	return false
}

// MayUseChannel reports whether the user may hold a subscription to a channel, or to a pattern.
func (u *User) MayUseChannel(channel []byte, isPattern bool) bool {
	if u.Unrestricted() {
		return true
	}
	for _, s := range u.rules.Load().selectors {
		if s.allowsChannel(channel, isPattern) {
			return true
		}
	}
	return false
}

func (s *selector) check(spec *command.Spec, args [][]byte) Verdict {
	if !s.allowsCommand(spec, args) {
		return Verdict{Reason: DeniedCommand}
	}
	if spec.Is(command.PubSub) {
		return s.checkChannels(spec, args)
	}
	if s.allKeys || spec.KeySpecs == nil {
		return Verdict{}
	}
	// The slice escapes in Keys, so the usual single key goes without one.
	if position := spec.OnlyKey(); position != 0 {
		return s.checkKey(spec, args, position)
	}
	for _, position := range spec.Keys(args, nil) {
		if verdict := s.checkKey(spec, args, position); verdict.Denied() {
			return verdict
		}
	}
	return Verdict{}
}

func (s *selector) allowsCommand(spec *command.Spec, args [][]byte) bool {
	if s.commands[spec.ID] || spec.Is(command.NoAuth) {
		return true
	}
	for _, first := range s.firstArguments {
		if first.spec == spec && len(args) > 1 && strings.EqualFold(first.value, string(args[1])) {
			return true
		}
	}
	return false
}

func (s *selector) checkKey(spec *command.Spec, args [][]byte, position int) Verdict {
	var needed permission
	flags := spec.KeyFlagsAt(args, position)
	if flags&command.Access != 0 {
		needed |= mayRead
	}
	if flags&(command.Insert|command.Update|command.Delete) != 0 {
		needed |= mayWrite
	}
	for _, key := range s.keys {
		if key.grants&needed == needed && glob.Match(key.pattern, args[position]) {
			return Verdict{}
		}
	}
	return Verdict{DeniedKey, position}
}

func (s *selector) checkChannels(spec *command.Spec, args [][]byte) Verdict {
	last := 0
	switch spec.Name {
	case "publish", "spublish":
		last = 1
	case "subscribe", "ssubscribe", "psubscribe":
		last = len(args) - 1
	}
	for position := 1; position <= last; position++ {
		if !s.allowsChannel(args[position], spec.Name == "psubscribe") {
			return Verdict{DeniedChannel, position}
		}
	}
	return Verdict{}
}

// allowsChannel accepts a pattern only if a rule has that very pattern.
func (s *selector) allowsChannel(channel []byte, isPattern bool) bool {
	for _, pattern := range s.channels {
		if isPattern && pattern == string(channel) || !isPattern && glob.Match(pattern, channel) {
			return true
		}
	}
	return s.allChannels
}
