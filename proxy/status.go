package proxy

import (
	"context"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"time"

	"shoal/internal/connection"
	"shoal/internal/resp"
	"shoal/internal/topology"
	"shoal/internal/version"
)

// counters are the proxy's totals. None is touched by an ordinary request.
type counters struct {
	connected, blocked, subscribed, tracking atomic.Int64
	accepted, rejected, dropped              atomic.Int64
	redirects, retries, failed, unknown      atomic.Int64
}

// statistic is one figure, as INFO and /metrics both show it.
type statistic struct {
	section, name string
	// metric ends in _total if the figure only grows.
	metric, help string
	value        func() int64
}

func (p *Proxy) statistics() []statistic {
	return []statistic{
		{"Clients", "connected_clients", "clients", "Clients connected.", p.connected.Load},
		{"Clients", "blocked_clients", "blocked_clients", "Clients in a blocking command.", p.blocked.Load},
		{"Clients", "pubsub_clients", "subscribed_clients", "Clients with subscriptions.", p.subscribed.Load},
		{"Clients", "tracking_clients", "tracking_clients", "Clients with tracking on.", p.tracking.Load},
		{"Stats", "total_connections_received", "connections_total", "Connections accepted.", p.accepted.Load},
		{"Stats", "rejected_connections", "rejected_connections_total", "Connections refused by --max-clients.", p.rejected.Load},
		{"Proxy", "proxy_commands", "commands_total", "Commands received.", p.commands},
		{"Proxy", "proxy_redirects", "redirects_total", "MOVED and ASK replies followed.", p.redirects.Load},
		{"Proxy", "proxy_retries", "retries_total", "Requests sent after being held.", p.retries.Load},
		{"Proxy", "proxy_failed_requests", "failed_requests_total", "Requests failed because of a node.", p.failed.Load},
		{"Proxy", "proxy_unknown_outcomes", "unknown_outcomes_total", "Writes that may or may not have run.", p.unknown.Load},
		{"Proxy", "proxy_dropped_clients", "dropped_clients_total", "Clients closed for exceeding a buffer limit.", p.dropped.Load},
		{"Proxy", "proxy_table_version", "table_version", "Version of the last slot table seen in etcd.", p.tableVersion},
	}
}

func (p *Proxy) commands() (total int64) {
	for _, w := range p.workers {
		total += int64(w.published.Load())
	}
	return total
}

func (p *Proxy) observeLatency(latency time.Duration) {
	p.traffic.Answered(latency)
	p.latency.Observe(latency.Seconds())
}

func (p *Proxy) describe(httpAddress string) topology.Proxy {
	return topology.Proxy{
		ID: p.id, Addr: p.address, TLS: p.serving != nil, HTTP: httpAddress, Zone: p.config.Zone, Version: version.String(),
		StartedAt: p.started, TableVersion: p.tableVersion(), Activity: *p.activity.Load(),
	}
}

// measure sums up each second's traffic, until the proxy has drained.
func (p *Proxy) measure() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var memory memoryWatch
	for last := time.Now(); ; {
		select {
		case <-p.context.Done():
			return
		case now := <-ticker.C:
			activity := p.traffic.EndPeriod(now.Sub(last))
			activity.Clients, activity.Commands = int(p.connected.Load()), uint64(p.commands())
			activity.Rate = float64(activity.Commands-p.activity.Load().Commands) / now.Sub(last).Seconds()
			p.activity.Store(&activity)
			memory.check()
			last = now
		}
	}
}

// reportInfo describes one standalone master, whose figures are the shards' totals.
func reportInfo(ctx context.Context, j *job) (resp.Value, error) {
	info, answered := j.fleet.Info(ctx, j.command[1:])
	_, port, _ := net.SplitHostPort(j.address)
	uptime, layout := time.Since(j.started), j.rule.Layout()
	for _, field := range []struct {
		section, name string
		value         any
	}{
		{"Server", "redis_version", connection.RedisVersion},
		{"Server", "shoal_version", version.String()},
		{"Server", "redis_mode", "standalone"},
		{"Server", "os", runtime.GOOS + " " + runtime.GOARCH},
		{"Server", "arch_bits", 32 << (^uint(0) >> 63)},
		{"Server", "process_id", os.Getpid()},
		{"Server", "run_id", j.id},
		{"Server", "tcp_port", port},
		{"Server", "server_time_usec", time.Now().UnixMicro()},
		{"Server", "uptime_in_seconds", int64(uptime.Seconds())},
		{"Server", "uptime_in_days", int64(uptime.Hours() / 24)},
		{"Clients", "maxclients", j.config.MaxClients},
		{"Persistence", "loading", 0},
		{"Replication", "role", "master"},
		{"Replication", "connected_slaves", 0},
		{"Replication", "master_replid", j.id},
		{"Replication", "master_repl_offset", 0},
		{"Cluster", "cluster_enabled", 0},
		{"Proxy", "proxy_threads", len(j.workers)},
		{"Proxy", "proxy_peers", len(*j.peers.Load())},
		{"Proxy", "proxy_shards", len(layout.Shards)},
		{"Proxy", "proxy_shards_answering", answered},
		{"Proxy", "proxy_slots_assigned", layout.Assigned()},
		{"Proxy", "proxy_read_from", j.config.ReadFrom},
	} {
		info.Set(field.section, field.name, field.value)
	}
	for _, s := range j.statistics() {
		info.Set(s.section, s.name, s.value())
	}
	return resp.Value{Kind: resp.KindVerbatim, Format: "txt", Text: info.Text(j.command[1:])}, nil
}
