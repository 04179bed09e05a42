package command

var _ = declare("hyperloglog", CategoryHyperLogLog, []Spec{
	{Name: "pfadd", Arity: -2, Flags: Write | DenyOOM | Fast, Since: "2.8.9", KeySpecs: keys(at(1, RW|Insert)),
		Syntax: "key [element...]", Summary: "Counts elements into a HyperLogLog."},
	{Name: "pfcount", Arity: -2, Flags: ReadOnly | MayReplicate, Since: "2.8.9", KeySpecs: keys(span(1, -1, 1, RW|Access)),
		Syntax: "key...", Summary: "Estimates how many distinct elements the HyperLogLogs have seen."},
	{Name: "pfdebug", Arity: 3, Flags: Write | DenyOOM | Admin | System, Since: "2.8.9", KeySpecs: keys(at(2, RW|Access)),
		Syntax: "subcommand key", Summary: "Shows or converts the registers of a HyperLogLog."},
	{Name: "pfmerge", Arity: -2, Flags: Write | DenyOOM, Since: "2.8.9", KeySpecs: keys(at(1, RW|Access|Insert), span(2, -1, 1, RO|Access)),
		Syntax: "destkey sourcekey...", Summary: "Folds HyperLogLogs into a destination."},
	{Name: "pfselftest", Arity: 1, Flags: Admin | System, Since: "2.8.9", Route: ToAnyMaster,
		Summary: "Checks the HyperLogLog implementation against itself."},
})
