package node

import (
	"testing"

	"shoal/internal/command"
	"shoal/storage-node/config"
)

func TestEveryCommandHasAHandler(t *testing.T) {
	for _, clustered := range []bool{false, true} {
		settings := config.Default()
		settings.Dir, settings.Threads, settings.ClusterEnabled = t.TempDir(), 1, clustered
		n, err := New(settings)
		if err != nil {
			t.Fatal(err)
		}
		for _, spec := range command.All() {
			// Of the commands that Redis lacks, a standalone node has only those that need no cluster.
			runs := (spec.Subcommands == nil || spec.AcceptsCount(1)) && (clustered || spec.Since != "")
			if runs && command.Node.Knows(spec) && !n.engine.Handles(spec) {
				t.Errorf("%s has no handler when cluster-enabled is %v", spec.Name, clustered)
			}
		}
		n.close()
	}
}
