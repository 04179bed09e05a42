package main

import (
	"github.com/spf13/cobra"

	"shoal/deploy/up"
)

func init() {
	var config up.Config
	command := &cobra.Command{
		Use:   "up [flags] [-- --directive value ...]",
		Short: "Run a whole cluster on this machine",
		Long: `Run a whole cluster on this machine: storage nodes, a dashboard and a proxy, each as a child process.

The data is kept in --dir, and is there at the next start. A child that dies is restarted.
Directives after -- go to every node.`,
		Example: "  shoal up\n  shoal up --dir cache --shards 4 --replicas 0 -- --maxmemory 1gb --maxmemory-policy allkeys-lru",
		RunE: func(command *cobra.Command, directives []string) error {
			config.Directives, config.Out = directives, command.OutOrStdout()
			config.Reshaped = command.Flags().Changed("shards") || command.Flags().Changed("replicas")
			if err := config.Validate(); err != nil {
				return exitError{err, exitUsage}
			}
			return up.Run(command.Context(), config)
		},
	}
	flags := command.Flags()
	flags.StringVar(&config.Dir, "dir", ".shoal", "`DIR` for data and logs")
	flags.IntVar(&config.Shards, "shards", 3, "shards of a new cluster")
	flags.IntVar(&config.Replicas, "replicas", 1, "replicas for each shard of a new cluster")
	flags.IntVar(&config.Port, "port", 6379, "port for Redis clients")
	flags.StringVar(&config.HTTP, "http", defaultHTTP, "`HOST:PORT` of the dashboard")
	flags.IntVar(&config.NodePort, "node-port", 7000, "port of the first node; the others follow it")
	root.AddCommand(command)
}
