package migration

import (
	"fmt"
	"io/fs"
	"math"
	"os"
	"path"
	"runtime/metrics"
	"strconv"
	"strings"
	"time"

	"shoal/internal/resp"
)

const (
	// An import must leave spareBytes free, and counts a garbageShare-th more than its keys, for the collector.
	spareBytes   = 16 << 20
	garbageShare = 8
	// headroomInterval is how often a running import asks the system again.
	headroomInterval = 250 * time.Millisecond
)

// checkMemory refuses if so many more bytes of keys would exceed maxmemory, or get the node killed.
func (r *receiver) checkMemory(needed int64) error {
	limit, used := r.engine.Config.Get().MaxMemory, r.engine.UsedMemory()
	if limit > 0 && needed > limit-used {
		return resp.Error(fmt.Sprintf("OOM the target uses %d of its maxmemory of %d bytes, and cannot take %d more", used, limit, needed))
	}
	if needed == 0 && time.Since(r.measuredAt) < headroomInterval {
		return nil
	}
	r.measuredAt = time.Now()
	// The system counts as taken what this process has freed and not yet given back.
	idle := []metrics.Sample{{Name: "/memory/classes/heap/free:bytes"}}
	metrics.Read(idle)
	available := availableMemory(os.DirFS("/"))
	if needed-int64(idle[0].Value.Uint64()) > available-spareBytes-needed/garbageShare {
		return resp.Error(fmt.Sprintf("OOM the target's machine or container has %d bytes of memory left, too little for %d more of keys", available, needed))
	}
	return nil
}

// A controller says where one version of Linux's control groups keeps its figures of memory.
type controller struct{ mount, limit, usage, statPrefix string }

// controllers are by their names in /proc/self/cgroup. Version 2 has none.
var controllers = map[string]controller{
	"":       {"sys/fs/cgroup", "memory.max", "memory.current", ""},
	"memory": {"sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"},
}

// availableMemory returns how many more bytes this process can take from the machine and from each control
// group above it. Where the system does not say, there is no limit.
func availableMemory(root fs.FS) int64 {
	available := int64(math.MaxInt64)
	if kilobytes, ok := readFigure(root, "proc/meminfo", "MemAvailable:"); ok {
		available = kilobytes << 10
	}
	memberships, _ := fs.ReadFile(root, "proc/self/cgroup")
	for line := range strings.Lines(string(memberships)) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), ":")
		name, group, _ := strings.Cut(rest, ":")
		files, known := controllers[name]
		// In a container the path may be the host's, with the container's own group mounted at the top.
		for group = path.Join("/", group); known; group = path.Dir(group) {
			available = min(available, files.available(root, path.Join(files.mount, group)))
			known = group != "/"
		}
	}
	return available
}

func (c controller) available(root fs.FS, group string) int64 {
	limit, limited := readFigure(root, path.Join(group, c.limit), "")
	if !limited {
		return math.MaxInt64
	}
	used, _ := readFigure(root, path.Join(group, c.usage), "")
	for _, cache := range []string{"active_file ", "inactive_file "} { // which the kernel gives up first
		cached, _ := readFigure(root, path.Join(group, "memory.stat"), c.statPrefix+cache)
		used -= cached
	}
	return max(limit-max(used, 0), 0)
}

// readFigure returns the number on the first line of a file that starts with label.
func readFigure(root fs.FS, name, label string) (figure int64, ok bool) {
	text, _ := fs.ReadFile(root, name)
	for line := range strings.Lines(string(text)) {
		if rest, found := strings.CutPrefix(line, label); found {
			digits, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
			figure, err := strconv.ParseInt(digits, 10, 64)
			return figure, err == nil
		}
	}
	return 0, false
}
