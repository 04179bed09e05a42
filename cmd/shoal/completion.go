package main

import (
	"strings"

	"github.com/spf13/cobra"

	"shoal/storage-node/config"
)

// completeDirective completes a node's directives, which are not flags and so are unknown to cobra.
func completeDirective(_ *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if !strings.HasPrefix(typed, "-") {
		return nil, cobra.ShellCompDirectiveDefault
	}
	var matches []cobra.Completion
	for _, directive := range config.Directives() {
		if option := "--" + directive.Name; !directive.Inert && strings.HasPrefix(option, typed) {
			matches = append(matches, option)
		}
	}
	return matches, cobra.ShellCompDirectiveNoFileComp
}
