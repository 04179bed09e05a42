package node

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// shedProgramPages unmaps the pages of the executable that start-up touched.
// Most belong to the initialisation of etcd, gin and the other parts that share
// the binary, and would stay resident although a node never needs them again.
// Those that it does need come back from the page cache when they are next used.
func shedProgramPages() {
	program, err := os.Executable()
	mappings, readErr := os.ReadFile("/proc/self/smaps")
	if err != nil || readErr != nil {
		return
	}
	var start, end uintptr
	readOnlyProgram := false
	for line := range strings.Lines(string(mappings)) {
		fields := strings.Fields(line)
		switch {
		case !strings.HasSuffix(fields[0], ":"):
			_, err := fmt.Sscanf(fields[0], "%x-%x", &start, &end)
			readOnlyProgram = err == nil && fields[1][1] != 'w' && strings.HasSuffix(line, " "+program+"\n")
		// A mapping with anonymous pages has been relocated or patched, and the file cannot restore it.
		case readOnlyProgram && fields[0] == "Anonymous:" && fields[1] == "0":
			_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_DONTNEED)
		}
	}
}
