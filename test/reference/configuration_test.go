package reference

import (
	"cmp"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"shoal/storage-node/config"
	"shoal/test/harness"
)

func TestConfiguration(t *testing.T) {
	page := "\n" + heading("Directive", "Default", "Values", "`CONFIG SET`")
	var inert []string
	for _, d := range config.Directives() {
		name, changeable := code(d.Name), "yes"
		if d.OlderName != "" {
			name += " or " + code(d.OlderName)
		}
		switch {
		case d.Inert:
			inert = append(inert, name)
			continue
		case d.Fixed:
			changeable = "no"
		case d.Protected:
			changeable = "protected"
		}
		page += row(name, code(cmp.Or(d.Default, `""`)), d.Accepts, changeable)
	}
	page += "\n## Directives that have no effect\n\n" + strings.Join(inert, ",\n") + ".\n"
	checkPage(t, "configuration.md", page)
}

// A directive that is not listed as having no effect has a field, and a field must be read by some part.
func TestEverySettingIsRead(t *testing.T) {
	selector, mentioned := regexp.MustCompile(`\.[A-Z]\w*`), map[string]bool{}
	for _, directory := range []string{"storage-node", "cmd"} {
		err := filepath.WalkDir(filepath.Join(harness.Root(t), directory), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || filepath.Base(filepath.Dir(path)) == "config" {
				return err
			}
			source, err := os.ReadFile(path)
			for _, name := range selector.FindAllString(string(source), -1) {
				mentioned[name[1:]] = true
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	readInsideConfig := []string{"Bind", "EnableProtectedConfigs", "TLS", "TLSReplication"}
	settings := config.Settings{}
	for _, value := range []any{settings, settings.Limits, settings.OutputLimits} {
		for field := range reflect.TypeOf(value).Fields() {
			if field.IsExported() && !mentioned[field.Name] && !slices.Contains(readInsideConfig, field.Name) {
				t.Errorf("nothing reads %s: give its directive an effect, or move it among the inert ones", field.Name)
			}
		}
	}
}
