package command

// SHOAL holds our extensions to the wire protocol. Stock Redis refuses it as
// unknown, so each end can tell whether the other has them.
var _ = declare("server", 0, []Spec{
	{Name: "shoal", Arity: -2, Route: Refused,
		Summary: "Holds Shoal's extensions, which its parts send to each other."},
	{Name: "shoal|features", Arity: 2, Flags: Loading | Stale | Fast | AllowBusy, Categories: CategoryConnection, Route: Refused,
		Summary: "Lists the extensions that this node has."},
	{Name: "shoal|help", Arity: 2, Flags: Loading | Stale, Route: Refused,
		Summary: "Describes the subcommands."},
	{Name: "shoal|multislot", Arity: 2, Flags: NoScript | Loading | Stale | Fast | AllowBusy, Categories: CategoryConnection, Route: Refused,
		Summary: "Lets this connection name keys in several slots, if this node serves them all."},
	{Name: "shoal|scan", Arity: -3, Flags: ReadOnly, Categories: CategoryKeyspace, Route: Refused, Tips: RandomOutput,
		Syntax:  "cursor [MATCH pattern] [COUNT count] [TYPE type]",
		Summary: "Walks the keys in slot order, with a cursor that is valid on every node."},
	{Name: "shoal|slotstats", Arity: 2, Flags: Stale, Route: Refused, Tips: RandomOutput,
		Summary: "Reports the keys, bytes and operations of each slot that has any."},
})

// The proxy answers Sentinel discovery, so that clients fail over between proxies.
var _ = declare("sentinel", CategoryConnection, []Spec{
	{Name: "sentinel", Arity: -2, Flags: ProxyOnly, Route: InProxy, Since: "2.8.4",
		Summary: "Holds the commands by which Sentinel-aware clients find a live proxy."},
	{Name: "sentinel|get-master-addr-by-name", Arity: 3, Flags: NoScript, Route: InProxy, Since: "2.8.4", Syntax: "name",
		Summary: "Returns the address of a live proxy."},
	{Name: "sentinel|help", Arity: 2, Flags: NoScript, Route: InProxy, Since: "6.2.0",
		Summary: "Describes the subcommands."},
	{Name: "sentinel|master", Arity: 3, Flags: NoScript, Route: InProxy, Since: "2.8.4", Syntax: "name",
		Summary: "Describes a live proxy as the master."},
	{Name: "sentinel|masters", Arity: 2, Flags: NoScript, Route: InProxy, Since: "2.8.4",
		Summary: "Lists one master, which is a live proxy."},
	{Name: "sentinel|replicas", Arity: 3, Flags: NoScript, Route: InProxy, Since: "5.0.0", Syntax: "name",
		Summary: "Lists the replicas that a client may read from."},
	{Name: "sentinel|sentinels", Arity: 3, Flags: NoScript, Route: InProxy, Since: "2.8.4", Syntax: "name",
		Summary: "Lists the other proxies as sentinels."},
	{Name: "sentinel|slaves", Arity: 3, Flags: NoScript | Deprecated, Route: InProxy, Since: "2.8.0", Syntax: "name",
		Summary: "Is the old name of SENTINEL REPLICAS."},
})
