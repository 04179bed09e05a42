package admin

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"shoal/storage-node/engine"
	"shoal/storage-node/store"
)

// infoMetrics are the metrics that restate a field of INFO, so that the two
// always agree. A name that ends in _total is a counter, and any other a gauge.
var infoMetrics = []struct{ field, name, help string }{
	{"uptime_in_seconds", "uptime_seconds", "Time since the node started."},
	{"connected_clients", "clients", "Connected clients, without replicas."},
	{"blocked_clients", "blocked_clients", "Clients that wait in a command."},
	{"maxclients", "max_clients", "The maxclients setting."},
	{"total_connections_received", "connections_total", "Connections accepted."},
	{"rejected_connections", "rejected_connections_total", "Connections refused by maxclients or protected mode."},
	{"total_net_input_bytes", "received_bytes_total", "Bytes read from clients."},
	{"total_net_output_bytes", "sent_bytes_total", "Bytes written to clients."},
	{"used_memory", "used_memory_bytes", "Memory that counts against maxmemory."},
	{"maxmemory", "max_memory_bytes", "The maxmemory setting, or 0 for no limit."},
	{"keyspace_hits", "keyspace_hits_total", "Reads that found their key."},
	{"keyspace_misses", "keyspace_misses_total", "Reads that did not find their key."},
	{"expired_keys", "expired_keys_total", "Keys deleted because their time had come."},
	{"evicted_keys", "evicted_keys_total", "Keys deleted to stay under maxmemory."},
	{"pubsub_channels", "pubsub_channels", "Channels that have listeners."},
	{"loading", "loading", "1 while the data is being loaded."},
	{"rdb_changes_since_last_save", "unsaved_changes", "Changes since the last RDB file."},
	{"rdb_last_save_time", "last_save_timestamp_seconds", "When the last RDB file was written."},
	{"rdb_last_bgsave_status", "last_save_ok", "0 if the last save failed."},
	{"aof_enabled", "log_enabled", "1 if the append-only log is on."},
	{"aof_last_write_status", "log_write_ok", "0 if the append-only log cannot be written."},
	{"aof_current_size", "log_bytes", "Size of the append-only log."},
	{"role", "master", "1 on a master and 0 on a replica."},
	{"connected_slaves", "replicas", "Connected replicas."},
	{"master_repl_offset", "replication_offset_bytes", "Position in the replication stream."},
	{"master_link_status", "master_link_up", "On a replica, 1 while it is connected to its master."},
	{"sync_full", "full_syncs_total", "Full synchronisations served to replicas."},
}

// wordValues gives the fields of INFO that are words a number.
var wordValues = map[string]string{"ok": "1", "err": "0", "up": "1", "down": "0", "master": "1", "slave": "0"}

// collector is the Server as Prometheus sees it.
type collector Server

// Describe sends nothing, since the metrics depend on the node's role.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (c *collector) Collect(metrics chan<- prometheus.Metric) {
	s := (*Server)(c)
	send := func(name, help string, value float64, labels prometheus.Labels) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		metrics <- prometheus.MustNewConstMetric(describeMetric(name, help, labels), kind, value)
	}
	fields, databases := s.readInfo()
	for _, metric := range infoMetrics {
		text := fields[metric.field]
		if value, err := strconv.ParseFloat(cmp.Or(wordValues[text], text), 64); err == nil {
			send(metric.name, metric.help, value, nil)
		}
	}
	for db, usage := range databases {
		if labels := (prometheus.Labels{"db": strconv.Itoa(db)}); usage.Keys > 0 || db == 0 {
			send("keys", "Keys in a database.", float64(usage.Keys), labels)
			send("expiring_keys", "Keys in a database that have an expiry.", float64(usage.Volatile), labels)
		}
	}
	errorCounts, _ := s.errors.Counts()
	for code, count := range errorCounts {
		send("errors_total", "Error replies, by their first word.", float64(count), prometheus.Labels{"code": code})
	}
	for spec, summary := range s.commands.All() {
		labels, buckets := prometheus.Labels{"command": spec.Name}, map[float64]uint64{}
		send("failed_commands_total", "Commands that ran and answered with an error.", float64(summary.Failed), labels)
		send("rejected_commands_total", "Commands that were refused before they ran.", float64(summary.Rejected), labels)
		keep := false // every second doubling is fine enough
		for limit, calls := range summary.Doublings() {
			if keep = !keep; keep {
				buckets[limit.Seconds()] = uint64(calls)
			}
		}
		metrics <- prometheus.MustNewConstHistogram(describeMetric("command_duration_seconds", "Time spent running commands.", labels),
			uint64(summary.Calls), summary.Time.Seconds(), buckets)
	}
}

func describeMetric(name, help string, labels prometheus.Labels) *prometheus.Desc {
	return prometheus.NewDesc("shoal_node_"+name, help, nil, labels)
}

func (s *Server) readInfo() (fields map[string]string, databases []store.Usage) {
	var sections []section
	s.engine.Exclusive(func(c *engine.Call) {
		sections = s.gatherSections(c, nil)
		for db := range s.engine.Databases() {
			databases = append(databases, c.Keyspace().Usage(db))
		}
	})
	fields = map[string]string{}
	for line := range strings.SplitSeq(render(sections), "\r\n") {
		name, value, _ := strings.Cut(line, ":")
		fields[name] = value
	}
	return fields, databases
}
