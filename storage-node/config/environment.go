package config

// Every subcommand reads SHOAL_* variables, and a few names are shared. The node
// lists those that it took, so that one meant for another part does not go unnoticed.

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"
)

// loadEnvironment skips the directives that args give.
func (l *loader) loadEnvironment(args []string) error {
	for _, d := range l.table {
		variable := "SHOAL_" + strings.ToUpper(strings.ReplaceAll(d.name(), "-", "_"))
		value := os.Getenv(variable)
		switch {
		case value == "" || slices.Contains(args, "--"+d.name()):
			continue
		case d.name() == "timeout" && hasTimeUnit(value):
			l.settings.SkippedVariables = append(l.settings.SkippedVariables, variable)
			continue
		case d.fills != nil && d.origin.variable:
			return fmt.Errorf("variables %s and %s are both set: unset one", strings.TrimSuffix(variable, "_FILE"), variable)
		}
		if err := l.apply(variable, []string{d.name(), value}); err != nil {
			return fmt.Errorf("variable %s: %w (if it is meant for another program, unset it or give --%s)", variable, err, d.name())
		}
		if d.origin != nil {
			d.origin.variable = d.is(secret)
		}
		l.settings.Variables = append(l.settings.Variables, variable)
	}
	return nil
}

// hasTimeUnit tells the other subcommands' --timeout, which needs a unit, from the directive, which takes none.
func hasTimeUnit(value string) bool {
	_, err := time.ParseDuration(value)
	return err == nil && value != "0"
}
