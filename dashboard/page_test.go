package dashboard

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the page's types from the API's description")

// The page's types are made from the API's description, so tsc finds what a change to the API breaks.
func TestPageTypesMatchTheAPI(t *testing.T) {
	const file = "../web/api.d.ts"
	parsed, _ := servedDescription(t)
	var want strings.Builder
	want.WriteString("// Generated from the API's description by `go test ./dashboard -run PageTypes -update`.\n\ndeclare namespace api {\n")
	for _, name := range slices.Sorted(maps.Keys(parsed.Components.Schemas)) {
		object := parsed.Components.Schemas[name]
		fmt.Fprintf(&want, "  interface %s {\n", name)
		for _, property := range slices.Sorted(maps.Keys(object.Properties)) {
			optional := "?"
			if slices.Contains(object.Required, property) {
				optional = ""
			}
			fmt.Fprintf(&want, "    %s%s: %s;\n", property, optional, scriptType(object.Properties[property]))
		}
		want.WriteString("  }\n")
	}
	want.WriteString("}\n")
	if *update {
		if err := os.WriteFile(file, []byte(want.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(file); err != nil || string(got) != want.String() {
		t.Errorf("%s is out of date (%v): run this test with -update", file, err)
	}
}

func scriptType(described schema) string {
	switch described.Type {
	case "":
		return path.Base(described.Ref)
	case "array":
		return scriptType(*described.Items) + "[]"
	case "integer":
		return "number"
	case "object":
		return "Record<string, number>"
	}
	return described.Type
}
