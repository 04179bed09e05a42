package fleet

import "testing"

func TestInfoAddsUpWhatCanBeAdded(t *testing.T) {
	var info Info
	info.add("# Memory\r\nused_memory:1024\r\nused_memory_human:1.00K\r\nmem_fragmentation_ratio:1.50\r\n" +
		"# Persistence\r\naof_last_write_status:ok\r\n# Keyspace\r\ndb10:keys=1,expires=1,avg_ttl=9\r\n")
	info.add("# Memory\r\nused_memory:512\r\nused_memory_human:512B\r\nmem_fragmentation_ratio:1.25\r\n" +
		"# Persistence\r\naof_last_write_status:err\r\n# Keyspace\r\ndb2:keys=5,expires=0,avg_ttl=0\r\ndb10:keys=2,expires=1,avg_ttl=3\r\n")
	info.derive()
	want := "# Memory\r\nused_memory:1536\r\nused_memory_human:1.50K\r\nmem_fragmentation_ratio:1.50\r\n\r\n" +
		"# Persistence\r\naof_last_write_status:err\r\n\r\n" +
		"# Keyspace\r\ndb2:keys=5,expires=0,avg_ttl=0\r\ndb10:keys=3,expires=2,avg_ttl=9\r\n"
	if got := info.Text([]string{"keyspace", "MEMORY", "persistence"}); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
