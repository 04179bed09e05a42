package up

// No child outlives `shoal up`, even if that is killed and can tell nobody. Each child's standard input is a
// pipe whose other end only the parent holds, and never writes to. When the parent is gone the kernel closes
// that end, and the child, which has been reading all along, stops itself.

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	lifelineVariable = "SHOAL_UP_LIFELINE"
	// stopTime is how long a child gets to stop in good order, and orphanTime the same once its parent is gone.
	stopTime   = 20 * time.Second
	orphanTime = 5 * time.Second
	// The pause before a restart doubles from the first to the second, for a child that keeps dying.
	shortestRestartPause = 100 * time.Millisecond
	longestRestartPause  = 5 * time.Second
	// maxLogBytes is the size above which a log is set aside when its child next starts.
	maxLogBytes = 16 << 20
)

// withheldVariables are meant for `shoal up` or for a part run by hand, and would mislead a child.
var withheldVariables = []string{"DIR", "PORT", "HTTP", "LISTEN", "SEED", "ETCD", "NODE_", "REQUIREPASS", "DAEMONIZE"}

// checkEnvironment keeps a variable that asks for security from going unheeded in silence.
func checkEnvironment() error {
	for _, variable := range os.Environ() {
		switch name, value, _ := strings.Cut(variable, "="); {
		case value == "":
		case strings.HasPrefix(name, "SHOAL_TLS"):
			return fmt.Errorf("%s is set, but `shoal up` runs without TLS; unset it, or see docs/deploying.md", name)
		case strings.HasPrefix(name, "SHOAL_REQUIREPASS"):
			slog.Warn("the nodes of `shoal up` have no password, so this variable is ignored", "variable", name)
		}
	}
	return nil
}

// FollowParent makes a child of `shoal up` stop when that has gone. In any other process it does nothing.
func FollowParent() {
	if os.Getenv(lifelineVariable) == "" {
		return
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		_ = syscall.Kill(os.Getpid(), syscall.SIGTERM)
		time.Sleep(orphanTime)
		os.Exit(1)
	}()
}

// family is what the children of one `shoal up` share.
type family struct {
	binary              string
	folder              *folder
	lifeline, parentEnd *os.File
	// deaths tells of children that ended unasked. It drops what nobody reads in time.
	deaths chan death
}

type death struct {
	name, log string
	cause     error
}

func newFamily(folder *folder) (f *family, err error) {
	f = &family{folder: folder, deaths: make(chan death, maxNodes)}
	if f.binary, err = os.Executable(); err == nil {
		f.lifeline, f.parentEnd, err = os.Pipe()
	}
	return f, err
}

func (f *family) close() {
	_ = f.parentEnd.Close()
	_ = f.lifeline.Close()
}

// child is a process that is restarted until it is stopped.
type child struct {
	stopping, stopped chan struct{}
}

// start runs the shoal binary with what args returns at each start, and with variables added.
func (f *family) start(name string, args func() []string, variables ...string) *child {
	c := &child{stopping: make(chan struct{}), stopped: make(chan struct{})}
	log := filepath.Join(f.folder.path, "logs", name+".log")
	go func() {
		defer close(c.stopped)
		for pause := shortestRestartPause; ; pause = min(2*pause, longestRestartPause) {
			began := time.Now()
			cause := c.run(f.command(args(), variables), log)
			if cause == nil {
				return
			}
			select {
			case f.deaths <- death{name, log, cause}:
			default:
			}
			if time.Since(began) > longestRestartPause {
				pause = shortestRestartPause
			}
			select {
			case <-c.stopping:
				return
			case <-time.After(pause):
			}
		}
	}()
	return c
}

func (f *family) command(args, variables []string) *exec.Cmd {
	command := exec.Command(f.binary, args...)
	command.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return slices.ContainsFunc(withheldVariables, func(name string) bool { return strings.HasPrefix(variable, "SHOAL_"+name) })
	})
	command.Env = append(append(command.Env, variables...), lifelineVariable+"=stdin")
	command.Stdin, command.ExtraFiles = f.lifeline, []*os.File{f.folder.childLock}
	// In a group of its own a child does not get the terminal's Ctrl-C, and is stopped in its turn.
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return command
}

// run returns why the process ended, or nil if it was asked to.
func (c *child) run(command *exec.Cmd, log string) error {
	if info, err := os.Stat(log); err == nil && info.Size() > maxLogBytes {
		_ = os.Rename(log, log+".old")
	}
	output, err := os.OpenFile(log, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer output.Close()
	command.Stdout, command.Stderr = output, output
	if err := command.Start(); err != nil {
		return err
	}
	ended := make(chan struct{})
	go func() {
		_ = command.Wait()
		close(ended)
	}()
	select {
	case <-ended:
		return errors.New(command.ProcessState.String())
	case <-c.stopping:
	}
	_ = command.Process.Signal(syscall.SIGTERM)
	_ = command.Process.Signal(syscall.SIGCONT)
	deadline := time.AfterFunc(stopTime, func() { _ = command.Process.Kill() })
	defer deadline.Stop()
	<-ended
	return nil
}

// stop ends children together, and waits for them.
func stop(children ...*child) {
	for _, c := range children {
		close(c.stopping)
	}
	for _, c := range children {
		<-c.stopped
	}
}

// lastLines returns the end of a log.
func lastLines(log string) []byte {
	text, _ := os.ReadFile(log)
	lines := bytes.Split(bytes.TrimSpace(text), []byte("\n"))
	return bytes.Join(lines[max(0, len(lines)-5):], []byte("\n"))
}
