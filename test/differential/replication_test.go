package differential

// The replies of these commands depend on other nodes, so they are compared with
// Redis's by the suites that start several.
const inReplicationSuite = "it needs a master and a replica; test/replication covers it"

var _ = Register(Family{
	Name: "replication",
	Exempt: map[string]string{
		"failover": inReplicationSuite, "psync": inReplicationSuite, "replconf": inReplicationSuite, "replicaof": inReplicationSuite,
		"role": inReplicationSuite, "slaveof": inReplicationSuite, "sync": inReplicationSuite, "wait": inReplicationSuite,
		"shoal": "Redis does not have it",
	},
})
