// Package history keeps the cluster's recent activity in memory, for charts. It is given observations, and
// asks nobody for anything.
package history

import (
	"math"
	"sync"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
)

const (
	// Interval is the least time between samples.
	Interval = 2 * time.Second
	span     = 2 * time.Hour
)

// counters are a master's totals since it started.
type counters struct{ commands, hits, misses int64 }

type size struct{ bytes, keys int64 }

// History is the samples of the last two hours. It is safe for concurrent use, and its zero value is empty.
type History struct {
	mutex   sync.Mutex
	samples []api.Sample
	// previous is by run ID, so that a restart is not taken for traffic.
	previous map[string]counters
	// sizes are what each master last said, by ID.
	sizes map[string]size
}

// Add takes a sample, unless the last one is recent. reports are the members', by ID.
func (h *History) Add(cluster *api.Cluster, reports map[string]*nodes.Report) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	var elapsed time.Duration
	if len(h.samples) > 0 {
		if elapsed = cluster.ObservedAt.Sub(h.samples[len(h.samples)-1].Time); elapsed < Interval {
			return
		}
	}
	sample := api.Sample{Time: cluster.ObservedAt}
	var growth counters
	current, sizes, compared := map[string]counters{}, map[string]size{}, false
	for _, shard := range cluster.Shards {
		report := reports[shard.Master.ID]
		if report == nil { // A master that does not answer still has its data.
			sizes[shard.Master.ID] = h.sizes[shard.Master.ID]
			continue
		}
		sizes[shard.Master.ID] = size{shard.Master.MemoryBytes, shard.Master.Keys}
		now := counters{report.Number("total_commands_processed"), report.Number("keyspace_hits"), report.Number("keyspace_misses")}
		current[report.Info["run_id"]] = now
		if before, known := h.previous[report.Info["run_id"]]; known && now.commands >= before.commands {
			compared = true
			growth.commands += now.commands - before.commands
			growth.hits += max(0, now.hits-before.hits)
			growth.misses += max(0, now.misses-before.misses)
		}
	}
	if len(current) == 0 {
		return
	}
	for _, held := range sizes {
		sample.MemoryBytes, sample.Keys = sample.MemoryBytes+held.bytes, sample.Keys+held.keys
	}
	if compared {
		sample.Requests = new(math.Round(float64(growth.commands) / elapsed.Seconds()))
	}
	if reads := growth.hits + growth.misses; reads > 0 {
		sample.HitRate = new(math.Round(float64(growth.hits)/float64(reads)*1e4) / 1e4)
	}
	addProxies(&sample, cluster)

	expired := 0
	for expired < len(h.samples) && sample.Time.Sub(h.samples[expired].Time) > span {
		expired++
	}
	h.samples, h.previous, h.sizes = append(h.samples[expired:], sample), current, sizes
}

func addProxies(sample *api.Sample, cluster *api.Cluster) {
	var rate, weighted, worst float64
	for _, proxy := range cluster.Proxies {
		sample.Clients += proxy.Activity.Clients
		if activity := proxy.Activity; activity.LatencyP99 > 0 {
			rate, weighted, worst = rate+activity.Rate, weighted+activity.Rate*activity.LatencyP50, max(worst, activity.LatencyP99)
		}
	}
	if rate > 0 {
		sample.LatencyP50, sample.LatencyP99 = new(math.Round(weighted/rate)), &worst
	}
}

// After returns the samples taken after a time, the oldest first.
func (h *History) After(after time.Time) []api.Sample {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	first := len(h.samples)
	for first > 0 && h.samples[first-1].Time.After(after) {
		first--
	}
	return append([]api.Sample{}, h.samples[first:]...)
}
