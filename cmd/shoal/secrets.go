package main

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"shoal/deploy/secrets"
)

func init() {
	parent := &cobra.Command{
		Use:   "secrets",
		Short: "Generate and show a deployment's passwords",
		Long:  "Keep a deployment's secrets in a folder, one to a file, for the parts' --*-file flags to read.",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	var folder secrets.Folder
	parent.PersistentFlags().StringVar((*string)(&folder), "secrets-dir", "/etc/shoal/secrets", "`DIR` that holds the secrets")
	parent.AddCommand(&cobra.Command{
		Use:   "create",
		Short: "Generate the secrets that are missing, without showing them",
		Args:  cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			created, err := folder.Create()
			for _, name := range created {
				fmt.Fprintln(command.OutOrStdout(), "generated", name)
			}
			return err
		},
	}, &cobra.Command{
		Use:         "set NAME",
		Short:       "Store a secret of your own, read from standard input",
		Example:     "  shoal secrets set client-password < password.txt",
		Args:        cobra.ExactArgs(1),
		Annotations: map[string]string{ignoresContext: ""},
		ValidArgs:   secrets.Names(),
		RunE: func(command *cobra.Command, args []string) error {
			value, err := io.ReadAll(io.LimitReader(command.InOrStdin(), 2*secrets.MaxBytes))
			if err != nil {
				return err
			}
			return folder.Set(args[0], string(value))
		},
	}, &cobra.Command{
		Use:       "show [NAME]",
		Short:     "Show every secret, or the value of one",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: secrets.Names(),
		RunE: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				return showSecrets(command.OutOrStdout(), folder)
			}
			value, err := folder.Read(args[0])
			if err == nil {
				fmt.Fprintln(command.OutOrStdout(), value)
			}
			return err
		},
	})
	root.AddCommand(parent)
}

func showSecrets(out io.Writer, folder secrets.Folder) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for _, secret := range secrets.All {
		value, err := folder.Read(secret.Name)
		if err != nil {
			return err
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", secret.Name, value, secret.Purpose)
	}
	return table.Flush()
}
