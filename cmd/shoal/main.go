// Shoal is a sharded, self-healing Redis cluster that a plain client cannot tell from one Redis.
//
// This package is its one binary. Each subcommand has a file that turns flags into one call to the part
// that does the work, and adds itself to root from an init function. A subcommand's context ends on
// SIGINT or SIGTERM, and its flags are filled from SHOAL_* variables before it runs.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"shoal/deploy/up"
	"shoal/internal/version"
)

// Exit codes that every subcommand shares.
const (
	exitFailure = 1
	exitUsage   = 2
)

// ignoresContext annotates a subcommand that would not see its context end. Signals are not caught for it, since
// they would be lost.
const ignoresContext = "ignores-context"

var root = &cobra.Command{
	Use:   "shoal",
	Short: "A sharded, self-healing Redis cluster that looks like one Redis",
	Long: `Shoal is a sharded, self-healing Redis cluster that looks like one Redis.

Start with "shoal up". Every flag can also be given as a variable: --node-port is SHOAL_NODE_PORT.`,
	Version:       version.String(),
	SilenceUsage:  true,
	SilenceErrors: true,
}

// exitError is an error that chooses the process's exit code.
type exitError struct {
	error
	code int
}

func main() {
	// etcd links the heap profiler in. Nothing here reads it, and its records only ever grow.
	runtime.MemProfileRate = 0
	up.FollowParent()
	os.Exit(execute())
}

func execute() int {
	understood := false
	cobra.EnableTraverseRunHooks = true
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		if err := fillFromEnvironment(command.Flags()); err != nil {
			return err
		}
		if err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups()); err != nil {
			return err
		}
		if err := startLogging(os.Stderr, new(slog.LevelVar)); err != nil {
			return err
		}
		understood = true
		if _, deaf := command.Annotations[ignoresContext]; !deaf {
			ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
			context.AfterFunc(ctx, stop) // A second signal ends the process at once.
			command.SetContext(ctx)
		}
		return nil
	}

	command, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	fmt.Fprintf(os.Stderr, "%s: %v\n", command.CommandPath(), err)
	if !understood {
		fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	}
	if chosen, ok := errors.AsType[exitError](err); ok {
		return chosen.code
	}
	return exitFailure
}
