//go:build !linux

package harness

import (
	"fmt"
	"os/exec"
	"strconv"
	"syscall"
	"time"
)

// childAttributes give the child its own process group.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

func readUsage(pid int) (usage, error) {
	output, err := exec.Command("ps", "-o", "state=,rss=,time=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		return usage{}, err
	}
	var (
		state              string
		kilobytes, minutes int64
		seconds            float64
	)
	if _, err := fmt.Sscanf(string(output), "%s %d %d:%f", &state, &kilobytes, &minutes, &seconds); err != nil {
		return usage{}, fmt.Errorf("ps printed %q: %w", output, err)
	}
	cpu := time.Duration(minutes)*time.Minute + time.Duration(seconds*float64(time.Second))
	return usage{resident: kilobytes << 10, cpu: cpu, stopped: state[0] == 'T'}, nil
}
