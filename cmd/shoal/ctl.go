package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"shoal/dashboard/api"
	"shoal/dashboard/ctl"
	"shoal/internal/certificates"
)

var ctlCommand = &cobra.Command{
	Use:   "ctl",
	Short: "Look at a cluster and change it, through its dashboard",
	Long: `Look at a cluster and change it, through its dashboard.

NODE is a member's address, its announced host name, its ID, or the start of its ID.
ADDR is the HOST:PORT of an empty node.

Exit codes: 0 done; 1 no answer, or the plan failed or was cancelled; 2 bad usage;
3 refused or not confirmed, so the cluster is unchanged; 4 "check" found a problem.`,
	Args: cobra.NoArgs,
	RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
}

var (
	ctlDashboard = ctlCommand.PersistentFlags().String("dashboard", defaultHTTP, "the dashboard's `URL`; a bare HOST:PORT is https if a --tls-* file is given")
	ctlJSON      = ctlCommand.PersistentFlags().Bool("json", false, "write one JSON value, as the API has it")
	ctlTLS       certificates.Files
)

// dashboardClient returns a client of the dashboard that ctl's flags describe.
func dashboardClient() (*api.Client, error) {
	address := *ctlDashboard
	switch {
	case ctlTLS == certificates.Files{}:
	case !strings.Contains(address, "://"):
		address = "https://" + address
	case strings.HasPrefix(strings.ToLower(address), "http://"):
		return nil, errors.New("--dashboard starts with http://, which would not use the --tls-* files: write https://, or leave them out")
	}
	client, err := api.NewClient(address)
	if err != nil {
		return nil, fmt.Errorf("--dashboard: %w", err)
	}
	source, err := certificates.Load(ctlTLS)
	if err != nil {
		return nil, err
	}
	client.UseTLS(source.Client)
	return client, nil
}

// addCtl adds a subcommand of ctl that does its work with a console.
func addCtl(group, use, short string, args cobra.PositionalArgs, run func(context.Context, *ctl.Console, []string) error) *cobra.Command {
	command := &cobra.Command{GroupID: group, Use: use, Short: short, Args: args}
	var token string
	addSecretFlags(command, &token, "token", "token for a dashboard that has accounts")
	command.RunE = func(_ *cobra.Command, args []string) error {
		client, err := dashboardClient()
		if err != nil {
			return exitError{err, exitUsage}
		}
		client.Token = token
		console := &ctl.Console{Client: client, In: os.Stdin, Out: os.Stdout, Err: os.Stderr, JSON: *ctlJSON, Redraw: term.IsTerminal(int(os.Stderr.Fd()))}
		if err := run(command.Context(), console, args); err != nil {
			return exitError{err, ctl.ExitCode(err)}
		}
		return nil
	}
	ctlCommand.AddCommand(command)
	return command
}

func init() {
	root.AddCommand(ctlCommand)
	addCallerTLSFlags(ctlCommand.PersistentFlags(), &ctlTLS)
	ctlCommand.AddGroup(&cobra.Group{ID: "look", Title: "Look:"}, &cobra.Group{ID: "change", Title: "Change:"}, &cobra.Group{ID: "plans", Title: "Follow and steer plans:"},
		&cobra.Group{ID: "keep", Title: "Keep safe:"})

	addCtl("look", "status", "Show the shards, nodes, proxies and problems", cobra.NoArgs,
		func(ctx context.Context, console *ctl.Console, _ []string) error { return console.Status(ctx) })
	var patience time.Duration
	addCtl("look", "check", "Show the problems, and exit with 4 unless the cluster is healthy", cobra.NoArgs,
		func(ctx context.Context, console *ctl.Console, _ []string) error {
			return console.CheckWithin(ctx, patience)
		},
	).Flags().DurationVar(&patience, "within", 0, "first wait up to this long for the cluster to be healthy, with no plan under way")

	var by string
	var slotLimit, eventLimit int
	slots := addCtl("look", "slots", "Show the heaviest slots", cobra.NoArgs,
		func(ctx context.Context, console *ctl.Console, _ []string) error {
			return console.Slots(ctx, api.Measure(by), slotLimit)
		})
	slots.Flags().StringVar(&by, "by", string(api.ByMemory), "rank by keys, memory or traffic")
	slots.Flags().IntVar(&slotLimit, "limit", 20, "how many to show")
	addCtl("look", "events", "Show failovers, migrations, and who did what", cobra.NoArgs,
		func(ctx context.Context, console *ctl.Console, _ []string) error {
			return console.Events(ctx, eventLimit)
		},
	).Flags().IntVar(&eventLimit, "limit", 30, "how many to show")

	addCtl("keep", "backup FILE", "Save a snapshot of every shard, as a tar of RDB files", cobra.ExactArgs(1),
		func(ctx context.Context, console *ctl.Console, args []string) error {
			return console.Backup(ctx, args[0])
		})
	addTokenCommand()
	addPlanCommands()
}

func addPlanCommands() {
	// withPlan adds a command whose last argument, which may be left out, is a plan's ID.
	withPlan := func(use, short string, before int, run func(context.Context, *ctl.Console, int64, []string) error) *cobra.Command {
		return addCtl("plans", use+" [PLAN]", short, cobra.RangeArgs(before, before+1), func(ctx context.Context, console *ctl.Console, args []string) error {
			if len(args) == before {
				return run(ctx, console, 0, args)
			}
			id, err := strconv.ParseInt(args[before], 10, 64)
			if err != nil || id < 1 {
				return api.Errorf(api.Invalid, "%q is not a plan's number: `shoal ctl plans` lists them", args[before])
			}
			return run(ctx, console, id, args)
		})
	}
	steer := func(use, short string, method func(*api.Client, context.Context, int64) (api.Plan, error), goal api.PlanState, wait bool) {
		withPlan(use, short, 0, func(ctx context.Context, console *ctl.Console, id int64, _ []string) error {
			if !wait {
				return console.Steer(ctx, id, method, "")
			}
			return console.Steer(ctx, id, method, goal)
		}).Flags().BoolVar(&wait, "wait", wait, "return only when the plan is "+string(goal))
	}

	addCtl("plans", "plans", "List the plans", cobra.NoArgs,
		func(ctx context.Context, console *ctl.Console, _ []string) error { return console.Plans(ctx) })
	var wait bool
	withPlan("plan", "Show a plan, by default the newest", 0,
		func(ctx context.Context, console *ctl.Console, id int64, _ []string) error {
			return console.Plan(ctx, id, wait)
		},
	).Flags().BoolVar(&wait, "wait", false, "show progress until the plan ends")
	steer("pause", "Bring a plan to rest", (*api.Client).Pause, api.PlanPaused, true)
	steer("resume", "Continue a paused plan, or try a failed one again", (*api.Client).Resume, api.PlanDone, false)
	steer("cancel", "End a plan; what it has finished stays done", (*api.Client).Cancel, api.PlanCancelled, true)
	withPlan("throttle RATE", "Limit a plan to so many bytes a second, such as 50MB, or off", 1, func(ctx context.Context, console *ctl.Console, id int64, args []string) error {
		rate, err := ctl.ParseRate(args[0])
		if err != nil {
			return err
		}
		return console.Steer(ctx, id, func(client *api.Client, ctx context.Context, id int64) (api.Plan, error) {
			return client.Throttle(ctx, id, rate)
		}, "")
	})
}
