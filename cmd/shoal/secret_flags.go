package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
)

const fileSuffix = "-file"

// addSecretFlags declares --NAME and --NAME-file, which both set secret.
func addSecretFlags(command *cobra.Command, secret *string, name, description string) {
	flags := command.Flags()
	flags.StringVar(secret, name, "", description+"; others can see a flag, so prefer "+variableFor(name)+" or the file")
	flags.Func(name+fileSuffix, "`FILE` that holds the value of --"+name, func(path string) error {
		content, err := os.ReadFile(path)
		if *secret = strings.TrimRight(string(content), "\r\n"); err == nil && *secret == "" {
			return fmt.Errorf("%s is empty", path)
		}
		return err
	})
	command.MarkFlagsMutuallyExclusive(name, name+fileSuffix)
}
