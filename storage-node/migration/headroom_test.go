package migration

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestAvailableMemoryIsTheLeastOfMachineAndGroups(t *testing.T) {
	const machine = "MemTotal:  9000 kB\nMemFree:  100 kB\nMemAvailable:    4000 kB\n"
	for name, test := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"no /proc": {nil, math.MaxInt64},
		"a group without a limit": {map[string]string{
			"proc/meminfo": machine, "proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "max\n",
		}, 4000 << 10},
		"a limit on the parent, partly used by cached files": {map[string]string{
			"proc/meminfo": machine, "proc/self/cgroup": "0::/slice/node\n",
			"sys/fs/cgroup/slice/node/memory.max": "9000\n", "sys/fs/cgroup/slice/node/memory.current": "100\n",
			"sys/fs/cgroup/slice/memory.max": "1000\n", "sys/fs/cgroup/slice/memory.current": "900\n",
			"sys/fs/cgroup/slice/memory.stat": "anon 600\ninactive_file 200\nactive_file 100\n",
		}, 400},
		"version 1 in a container": {map[string]string{
			"proc/meminfo": machine, "proc/self/cgroup": "5:cpu,cpuacct:/docker/1\n4:memory:/docker/1\n",
			"sys/fs/cgroup/memory/memory.limit_in_bytes": "1000\n", "sys/fs/cgroup/memory/memory.usage_in_bytes": "700\n",
			"sys/fs/cgroup/memory/memory.stat": "inactive_file 1\ntotal_inactive_file 50\n",
		}, 350},
	} {
		root := fstest.MapFS{}
		for path, text := range test.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := availableMemory(root); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}
}
