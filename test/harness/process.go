package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// shownLogLines is how much of each log a failed test prints.
const shownLogLines = 60

var (
	// crashReport matches what Go and Redis print when something is badly wrong.
	crashReport = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE|=== REDIS BUG REPORT START)|goroutine \d+ \[running\]`)
	starting    sync.Mutex
)

// Process is a child process that ends, with all its descendants, when the test
// does. The test fails if the log holds a panic or a race report, and a failed
// test prints the log's end.
type Process struct {
	// Name labels the process in failures.
	Name string
	// Path, Args and Env (added to the test's) may be changed before a restart.
	Path string
	Args []string
	Env  []string
	// Dir is the working directory, which is removed after the test.
	Dir string

	t       testing.TB
	logPath string
	command *exec.Cmd
	exited  chan struct{}
}

// NewProcess prepares a process in a directory of its own, without starting it.
func NewProcess(t testing.TB, name, path string, args ...string) *Process {
	t.Helper()
	p := &Process{Name: name, Path: path, Args: args, Dir: t.TempDir(), t: t}
	p.logPath = filepath.Join(t.TempDir(), "log")
	t.Cleanup(p.finish)
	return p
}

// StartProcess starts the program at path.
func StartProcess(t testing.TB, path string, args ...string) *Process {
	t.Helper()
	p := NewProcess(t, filepath.Base(path), path, args...)
	p.Start()
	return p
}

// StartShoal starts the shoal binary.
func StartShoal(t testing.TB, args ...string) *Process {
	t.Helper()
	return StartProcess(t, Binary(t), args...)
}

// Run runs the program at path to its end, and returns all that it printed and its exit code.
func Run(t testing.TB, path string, args ...string) (output string, exitCode int) {
	t.Helper()
	p := StartProcess(t, path, args...)
	exitCode = p.Wait()
	return p.Log(), exitCode
}

// Start starts a process that is not running. Its log goes on from any earlier run.
func (p *Process) Start() {
	p.t.Helper()
	if p.Running() {
		p.t.Fatalf("%s is already running", p.Name)
	}
	log, err := os.OpenFile(p.logPath, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		p.t.Fatal(err)
	}
	defer log.Close()
	command := exec.Command(p.Path, p.Args...)
	command.Dir, command.Env = p.Dir, append(os.Environ(), p.Env...)
	command.Stdout, command.Stderr = log, log
	command.SysProcAttr = childAttributes()
	starting.Lock()
	err = command.Start()
	starting.Unlock()
	if err != nil {
		p.t.Fatalf("starting %s: %v", p.Name, err)
	}
	exited := make(chan struct{})
	p.command, p.exited = command, exited
	go func() {
		_ = command.Wait() // the outcome is read from ProcessState
		close(exited)
	}()
}

// PID returns the id of the latest run.
func (p *Process) PID() int { return p.command.Process.Pid }

// Running reports whether the process has been started and has not exited.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.command != nil
	}
}

// Signal sends a signal to the process alone. One that has exited is left be.
func (p *Process) Signal(signal syscall.Signal) {
	if p.Running() {
		_ = p.command.Process.Signal(signal) // fails only if it has just exited
	}
}

// Wait waits for the process to exit and returns its exit code, or -1 if a signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Timeout):
		p.t.Fatalf("%s has not exited after %v", p.Name, Timeout)
	}
	return p.command.ProcessState.ExitCode()
}

// Stop asks the process to exit, with SIGTERM, and returns its exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Thaw()
	return p.Wait()
}

// Kill ends the process and its descendants with SIGKILL, as a crash of the machine would.
func (p *Process) Kill() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL) // fails only if it has just exited
		<-p.exited
	}
}

// Freeze suspends the process, and returns once it has stopped. Its sockets stay open.
func (p *Process) Freeze() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	Until(p.t, p.Name+" is frozen", func() bool { return !p.Running() || p.frozen() })
}

// Thaw resumes a frozen process.
func (p *Process) Thaw() { p.Signal(syscall.SIGCONT) }

// Restart kills the process if it is running and starts it again.
func (p *Process) Restart() {
	p.t.Helper()
	p.Kill()
	p.Start()
}

// Log returns all that the process has printed, over all its runs.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.logPath) // absent until the first start
	return string(log)
}

// WaitForLog waits until the log contains text.
func (p *Process) WaitForLog(text string) {
	p.t.Helper()
	p.await("logs "+text, func() bool { return strings.Contains(p.Log(), text) })
}

// RSS returns the resident memory of the process, in bytes.
func (p *Process) RSS() int64 { return p.usage().resident }

// CPUTime returns the user and system time of the current run. Outside Linux it counts in hundredths of a second.
func (p *Process) CPUTime() time.Duration { return p.usage().cpu }

type usage struct {
	resident int64
	cpu      time.Duration
	stopped  bool
}

func (p *Process) usage() usage {
	p.t.Helper()
	current, err := readUsage(p.PID())
	if err != nil {
		p.t.Fatalf("reading the state of %s: %v", p.Name, err)
	}
	return current
}

// frozen is false for a process that has exited, as it may at any moment.
func (p *Process) frozen() bool {
	current, err := readUsage(p.PID())
	return err == nil && current.stopped
}

// await is Until, but gives up as soon as the process exits.
func (p *Process) await(what string, condition func() bool) {
	p.t.Helper()
	Until(p.t, p.Name+" "+what, func() bool {
		p.t.Helper()
		running := p.Running()
		if condition() {
			return true
		}
		if !running {
			p.t.Fatalf("%s exited (%v) while the test waited until it %s", p.Name, p.command.ProcessState, what)
		}
		return false
	})
}

func (p *Process) finish() {
	if p.command == nil {
		return
	}
	p.Kill()
	log := p.Log()
	if found := crashReport.FindStringIndex(log); found != nil {
		start := strings.LastIndexByte(log[:found[0]], '\n') + 1
		p.t.Errorf("%s crashed:\n%s", p.Name, log[start:min(len(log), start+8<<10)])
	} else if p.t.Failed() && log != "" {
		lines := strings.Split(strings.TrimSpace(log), "\n")
		p.t.Logf("log of %s:\n%s", p.Name, strings.Join(lines[max(0, len(lines)-shownLogLines):], "\n"))
	}
}
