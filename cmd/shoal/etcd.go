package main

import (
	"github.com/spf13/cobra"

	"shoal/dashboard/etcdserver"
)

func init() {
	var config etcdserver.Config
	command := &cobra.Command{
		Use:   "etcd",
		Short: "Run one member of the etcd that dashboards and proxies share",
		Long: `This runs one member of an etcd. Give three of them the same --members, and start them in any order.
Name members by host name, and their addresses may change.

Beyond loopback, clients must log in (--password-file, or --tls-auth-clients yes) and members must
use TLS, unless --private-network says that only the cluster can reach this one.`,
		Example: `  shoal etcd --name etcd1 --listen :2379 --peer-listen :2380 --private-network \
    --members etcd1=etcd1:2380,etcd2=etcd2:2380,etcd3=etcd3:2380 --password-file etcd.password`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error { return etcdserver.Run(command.Context(), config) },
	}
	flags := command.Flags()
	flags.StringVar(&config.Name, "name", "etcd", "this member's `NAME` in --members")
	flags.StringVar(&config.Dir, "dir", "shoal-etcd", "`DIR` for this member's data")
	flags.StringVar(&config.Listen, "listen", "127.0.0.1:2379", "`HOST:PORT` for clients, /health and /metrics")
	flags.StringVar(&config.Advertise, "advertise", "", "`HOST:PORT` at which clients reach this member (default its host in --members)")
	flags.StringVar(&config.PeerListen, "peer-listen", "127.0.0.1:2380", "`HOST:PORT` for the other members")
	flags.StringSliceVar(&config.Members, "members", nil, "each member's `NAME=HOST:PORT`, with its peer port, separated by commas (default this one alone)")
	addSecretFlags(command, &config.Password, "password", "password to give the user \"root\", which makes clients log in")
	flags.BoolVar(&config.PrivateNetwork, "private-network", false, "only the cluster can reach this member, so it may go without a password or TLS")
	addTLSFlags(flags, &config.TLS)
	root.AddCommand(command)
}
