package admin

// This file has the fields of INFO that belong to no other part.

import (
	"cmp"
	"fmt"
	"maps"
	"math/bits"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"shoal/internal/connection"
	"shoal/internal/version"
	"shoal/storage-node/engine"
	"shoal/storage-node/pubsub"
	"shoal/storage-node/store"
)

func (s *Server) writeServer(info *engine.Info) {
	settings, now, mode := s.engine.Config.Get(), time.Now(), "standalone"
	if settings.ClusterEnabled {
		mode = "cluster"
	}
	uptime := int64(now.Sub(s.started).Seconds())
	executable, _ := os.Executable()
	info.Field("redis_version", connection.RedisVersion)
	info.Field("shoal_version", version.String())
	info.Field("redis_git_sha1", "00000000")
	info.Field("redis_git_dirty", 0)
	info.Field("redis_build_id", version.String())
	info.Field("redis_mode", mode)
	info.Field("os", operatingSystem())
	info.Field("arch_bits", bits.UintSize)
	info.Field("go_version", runtime.Version())
	info.Field("process_id", os.Getpid())
	info.Field("process_supervised", settings.Supervised)
	info.Field("run_id", s.runID)
	info.Field("tcp_port", cmp.Or(settings.Port, settings.TLSPort))
	info.Field("server_time_usec", now.UnixMicro())
	info.Field("uptime_in_seconds", uptime)
	info.Field("uptime_in_days", uptime/(24*60*60))
	info.Field("executable", executable)
	info.Field("config_file", settings.File)
	info.Field("threads", s.threads)
	info.Field("zone", settings.Zone)
}

func operatingSystem() string {
	var name unix.Utsname
	if err := unix.Uname(&name); err != nil {
		return runtime.GOOS
	}
	return unix.ByteSliceToString(name.Sysname[:]) + " " + unix.ByteSliceToString(name.Release[:]) + " " +
		unix.ByteSliceToString(name.Machine[:])
}

type census struct {
	connected, blocked, subscribed int
	largestInput, largestOutput    int
	bufferBytes                    int64
}

// countClients leaves out replicas, as Redis does.
func (s *Server) countClients() (count census) {
	for _, client := range s.engine.Clients() {
		status := client.Status()
		if status.Role == engine.RoleReplica {
			continue
		}
		count.connected++
		if status.Blocked() {
			count.blocked++
		}
		if status.Type() == connection.PubSub {
			count.subscribed++
		}
		count.largestInput = max(count.largestInput, status.InputBytes)
		count.largestOutput = max(count.largestOutput, status.OutputBytes)
		count.bufferBytes += int64(status.InputBytes + status.QueuedBytes + status.OutputBytes)
	}
	return count
}

func (s *Server) writeClients(info *engine.Info) {
	count := s.countClients()
	info.Field("connected_clients", count.connected)
	info.Field("maxclients", s.engine.Config.Get().MaxClients)
	info.Field("client_recent_max_input_buffer", count.largestInput)
	info.Field("client_recent_max_output_buffer", count.largestOutput)
	info.Field("blocked_clients", count.blocked)
	info.Field("pubsub_clients", count.subscribed)
}

func (s *Server) writeClusterEnabled(info *engine.Info) {
	info.Field("cluster_enabled", s.engine.Config.Get().ClusterEnabled)
}

