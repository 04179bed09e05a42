package harness

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// childAttributes give the child its own process group, and end it even if the
// test binary is killed or times out.
func childAttributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

func readUsage(pid int) (usage, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return usage{}, err
	}
	// Fields are numbered as in proc(5); the third follows the bracketed name.
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	field := func(number int) int64 {
		value, _ := strconv.ParseInt(fields[number-3], 10, 64)
		return value
	}
	// The file counts time in hundredths of a second. This is the clock of clock_getcpuclockid(3).
	var cpu unix.Timespec
	if err := unix.ClockGettime(int32(^pid<<3|2), &cpu); err != nil {
		return usage{}, err
	}
	const residentPages = 24
	return usage{
		resident: field(residentPages) * int64(os.Getpagesize()),
		cpu:      time.Duration(cpu.Nano()),
		stopped:  fields[0] == "T" && threadsStopped(pid),
	}, nil
}

// threadsStopped reports whether no thread is still on its way to stopping.
func threadsStopped(pid int) bool {
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	for _, thread := range threads {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%s/stat", pid, thread.Name()))
		if err == nil && !strings.Contains(string(stat), ") T ") {
			return false
		}
	}
	return true
}
