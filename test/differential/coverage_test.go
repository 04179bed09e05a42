package differential

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"shoal/internal/command"
)

func TestEveryCommandIsGeneratedOrExempt(t *testing.T) {
	generated, exempt := map[string]bool{}, map[string]string{}
	for _, family := range families {
		for name, reason := range family.Exempt {
			if exempt[name] = reason; command.ByName(name) == nil || reason == "" {
				t.Errorf("family %s: the exemption of %q needs a command of that name and a reason", family.Name, name)
			}
		}
		if len(family.Templates) == 0 {
			continue
		}
		generator, err := newGenerator(family)
		if err != nil {
			t.Fatal(err)
		}
		for _, args := range slices.Concat(generator.round(&Source{Rand: rand.New(rand.NewPCG(1, 1))}, 5000, nil)...) {
			if spec := specOf(args); spec != nil {
				generated[spec.Name], generated[spec.Root().Name] = true, true
			}
		}
	}

	var missing []string
	for _, spec := range command.All() {
		// Help texts are our own words, and Redis lacks what only the proxy knows.
		if strings.HasSuffix(spec.Name, "|help") || spec.Root().Is(command.ProxyOnly) {
			continue
		}
		if !generated[spec.Name] && exempt[spec.Name] == "" && exempt[spec.Root().Name] == "" {
			missing = append(missing, spec.Name)
		}
	}
	if len(missing) > 0 {
		t.Errorf("no family generates these commands, or says in Exempt why not: %s", strings.Join(missing, " "))
	}
}
