package persist

import (
	"fmt"
	"time"

	"shoal/storage-node/engine"
)

func (s *Service) info(c *engine.Call, info *engine.Info) {
	info.Field("loading", c.Engine.Loading())
	info.Field("async_loading", false)
	if c.Engine.Loading() {
		s.loading.info(info)
	}
	s.saver.info(c, info)
	info.Field("rdb_last_load_keys_expired", s.loading.expired.Load())
	info.Field("rdb_last_load_keys_loaded", s.loading.keys.Load())
	s.journal.info(c, info)
}

func (p *loadProgress) info(info *engine.Info) {
	startedAt, total := p.startedAt.Load(), p.total.Load()
	done := min(p.done.Load(), total)
	info.Field("loading_start_time", startedAt)
	info.Field("loading_total_bytes", total)
	info.Field("loading_loaded_bytes", done)
	info.Field("loading_loaded_perc", fmt.Sprintf("%.2f", 100*float64(done)/float64(max(total, 1))))
	info.Field("loading_eta_seconds", max(1, (time.Now().Unix()-startedAt)*(total-done)/(done+1)))
}

func (s *saver) info(c *engine.Call, info *engine.Info) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	info.Field("rdb_changes_since_last_save", c.Engine.Count(engine.Changes)-s.savedChanges)
	info.Field("rdb_bgsave_in_progress", s.background.running() || s.scheduled)
	info.Field("rdb_last_save_time", s.savedAt.Unix())
	info.Field("rdb_last_bgsave_status", statusWord(s.failed.Load()))
	info.Field("rdb_last_bgsave_time_sec", s.background.lastSeconds())
	info.Field("rdb_current_bgsave_time_sec", s.background.currentSeconds())
	info.Field("rdb_saves", s.background.count)
}

func (j *journal) info(c *engine.Call, info *engine.Info) {
	j.mutex.Lock()
	defer j.mutex.Unlock()
	enabled := c.Engine.Config.Get().AppendOnly
	inProgress := j.requested || j.rewrites.running()
	scheduled := enabled && !inProgress && !j.whole.Load() && !c.Engine.Loading()
	info.Field("aof_enabled", enabled)
	info.Field("aof_rewrite_in_progress", inProgress)
	info.Field("aof_rewrite_scheduled", scheduled)
	info.Field("aof_last_rewrite_time_sec", j.rewrites.lastSeconds())
	info.Field("aof_current_rewrite_time_sec", j.rewrites.currentSeconds())
	info.Field("aof_last_bgrewrite_status", statusWord(j.rewrites.failures > 0))
	info.Field("aof_rewrites", j.rewrites.count)
	info.Field("aof_rewrites_consecutive_failures", j.rewrites.failures)
	info.Field("aof_last_write_status", statusWord(j.refusal.Load() != nil))
	if !enabled {
		return
	}
	buffered := 0
	if log := j.log.Load(); log != nil {
		buffered = log.Buffered()
	}
	info.Field("aof_current_size", j.size())
	info.Field("aof_base_size", j.baseSize)
	info.Field("aof_pending_rewrite", scheduled)
	info.Field("aof_buffer_length", buffered)
	info.Field("aof_delayed_fsync", 0) // a write is never put off for an fsync
}

func statusWord(failed bool) string {
	if failed {
		return "err"
	}
	return "ok"
}
