package main

import (
	"github.com/spf13/cobra"

	"shoal/dashboard"
)

// defaultHTTP is where the dashboard serves, and where ctl looks for it, unless they are told otherwise.
const defaultHTTP = "127.0.0.1:8080"

func init() {
	var config dashboard.Config
	command := &cobra.Command{
		Use:   "dashboard",
		Short: "Observe a cluster, publish its slot table, and run plans",
		Long: `The dashboard observes the nodes, publishes the slot table that proxies route by, runs plans
such as a rebalance, and serves the web page, the HTTP API and "shoal ctl".

It embeds an etcd unless --etcd names one. Dashboards that share an etcd elect a leader.`,
		Example: "  shoal dashboard --dir dashboard-data --seed 127.0.0.1:7000",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return dashboard.Run(command.Context(), config)
		},
	}
	flags := command.Flags()
	flags.StringVar(&config.Dir, "dir", "shoal-dashboard", "`DIR` for the embedded etcd's data, and for backups")
	flags.StringVar(&config.HTTP, "http", defaultHTTP, "`HOST:PORT` to serve on")
	addEtcdFlags(command, &config.Etcd)
	flags.StringVar(&config.EtcdListen, "etcd-listen", "127.0.0.1:2379", "`HOST:PORT` for the embedded etcd's clients")
	flags.BoolVar(&config.PrivateNetwork, "private-network", false, "only the cluster can reach --etcd-listen, so the embedded etcd may go without a password")
	flags.StringSliceVar(&config.Seeds, "seed", nil, "`HOST:PORT` of a node of the cluster to adopt, or of a spare node; may be repeated")
	flags.StringVar(&config.Nodes.User, "node-user", "", "ACL user to log in to the nodes as")
	addSecretFlags(command, &config.Nodes.Password, "node-password", "password for the nodes")
	addSecretFlags(command, &config.AdminPassword, "admin-password", "password to give the account \"admin\", which turns logging in on")
	addSecretFlags(command, &config.AdminToken, "admin-token", "token to accept as an admin's, for ctl and scripts")
	flags.StringSliceVar(&config.Create, "create", nil, "`ADDRS` of empty nodes to form a cluster of, unless there has ever been one")
	flags.IntVar(&config.CreateReplicas, "create-replicas", 0, "replicas for each shard that --create makes")
	addTLSFlags(flags, &config.TLS)
	addDialledTLSFlags(flags, &config.NodeTLS, &config.EtcdTLS)
	flags.StringVar(&config.Launcher, "launcher", "", "URL at which \"shoal up\" starts nodes")
	_ = flags.MarkHidden("launcher")
	command.MarkFlagsMutuallyExclusive("etcd", "etcd-listen")
	root.AddCommand(command)
}
