package admin

import (
	"fmt"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"strings"

	"shoal/internal/resp"
	"shoal/storage-node/engine"
)

// memoryUse is the node's memory at one moment, in bytes.
type memoryUse struct {
	// dataset is what counts against maxmemory, and peak the most that has been seen of it.
	dataset, peak int64
	// allocated is the Go heap's objects, garbage included; active adds the unused
	// parts of their spans; held is all that Go has not given back to the system.
	allocated, active, held int64
	resident                int64
}

// datasetBytes needs every stripe. The engine's running total moves in steps, and would show a few keys as none.
func datasetBytes(c *engine.Call) int64 {
	var exact int64
	for db := range c.Engine.Databases() {
		exact += int64(c.Keyspace().Usage(db).Bytes)
	}
	return max(exact, c.Engine.UsedMemory())
}

func (s *Server) measureMemory(dataset int64) memoryUse {
	samples := []metrics.Sample{
		{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/memory/classes/heap/unused:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	value := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	use := memoryUse{dataset: dataset, allocated: value(0), active: value(0) + value(1), held: value(2) - value(3)}
	use.peak = s.rates.notePeak(use.dataset)
	// Where there is no /proc, what Go holds is the nearest figure.
	use.resident = use.held
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		var size, pages int64
		if _, err := fmt.Sscan(string(statm), &size, &pages); err == nil {
			use.resident = pages * int64(os.Getpagesize())
		}
	}
	return use
}

func ratio(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

func humanSize(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%dB", bytes)
	}
	size, units := float64(bytes)/1024, "KMGTPE"
	for size >= 1024 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.2f%c", size, units[0])
}

func (s *Server) writeMemory(info *engine.Info, dataset int64) {
	use, settings, clients := s.measureMemory(dataset), s.engine.Config.Get(), s.countClients()
	sized := func(name string, bytes int64) {
		info.Field(name, bytes)
		info.Field(name+"_human", humanSize(bytes))
	}
	sized("used_memory", use.dataset)
	sized("used_memory_rss", use.resident)
	sized("used_memory_peak", use.peak)
	info.Field("used_memory_peak_perc", fmt.Sprintf("%.2f%%", 100*ratio(use.dataset, use.peak)))
	info.Field("used_memory_dataset", use.dataset)
	info.Field("allocator_allocated", use.allocated)
	info.Field("allocator_active", use.active)
	info.Field("allocator_resident", use.held)
	sized("total_system_memory", systemMemory())
	sized("maxmemory", settings.MaxMemory)
	info.Field("maxmemory_policy", settings.MaxMemoryPolicy)
	info.Field("allocator_frag_ratio", fmt.Sprintf("%.2f", ratio(use.active, use.allocated)))
	info.Field("allocator_frag_bytes", use.active-use.allocated)
	info.Field("mem_fragmentation_ratio", fmt.Sprintf("%.2f", ratio(use.resident, use.allocated)))
	info.Field("mem_fragmentation_bytes", use.resident-use.allocated)
	info.Field("mem_clients_normal", clients.bufferBytes)
	info.Field("mem_allocator", "go")
	info.Field("active_defrag_running", 0)
	info.Field("lazyfree_pending_objects", 0)
}

// systemMemory returns the machine's memory, or 0 where there is no /proc.
func systemMemory() int64 {
	var kilobytes int64
	meminfo, _ := os.ReadFile("/proc/meminfo")
	if _, err := fmt.Sscanf(string(meminfo), "MemTotal: %d", &kilobytes); err != nil {
		return 0
	}
	return kilobytes << 10
}

func (s *Server) memoryStats(c *engine.Call) {
	var keys int64
	for db := range c.Engine.Databases() {
		keys += int64(c.Keyspace().Usage(db).Keys)
	}
	dataset := datasetBytes(c)
	offLoop(c, func(w *resp.Writer) {
		use := s.measureMemory(dataset)
		figures := []struct {
			name  string
			value int64
		}{
			{"peak.allocated", use.peak}, {"total.allocated", use.dataset}, {"clients.normal", s.countClients().bufferBytes},
			{"keys.count", keys}, {"keys.bytes-per-key", use.dataset / max(keys, 1)}, {"dataset.bytes", use.dataset},
			{"allocator.allocated", use.allocated}, {"allocator.active", use.active}, {"allocator.resident", use.held},
			{"fragmentation.bytes", use.resident - use.allocated},
		}
		w.Map(len(figures) + 2)
		for _, figure := range figures {
			w.BulkString(figure.name)
			w.Int(figure.value)
		}
		w.BulkString("peak.percentage")
		w.Double(100 * ratio(use.dataset, use.peak))
		w.BulkString("fragmentation")
		w.Double(ratio(use.resident, use.allocated))
	})
}

// noticeableBytes is the least excess that MEMORY DOCTOR remarks on.
const noticeableBytes = 64 << 20

func (s *Server) memoryDoctor(c *engine.Call) {
	measure := c.CanWait()
	offLoop(c, func(w *resp.Writer) {
		if measure {
			s.engine.MeasureBuffers()
		}
		w.Verbatim("txt", s.diagnoseMemory())
	})
}

func (s *Server) diagnoseMemory() string {
	use, buffers, settings := s.measureMemory(s.engine.UsedMemory()), s.countClients().bufferBytes, s.engine.Config.Get()
	report := []string{fmt.Sprintf("The data takes %s and the process %s.", humanSize(use.dataset), humanSize(use.resident))}
	if limit := settings.MaxMemory; limit > 0 && ratio(use.dataset, limit) > 0.9 {
		report = append(report, fmt.Sprintf("The data is at or near maxmemory, and the policy is %v.", settings.MaxMemoryPolicy))
	}
	if buffers > noticeableBytes {
		report = append(report, "Clients' buffers hold "+humanSize(buffers)+": look for a large tot-mem in CLIENT LIST.")
	}
	if spare := use.held - use.active; spare > max(noticeableBytes, use.active/2) {
		report = append(report, humanSize(spare)+" is held for reuse: MEMORY PURGE gives it back at once.")
	}
	if len(report) == 1 {
		report = append(report, "Nothing needs attention.")
	}
	return strings.Join(report, "\n") + "\n"
}

func memoryMallocStats(c *engine.Call) {
	var samples []metrics.Sample
	for _, description := range metrics.All() {
		if strings.HasPrefix(description.Name, "/memory/") && description.Kind == metrics.KindUint64 {
			samples = append(samples, metrics.Sample{Name: description.Name})
		}
	}
	metrics.Read(samples)
	var report []byte
	for _, sample := range samples {
		report = fmt.Appendf(report, "%s %d\n", sample.Name, sample.Value.Uint64())
	}
	c.Verbatim("txt", string(report))
}

func memoryPurge(c *engine.Call) {
	offLoop(c, func(w *resp.Writer) {
		debug.FreeOSMemory()
		w.OK()
	})
}
