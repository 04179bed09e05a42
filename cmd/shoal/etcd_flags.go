package main

import (
	"github.com/spf13/cobra"

	"shoal/internal/topology"
)

// addEtcdFlags declares the flags by which a part finds etcd.
func addEtcdFlags(command *cobra.Command, config *topology.Config) {
	flags := command.Flags()
	flags.StringSliceVar(&config.Endpoints, "etcd", nil, "etcd `ENDPOINTS`, separated by commas: HOST:PORT or URL")
	flags.StringVar(&config.Prefix, "etcd-prefix", topology.DefaultPrefix, "where in etcd this cluster's records are; clusters that share an etcd need one each")
	flags.StringVar(&config.User, "etcd-user", topology.DefaultUser, "`USER` to log in to etcd as, if there is a password")
	addSecretFlags(command, &config.Password, "etcd-password", "password for etcd")
}
