package replication

import (
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"shoal/internal/command"
	"shoal/storage-node/engine"
)

// stats are replication's counters in INFO stats.
type stats struct {
	fullSyncs, resumes, refusedResumes atomic.Int64
	inputBytes, outputBytes            atomic.Int64
	refusedCommands                    atomic.Int64
}

var resetStatSpec = command.MustByName("config|resetstat")

func (s *stats) reset() {
	for _, counter := range []*atomic.Int64{&s.fullSyncs, &s.resumes, &s.refusedResumes, &s.inputBytes, &s.outputBytes, &s.refusedCommands} {
		counter.Store(0)
	}
}

func (s *stats) writeInfo(_ *engine.Call, info *engine.Info) {
	info.Field("total_net_repl_input_bytes", s.inputBytes.Load())
	info.Field("total_net_repl_output_bytes", s.outputBytes.Load())
	info.Field("sync_full", s.fullSyncs.Load())
	info.Field("sync_partial_ok", s.resumes.Load())
	info.Field("sync_partial_err", s.refusedResumes.Load())
	info.Field("unexpected_error_replies", s.refusedCommands.Load())
}

// writeMemoryInfo charges the replicas with what is held beyond the backlog's size.
func (r *Replication) writeMemoryInfo(c *engine.Call, info *engine.Info) {
	held := r.backlog.held()
	total := held.end - held.start
	history := min(total, c.Settings.ReplBacklogSize+chunkSize)
	info.Field("mem_replication_backlog", history)
	info.Field("mem_total_replication_buffers", total)
	info.Field("mem_clients_slaves", total-history)
}

func (r *Replication) writeInfo(c *engine.Call, info *engine.Info) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	now, held, settings := time.Now(), r.backlog.held(), c.Settings
	if l := r.link.Load(); l == nil {
		info.Field("role", "master")
	} else {
		info.Field("role", "slave")
		l.writeInfo(info, now, held.end)
		info.Field("slave_priority", settings.ReplicaPriority)
		info.Field("slave_read_only", settings.ReplicaReadOnly)
		info.Field("replica_announced", settings.ReplicaAnnounced)
	}
	info.Field("connected_slaves", len(r.replicas))
	if settings.MinReplicasToWrite > 0 && settings.MinReplicasMaxLag > 0 {
		info.Field("min_slaves_good_slaves", r.goodReplicas.Load())
	}
	for i, p := range r.replicas {
		info.Field("slave"+strconv.Itoa(i), fmt.Sprintf("ip=%s,port=%d,state=%s,offset=%d,lag=%d",
			p.host, p.port, p.state, max(p.offset, 0), p.lag(now)/time.Second))
	}
	info.Field("master_failover_state", r.failoverState())
	info.Field("master_replid", r.history.id)
	info.Field("master_replid2", r.history.previousID)
	info.Field("master_repl_offset", held.end)
	// Redis numbers the stream's bytes from 1.
	secondOffset, firstByte := int64(-1), int64(0)
	if r.history.forkOffset >= 0 {
		secondOffset = r.history.forkOffset + 1
	}
	if r.history.recorded {
		firstByte = held.start + 1
	}
	info.Field("second_repl_offset", secondOffset)
	info.Field("repl_backlog_active", r.history.recorded)
	info.Field("repl_backlog_size", settings.ReplBacklogSize)
	info.Field("repl_backlog_first_byte_offset", firstByte)
	info.Field("repl_backlog_histlen", held.end-held.start)
	if committer := r.committer.Load(); committer != nil {
		info.Field("lossless_state", [...]string{"opening", "serving", "reads-only", "stalled"}[committer.service.Load()])
		info.Field("lossless_electable_replicas", len(committer.electable))
		info.Field("lossless_committed_offset", committer.committed.offset)
	}
}

func (l *link) writeInfo(info *engine.Info, now time.Time, offset int64) {
	idle := int64(now.Sub(time.Unix(0, l.lastRead.Load())).Seconds())
	info.Field("master_host", l.master.Host)
	info.Field("master_port", l.master.Port)
	if l.state == linkUp {
		info.Field("master_link_status", "up")
		info.Field("master_last_io_seconds_ago", idle)
	} else {
		info.Field("master_link_status", "down")
		info.Field("master_last_io_seconds_ago", -1)
	}
	info.Field("master_sync_in_progress", l.state == linkLoading)
	info.Field("slave_read_repl_offset", offset)
	info.Field("slave_repl_offset", offset)
	if l.state == linkLoading {
		received, percent := l.received.Load(), 0.0
		if l.snapshotSize > 0 {
			received = min(received, l.snapshotSize)
			percent = 100 * float64(received) / float64(l.snapshotSize)
		}
		info.Field("master_sync_total_bytes", l.snapshotSize)
		info.Field("master_sync_read_bytes", received)
		info.Field("master_sync_left_bytes", l.snapshotSize-received)
		info.Field("master_sync_perc", fmt.Sprintf("%.2f", percent))
		info.Field("master_sync_last_io_seconds_ago", idle)
	}
	if l.state != linkUp {
		downFor := int64(-1)
		if !l.downSince.IsZero() {
			downFor = int64(now.Sub(l.downSince).Seconds())
		}
		info.Field("master_link_down_since_seconds", downFor)
	}
}

func (r *Replication) role(c *engine.Call) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	offset := r.backlog.held().end
	if l := r.link.Load(); l != nil {
		if l.state != linkUp {
			offset = -1
		}
		c.Array(5)
		c.BulkString("slave")
		c.BulkString(l.master.Host)
		c.Int(int64(l.master.Port))
		c.BulkString(string(l.state))
		c.Int(offset)
		return
	}
	c.Array(3)
	c.BulkString("master")
	c.Int(offset)
	list, count := c.Begin(), 0
	for _, p := range r.replicas {
		if p.following() {
			c.Array(3)
			c.BulkString(p.host)
			c.BulkInt(int64(p.port))
			c.BulkInt(max(p.offset, 0))
			count++
		}
	}
	c.EndArray(list, count)
}