func (s *Server) writeStats(info *engine.Info) {
	e := s.engine
	commands, input, output := s.rates.perSecond()
	_, errors := s.errors.Counts()
	info.Field("total_connections_received", e.Count(engine.ConnectionsReceived))
	info.Field("total_commands_processed", s.commands.Total())
	info.Field("instantaneous_ops_per_sec", int64(commands))
	info.Field("total_net_input_bytes", e.Count(engine.NetInputBytes))
	info.Field("total_net_output_bytes", e.Count(engine.NetOutputBytes))
	info.Field("instantaneous_input_kbps", fmt.Sprintf("%.2f", input/1024))
	info.Field("instantaneous_output_kbps", fmt.Sprintf("%.2f", output/1024))
	info.Field("rejected_connections", e.Count(engine.RejectedConnections))
	info.Field("expired_keys", e.Count(engine.ExpiredKeys))
	info.Field("evicted_keys", e.Count(engine.EvictedKeys))
	info.Field("keyspace_hits", e.Count(engine.KeyspaceHits))
	info.Field("keyspace_misses", e.Count(engine.KeyspaceMisses))
	info.Field("pubsub_channels", e.PubSub.Len(pubsub.Channel))
	info.Field("pubsub_patterns", e.PubSub.Len(pubsub.Pattern))
	info.Field("pubsubshard_channels", e.PubSub.Len(pubsub.Shard))
	info.Field("latest_fork_usec", 0)
	info.Field("total_forks", 0)
	info.Field("total_error_replies", errors)
	info.Field("client_query_buffer_limit_disconnections", e.Count(engine.QueryLimitDisconnections))
	info.Field("client_output_buffer_limit_disconnections", e.Count(engine.OutputLimitDisconnections))
}

func (s *Server) writeCPU(info *engine.Info) {
	for _, of := range []struct {
		suffix string
		who    int
	}{{"", unix.RUSAGE_SELF}, {"_children", unix.RUSAGE_CHILDREN}} {
		var usage unix.Rusage
		if unix.Getrusage(of.who, &usage) == nil {
			info.Field("used_cpu_sys"+of.suffix, fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
			info.Field("used_cpu_user"+of.suffix, fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
		}
	}
}

func microseconds(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

func (s *Server) writeCommandStats(info *engine.Info) {
	for spec, summary := range s.commands.All() {
		info.Field("cmdstat_"+spec.Name, fmt.Sprintf("calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
			summary.Calls, summary.Time.Microseconds(), microseconds(summary.Time)/float64(max(summary.Calls, 1)),
			summary.Rejected, summary.Failed))
	}
}

func (s *Server) writeErrorStats(info *engine.Info) {
	counts, _ := s.errors.Counts()
	for _, code := range slices.Sorted(maps.Keys(counts)) {
		info.Field("errorstat_"+code, fmt.Sprintf("count=%d", counts[code]))
	}
}

func (s *Server) writeLatencyStats(info *engine.Info) {
	settings := s.engine.Config.Get()
	for spec, summary := range s.commands.All() {
		var figures []string
		for _, percentage := range settings.LatencyTrackingInfoPercentiles {
			figures = append(figures, fmt.Sprintf("p%s=%.3f", strconv.FormatFloat(percentage, 'f', -1, 64),
				microseconds(summary.Percentile(percentage))))
		}
		if settings.LatencyTracking && summary.Calls > 0 && figures != nil {
			info.Field("latency_percentiles_usec_"+spec.Name, strings.Join(figures, ","))
		}
	}
}

// addKeyspaceInfo adds the fields that need the stripes.
func addKeyspaceInfo(e *engine.Engine) {
	e.AddInfo("clients", func(c *engine.Call, info *engine.Info) {
		clients, _ := c.TrackingTotals()
		info.Field("tracking_clients", clients)
	})
	e.AddInfo("stats", func(c *engine.Call, info *engine.Info) {
		_, keys := c.TrackingTotals()
		info.Field("tracking_total_keys", keys)
	})
	e.AddInfo("keyspace", func(c *engine.Call, info *engine.Info) {
		for db := range e.Databases() {
			if usage := c.Keyspace().Usage(db); usage.Keys > 0 {
				info.Field("db"+strconv.Itoa(db), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", usage.Keys, usage.Volatile, averageTTL(c, db)))
			}
		}
	})
}

// averageTTL estimates, in milliseconds, from a key or two of each stripe.
func averageTTL(c *engine.Call, db int) int64 {
	var sum, count float64
	for stripe := range store.Stripes {
		if c.Keyspace().StripeKeys(stripe, db, true) == 0 {
			continue
		}
		c.Keyspace().Sample(stripe, db, 2, true, func(entry *store.Entry) {
			sum, count = sum+float64(max(entry.Expiry()-c.Now, 0)), count+1
		})
	}
	return int64(min(sum/max(count, 1), 1<<62))
}
