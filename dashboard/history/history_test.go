package history

import (
	"strconv"
	"testing"
	"time"

	"shoal/dashboard/api"
	"shoal/dashboard/nodes"
)

func TestRatesSurviveARestartAndOldSamplesGo(t *testing.T) {
	var history History
	start := time.Now()
	observe := func(at time.Duration, runID string, commands int) api.Sample {
		cluster := api.Cluster{ObservedAt: start.Add(at), Shards: []api.Shard{{Master: api.Node{ID: "a", Keys: 7}}}}
		history.Add(&cluster, map[string]*nodes.Report{"a": {Info: map[string]string{
			"run_id": runID, "total_commands_processed": strconv.Itoa(commands),
			"keyspace_hits": strconv.Itoa(commands * 3 / 4), "keyspace_misses": strconv.Itoa(commands / 4),
		}}})
		all := history.After(time.Time{})
		return all[len(all)-1]
	}
	if first := observe(0, "one", 1000); first.Requests != nil || first.Keys != 7 {
		t.Errorf("the first sample is %+v", first)
	}
	observe(time.Second, "one", 1100)
	if second := observe(4*time.Second, "one", 1400); *second.Requests != 100 || *second.HitRate != 0.75 {
		t.Errorf("%v requests a second, hit rate %v", *second.Requests, *second.HitRate)
	}
	if restarted := observe(6*time.Second, "two", 9000); restarted.Requests != nil {
		t.Errorf("a restart counted as %v requests a second", *restarted.Requests)
	}
	observe(span+5*time.Second, "two", 9000)
	if kept := len(history.After(time.Time{})); kept != 2 {
		t.Errorf("%d samples were kept", kept)
	}
}
