// Package reference holds the generated parts of docs/ to the tables that they
// come from. `go test ./test/reference -update` writes them again.
package reference

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"shoal/test/harness"
)

var update = flag.Bool("update", false, "write the generated parts of docs/ again")

// marker precedes the generated part of a page, which runs to its end.
const marker = "<!-- Generated from here on: go test ./test/reference -update -->\n"

func checkPage(t *testing.T, name, generated string) {
	path := filepath.Join(harness.Root(t), "docs", name)
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	written, current, found := strings.Cut(string(content), marker)
	switch {
	case !found:
		t.Fatalf("docs/%s has lost the line %q", name, marker)
	case current == generated:
	case *update:
		if err := os.WriteFile(path, []byte(written+marker+generated), 0o644); err != nil {
			t.Fatal(err)
		}
	default:
		t.Errorf("docs/%s is out of date: run `go test ./test/reference -update`", name)
	}
}

// row returns one line of a Markdown table.
func row(cells ...string) string {
	for i, cell := range cells {
		cells[i] = strings.ReplaceAll(cell, "|", `\|`)
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}

func heading(cells ...string) string {
	return row(cells...) + "|" + strings.Repeat("---|", len(cells)) + "\n"
}

func code(text string) string { return "`" + text + "`" }
