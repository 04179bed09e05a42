package main

// Go cannot fork, so daemonize starts the binary again, in a session of its own.
// The parent waits on a pipe until the child has its ports or has failed, so
// that a bad start is reported on the terminal and in the exit code.

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
)

const (
	daemonVariable = "_SHOAL_DAEMON"
	daemonStarted  = "started"
)

func startDaemon() error {
	executable, err := os.Executable()
	if err != nil {
		return fmt.Errorf("cannot daemonize: %w", err)
	}
	outcome, childEnd, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("cannot daemonize: %w", err)
	}
	child := exec.Command(executable, os.Args[1:]...)
	child.Env = append(os.Environ(), daemonVariable+"=1")
	child.ExtraFiles = []*os.File{childEnd}
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(child.Start(), childEnd.Close()); err != nil {
		return fmt.Errorf("cannot daemonize: %w", err)
	}
	switch message, _ := io.ReadAll(outcome); string(message) {
	case daemonStarted:
		return nil
	case "":
		return errors.New("the daemon ended as it started: run it with --daemonize no to see why")
	default:
		return errors.New(string(message))
	}
}

// daemonPipe leads to the parent that waits in startDaemon.
type daemonPipe struct {
	file *os.File
	once sync.Once
}

// inheritedDaemon returns nil unless startDaemon started this process.
func inheritedDaemon() *daemonPipe {
	if os.Getenv(daemonVariable) == "" {
		return nil
	}
	return &daemonPipe{file: os.NewFile(3, "parent")}
}

// report lets the parent exit. Only the first call counts, and none does on nil.
func (d *daemonPipe) report(err error) {
	if d == nil {
		return
	}
	d.once.Do(func() {
		message := daemonStarted
		if err != nil {
			message = err.Error()
		}
		fmt.Fprint(d.file, message)
		d.file.Close()
	})
}
