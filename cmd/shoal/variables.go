package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"
)

// variableFor returns the name of the variable that can stand for a flag.
func variableFor(flag string) string {
	return "SHOAL_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// fillFromEnvironment gives each flag that the command line left out the value of its variable. A secret on the
// command line, as --NAME or as --NAME-file, outranks the variables of both.
func fillFromEnvironment(flags *pflag.FlagSet) error {
	given := map[string]bool{}
	flags.Visit(func(flag *pflag.Flag) { given[strings.TrimSuffix(flag.Name, fileSuffix)] = true })
	var failures []error
	flags.VisitAll(func(flag *pflag.Flag) {
		variable := variableFor(flag.Name)
		if value := os.Getenv(variable); value != "" && !given[strings.TrimSuffix(flag.Name, fileSuffix)] {
			if err := flags.Set(flag.Name, value); err != nil {
				failures = append(failures, fmt.Errorf("variable %s: %w", variable, err))
			}
		}
	})
	return errors.Join(failures...)
}
