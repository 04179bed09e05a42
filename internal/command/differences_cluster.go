package command

var (
	_ = differs("cluster|addslots", "Here and in ADDSLOTSRANGE, a replica refuses.")
	_ = differs("cluster|countkeysinslot", "Here and in GETKEYSINSLOT, the keys are those of the selected database.")
	_ = differs("cluster|failover", "In lossless mode a replica that may lack acknowledged writes refuses, unless TAKEOVER is given.")
	_ = differs("cluster|setslot", "MIGRATING is refused in database 0 if the slot has keys in other databases.")
)
