package main

import (
	"github.com/spf13/pflag"

	"shoal/internal/topology"
)

// addEtcdFlags declares the flags by which a part finds etcd.
func addEtcdFlags(flags *pflag.FlagSet, config *topology.Config) {
	flags.StringSliceVar(&config.Endpoints, "etcd", nil, "etcd `ENDPOINTS`, separated by commas: HOST:PORT or URL")
	flags.StringVar(&config.Prefix, "etcd-prefix", topology.DefaultPrefix, "where in etcd this cluster's records are; clusters that share an etcd need one each")
}
