package command

var _ = declare("transactions", CategoryTransaction, []Spec{
	{Name: "discard", Arity: 1, Flags: NoScript | Loading | Stale | Fast | AllowBusy, Since: "2.0.0", Route: InProxy,
		Summary: "Drops the queued commands and leaves the transaction."},
	{Name: "exec", Arity: 1, Flags: NoScript | Loading | Stale | SkipSlowlog, Since: "1.2.0", Route: InProxy,
		Summary: "Runs the queued commands as one step."},
	{Name: "multi", Arity: 1, Flags: NoScript | Loading | Stale | Fast | AllowBusy, Since: "1.2.0", Route: InProxy,
		Summary: "Starts queueing commands for EXEC."},
	{Name: "unwatch", Arity: 1, Flags: NoScript | Loading | Stale | Fast | AllowBusy, Since: "2.2.0", Route: InProxy,
		Summary: "Stops watching all keys."},
	{Name: "watch", Arity: -2, Flags: NoScript | Loading | Stale | Fast | AllowBusy, Since: "2.2.0",
		KeySpecs: keys(span(1, -1, 1, RO)), Route: InProxy,
		Syntax: "key...", Summary: "Makes the next EXEC fail if any of these keys changes first."},
})
