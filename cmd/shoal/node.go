package main

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"slices"
	"sync/atomic"
	"syscall"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"shoal/internal/version"
	node "shoal/storage-node"
	"shoal/storage-node/config"
)

func init() {
	command := &cobra.Command{
		Use:   "node [redis.conf] [--directive value ...]",
		Short: "Run a storage node, configured as redis-server is",
		// Directives take any number of values, which flags cannot.
		DisableFlagParsing: true,
		ValidArgsFunction:  completeDirective,
		Annotations:        map[string]string{ignoresContext: ""},
		RunE: func(command *cobra.Command, args []string) error {
			switch {
			case slices.Contains(args, "--help") || slices.Equal(args, []string{"-h"}):
				return command.Help()
			case slices.Equal(args, []string{"--version"}) || slices.Equal(args, []string{"-v"}):
				_, err := fmt.Fprintln(command.OutOrStdout(), "shoal", version.String())
				return err
			}
			return runNode(args)
		},
	}
	command.SetHelpFunc(func(command *cobra.Command, _ []string) { writeNodeHelp(command.OutOrStdout()) })
	root.AddCommand(command)
}

func writeNodeHelp(out io.Writer) {
	fmt.Fprint(out, `Run a storage node, configured as redis-server is.

Usage:
  shoal node [redis.conf] [--directive value ...] [--log-format text|json]

Examples:
  shoal node --port 7000 --appendonly yes
  shoal node /etc/redis/redis.conf --daemonize no

Arguments override variables (SHOAL_MAXMEMORY=2gb), which override the file. A file named "-" is standard input.
Besides the directives below there are include, user and rename-command. Redis's others are accepted and ignored.

`)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Directive\tDefault and values")
	for _, directive := range config.Directives() {
		if !directive.Inert {
			fmt.Fprintf(table, "  --%s\t%q (%s)\n", directive.Name, directive.Default, directive.Accepts)
		}
	}
	table.Flush()
}

func runNode(args []string) (err error) {
	directives, err := takeLogFlags(args)
	if err != nil {
		return exitError{err, exitUsage}
	}
	settings, err := config.Load(directives)
	if err != nil {
		return err
	}
	daemon := inheritedDaemon()
	// As in Redis, a service manager's wish to keep its child outranks daemonize.
	supervised := settings.Supervised != "no" && os.Getenv("NOTIFY_SOCKET") != ""
	if settings.Daemonize && !supervised && daemon == nil {
		return startDaemon()
	}
	defer func() { daemon.report(err) }()

	followLogLevel, err := startNodeLogging(settings)
	if err != nil {
		return err
	}
	slog.Info("starting", "version", version.String(), "pid", os.Getpid(), "config", settings.File, "dir", settings.Dir)
	config.WarnIgnored(settings.Ignored)
	if len(settings.Variables) > 0 {
		slog.Info("took directives from variables", "variables", settings.Variables)
	}
	if len(settings.SkippedVariables) > 0 {
		slog.Warn("skipped variables whose values are for another subcommand: a node's timeout is a bare number of seconds",
			"variables", settings.SkippedVariables)
	}
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	signal.Ignore(syscall.SIGHUP, syscall.SIGPIPE)

	n, err := node.New(settings)
	if err == nil {
		n.Config().OnChange(followLogLevel)
		go stopOnSignals(n, signals)
		go func() {
			<-n.Listening()
			daemon.report(nil)
		}()
		err = n.Run()
	}
	if err == nil {
		slog.Info("stopped")
	} else if settings.LogFile != "" {
		slog.Error("stopped", "error", err)
	}
	return err
}

// stopOnSignals tries a shutdown for each signal. One that fails, say on a full
// disk, leaves the node serving. Ctrl-C during a shutdown ends the process at once.
func stopOnSignals(n *node.Node, signals <-chan os.Signal) {
	var stopping atomic.Bool
	for received := range signals {
		flags := n.Config().Get().ShutdownOnSIGTERM
		if received == os.Interrupt {
			flags = n.Config().Get().ShutdownOnSIGINT
		}
		if stopping.CompareAndSwap(false, true) {
			slog.Info("shutting down", "signal", received)
			go func() { stopping.Store(n.Stop(flags) == nil) }()
		} else if received == os.Interrupt {
			slog.Warn("interrupted again: exiting without finishing the shutdown")
			os.Exit(exitFailure)
		}
	}
}
