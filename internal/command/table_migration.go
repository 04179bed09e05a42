package command

var _ = declare("cluster", 0, []Spec{
	{Name: "shoal|import", Arity: -5, Flags: Admin | NoScript | NoMulti, Route: Refused,
		Syntax:  "<START|SETTLE|RELEASE> name target-id [argument ...]",
		Summary: "Is what the source of a slot migration sends to its target."},
	{Name: "shoal|throttle", Arity: 4, Flags: Admin | NoScript | Stale, Route: Refused,
		Syntax:  "name bytes-per-second",
		Summary: "Changes the speed limit of a slot migration that this node is sending."},
})

var (
	_ = differs("migrate", "Only writes to the keys on their way wait for it, not the whole node.")
	_ = differs("dump", "The payload uses the plain encodings, so its bytes differ from Redis's; each restores the other's.")
	_ = differs("restore", "Also takes the payloads of Redis 7.2 to 7.4, unless a hash field has an expiry.")
	_ = differs("save", "Other clients are served meanwhile, and a failure says why.")
	_ = differs("bgsave", "Starts at once also during a log rewrite.")
	_ = differs("bgrewriteaof", "Starts at once also during a save.")
)
