package main

import (
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"shoal/importer"
)

func init() {
	config := importer.Config{Output: os.Stdout}
	command := &cobra.Command{
		Use:   "import --from SOURCE... --to URL",
		Short: "Copy data in from RDB files, Redis, Sentinel, Redis Cluster or twemproxy",
		Long: `Import copies every key, database, expiry and function of the sources into the target. It never changes a source's data.

A source is one of:
  redis://[USER:PASSWORD@]HOST:PORT[/DB]     a server, or any node of a cluster; rediss:// for TLS
  redis+sentinel://HOST:PORT,.../NAME        the master that sentinels know by NAME
  twemproxy:FILE[?pool=NAME]                 the servers of a twemproxy pool
  PATH                                       an RDB file, or a folder or tar of them, such as a backup

The target is a proxy, a node, or any node of a cluster.`,
		Example: `  shoal import --from dump.rdb --to redis://127.0.0.1:6379
  shoal import --from redis://127.0.0.1:6380 --to redis://127.0.0.1:6379 --follow`,
		RunE: func(command *cobra.Command, more []string) error {
			config.From = append(config.From, more...) // as in --from *.rdb
			config.Terminal = term.IsTerminal(int(os.Stdout.Fd()))
			return importer.Run(command.Context(), config)
		},
	}
	flags := command.Flags()
	flags.StringArrayVar(&config.From, "from", nil, "`SOURCE` to read; may be repeated")
	flags.StringVar(&config.To, "to", "", "`URL` of the target")
	flags.BoolVar(&config.Follow, "follow", false, "after copying, pass the sources' writes on until interrupted")
	flags.BoolVar(&config.Verify, "verify", false, "copy nothing: compare the sources with the target, and list the differences")
	flags.StringVar(&config.OnConflict, "on-conflict", importer.ConflictStop, "what to do about a key that is already there: stop, replace or skip")
	cobra.CheckErr(command.MarkFlagRequired("from"))
	cobra.CheckErr(command.MarkFlagRequired("to"))
	command.MarkFlagsMutuallyExclusive("follow", "verify")
	root.AddCommand(command)
}
