package command

var (
	_ = differs("wait", "Waits for every write that the node has run so far, not only those up to the client's previous command.")
	_ = differs("replicaof", "The master's snapshot is always loaded beside the old data, which is served meanwhile.")
)
