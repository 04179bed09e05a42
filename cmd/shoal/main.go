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
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"shoal/deploy/up"
	"shoal/internal/version"
)

// Exit codes that every subcommand shares.
const (
	exitFailure = 1
	exitUsage   = 2
)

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
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	up.FollowParent()
	os.Exit(execute(ctx))
}

func execute(ctx context.Context) int {
	level := root.PersistentFlags().String("log-level", "info", "least severe messages to log: debug, info, warn or error")
	format := root.PersistentFlags().String("log-format", "text", "log as text or json")
	understood := false
	cobra.EnableTraverseRunHooks = true
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		if err := fillFromEnvironment(command.Flags()); err != nil {
			return err
		}
		if err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups()); err != nil {
			return err
		}
		err := startLogging(*level, *format)
		understood = err == nil
		return err
	}

	command, err := root.ExecuteContextC(ctx)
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

// fillFromEnvironment gives each flag that the command line left out the value of its SHOAL_* variable.
func fillFromEnvironment(flags *pflag.FlagSet) error {
	var failures []error
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := "SHOAL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := os.Getenv(variable); value != "" && !flag.Changed {
			if err := flags.Set(flag.Name, value); err != nil {
				failures = append(failures, fmt.Errorf("variable %s: %w", variable, err))
			}
		}
	})
	return errors.Join(failures...)
}

func startLogging(levelName, format string) error {
	var level slog.Level
	if err := level.UnmarshalText([]byte(levelName)); err != nil {
		return fmt.Errorf("--log-level is %q: use debug, info, warn or error", levelName)
	}
	options := &slog.HandlerOptions{Level: level}
	switch format {
	case "text":
		slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, options)))
	case "json":
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, options)))
	default:
		return fmt.Errorf("--log-format is %q: use text or json", format)
	}
	return nil
}
