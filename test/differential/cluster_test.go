package differential

// A node that is not in a cluster refuses these. test/cluster compares members of one with Redis.
var _ = Register(Family{
	Name: "cluster",
	Templates: []string{
		"(ASKING|READONLY|READWRITE)",
		"CLUSTER (INFO|NODES|SLOTS|SHARDS|LINKS|MYID|BUMPEPOCH|FAILOVER|FLUSHSLOTS|RESET|SAVECONFIG)",
		"CLUSTER (KEYSLOT|FORGET|REPLICATE|REPLICAS|SLAVES|COUNT-FAILURE-REPORTS) <value>",
		"CLUSTER (ADDSLOTS|DELSLOTS|COUNTKEYSINSLOT|SET-CONFIG-EPOCH) <count>",
		"CLUSTER (ADDSLOTSRANGE|DELSLOTSRANGE|GETKEYSINSLOT|SETSLOT|MEET) <count> <count>",
	},
	Exempt: map[string]string{
		"cluster|migrateslots": inMigrationSuite, "cluster|getslotmigrations": inMigrationSuite, "cluster|cancelslotmigrations": inMigrationSuite,
	},
})

const inMigrationSuite = "Redis 7.0 does not have it; test/migration covers it"
