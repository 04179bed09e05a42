package differential

import (
	"flag"
	"testing"

	"shoal/test/harness"
)

var (
	seed      = flag.Uint64("seed", 1, "the seed of the generated commands")
	rounds    = flag.Int("rounds", 12, "the rounds of each family in each protocol")
	selfcheck = flag.Bool("selfcheck", false, "compare Redis with itself, to check the families")
)

func TestNode(t *testing.T) {
	kind := harness.Shoal
	if *selfcheck {
		kind = harness.Redis
	}
	runFamilies(t, *rounds, Subject{Start: func(t *testing.T, args []string) string {
		return harness.StartServer(t, kind, args...).Addr
	}})
}

func TestEffects(t *testing.T) {
	runFamilies(t, max(1, *rounds/4), Subject{Replicated: true, Start: func(t *testing.T, args []string) string {
		return harness.StartNode(t, args...).Addr
	}})
}

// runFamilies compares subject with Redis in every family, each as a subtest.
func runFamilies(t *testing.T, rounds int, subject Subject) {
	for _, family := range families {
		if len(family.Templates) == 0 {
			continue
		}
		t.Run(family.Name, func(t *testing.T) {
			t.Parallel()
			Run(t, subject, family, *seed, rounds)
		})
	}
}
