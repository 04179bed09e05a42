package main

import (
	"github.com/spf13/pflag"

	"shoal/internal/certificates"
)

// addTLSFlags declares the TLS flags of a part that serves.
func addTLSFlags(flags *pflag.FlagSet, settings *certificates.Settings) {
	flags.StringVar(&settings.Cert, "tls-cert-file", "", "PEM `FILE` of the certificate to show, which turns TLS on; it is read again when it changes")
	flags.StringVar(&settings.Key, "tls-key-file", "", "PEM `FILE` of that certificate's key")
	flags.StringVar(&settings.CA, "tls-ca-file", "", "PEM `FILE` of the authorities to trust (default the system's)")
	flags.StringVar(&settings.AuthClients, "tls-auth-clients", "no", "whether clients must show a certificate: no, optional or yes")
}

// addDialledTLSFlags declares the flags that turn TLS on for what a part dials.
func addDialledTLSFlags(flags *pflag.FlagSet, nodes, etcd *bool) {
	flags.BoolVar(nodes, "node-tls", false, "reach the nodes over TLS, with the --tls-* files")
	flags.BoolVar(etcd, "etcd-tls", false, "reach etcd over TLS, with the --tls-* files")
}

// addCallerTLSFlags declares the TLS flags of a command that only makes HTTP requests.
func addCallerTLSFlags(flags *pflag.FlagSet, files *certificates.Files) {
	flags.StringVar(&files.CA, "tls-ca-file", "", "PEM `FILE` of the authorities to trust (default the system's)")
	flags.StringVar(&files.Cert, "tls-cert-file", "", "PEM `FILE` of the certificate to show, if the server wants one")
	flags.StringVar(&files.Key, "tls-key-file", "", "PEM `FILE` of that certificate's key")
}
