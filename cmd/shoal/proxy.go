package main

import (
	"errors"

	"github.com/spf13/cobra"

	"shoal/proxy"
)

func init() {
	config := proxy.DefaultConfig()
	command := &cobra.Command{
		Use:   "proxy",
		Short: "Serve a cluster to plain Redis clients, as one Redis",
		Long: `The proxy makes a cluster look like one Redis. It keeps nothing on disk: run as many as you like.

It finds the nodes in etcd, where a dashboard publishes them, and goes on serving if etcd stops.
On SIGTERM it finishes the commands under way and then exits.

With --twemproxy it needs no etcd, and takes twemproxy's place before the same Redis servers.`,
		Example: "  shoal proxy --listen 127.0.0.1:6379 --etcd 127.0.0.1:2379\n  shoal proxy --twemproxy nutcracker.yml",
		Args:    cobra.NoArgs,
		RunE:    func(command *cobra.Command, _ []string) error { return proxy.Run(command.Context(), config) },
	}
	flags := command.Flags()
	flags.StringVar(&config.Listen, "listen", config.Listen, "`HOST:PORT` for clients")
	addEtcdFlags(command, &config.Etcd)
	flags.IntVar(&config.Threads, "threads", 0, "number of event loops (default one for each core)")
	flags.StringVar(&config.Advertise, "advertise", "", "`HOST:PORT` at which clients reach this proxy, if that is not --listen")
	flags.StringVar(&config.HTTP, "http", "", "`HOST:PORT` for /healthz, /readyz and /metrics (default none)")
	flags.StringVar(&config.Zone, "zone", "", "`NAME` of the proxy's zone; replicas in it are preferred for reads")
	flags.StringVar(&config.ReadFrom, "read-from", config.ReadFrom, "where reads go: master, or replica, which may lag")
	flags.BoolVar(&config.AtomicFanOut, "atomic-fan-out", false, "make MGET, MSET, DEL, KEYS, DBSIZE, FLUSHDB and their kind atomic across shards, at the cost of locking")
	flags.IntVar(&config.MaxClients, "max-clients", config.MaxClients, "most clients at once")
	flags.DurationVar(&config.Timeout, "timeout", config.Timeout, "how long a command waits for a shard that is away or silent")
	flags.DurationVar(&config.DrainTimeout, "drain-timeout", config.DrainTimeout, "how long clients get to finish after SIGTERM")
	flags.StringVar(&config.SentinelName, "sentinel-name", config.SentinelName, "master `NAME` that Sentinel-aware clients ask for")
	flags.StringVar(&config.Nodes.User, "node-user", "", "ACL user to log in to the nodes as")
	addSecretFlags(command, &config.Nodes.Password, "node-password", "password for the nodes")
	addSecretFlags(command, &config.Password, "password", "password for clients, stored in etcd unless the default user has one")
	addTLSFlags(flags, &config.TLS)
	addDialledTLSFlags(flags, &config.NodeTLS, &config.EtcdTLS)
	flags.Func("protected-mode", "`yes|no`: while there is no password, refuse clients on other machines (default yes)", func(value string) error {
		if config.ProtectedMode = value == "yes" || value == "true"; !config.ProtectedMode && value != "no" && value != "false" {
			return errors.New("use yes or no")
		}
		return nil
	})
	flags.StringVar(&config.Twemproxy, "twemproxy", "", "serve the Redis pools of twemproxy's configuration `FILE`, in place of a cluster")
	flags.StringVar(&config.Pool, "pool", "", "with --twemproxy, serve only the pool with this `NAME`")
	flags.BoolVar(&config.ClearEjected, "clear-ejected", false, "with --twemproxy, empty an ejected server's database before it returns")
	for _, forCluster := range []string{
		"listen", "etcd", "etcd-prefix", "etcd-user", "etcd-password", "etcd-password-file", "etcd-tls",
		"advertise", "zone", "read-from", "node-user", "node-password", "node-password-file", "password", "password-file",
	} {
		command.MarkFlagsMutuallyExclusive("twemproxy", forCluster)
	}
	root.AddCommand(command)
}
