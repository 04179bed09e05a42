package install_test

import (
	"bytes"
	"cmp"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"shoal/test/harness"
)

// Compiling for another platform takes minutes, nearly all of them in dependencies. Checking the types of our own
// code against those dependencies' declarations takes seconds, and finds a call that only Linux on amd64 has.
func TestTheCodeFitsMacOSOnARM(t *testing.T) {
	t.Parallel()
	list := exec.Command("go", "list", "-deps", "-json=ImportPath,Dir,GoFiles,ImportMap", "./cmd/shoal")
	list.Dir, list.Env = harness.Root(t), append(os.Environ(), "GOOS=darwin", "GOARCH=arm64", "CGO_ENABLED=0")
	list.Stderr = t.Output()
	listing, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	files, checked := token.NewFileSet(), map[string]*types.Package{"unsafe": types.Unsafe}
	for decoder := json.NewDecoder(bytes.NewReader(listing)); decoder.More(); {
		var listed struct {
			ImportPath, Dir string
			GoFiles         []string
			ImportMap       map[string]string
		}
		if err := decoder.Decode(&listed); err != nil {
			t.Fatal(err)
		}
		if listed.ImportPath == "unsafe" {
			continue
		}
		var parsed []*ast.File
		for _, name := range listed.GoFiles {
			file, err := parser.ParseFile(files, filepath.Join(listed.Dir, name), nil, parser.SkipObjectResolution)
			if err != nil {
				t.Fatal(err)
			}
			parsed = append(parsed, file)
		}
		config := types.Config{
			Importer:         importer(func(path string) *types.Package { return checked[cmp.Or(listed.ImportMap[path], path)] }),
			IgnoreFuncBodies: !strings.HasPrefix(listed.ImportPath, "shoal/"),
			Sizes:            types.SizesFor("gc", "arm64"),
		}
		if checked[listed.ImportPath], err = config.Check(listed.ImportPath, files, parsed, nil); err != nil {
			t.Fatal(err)
		}
	}
	if checked["shoal/cmd/shoal"] == nil {
		t.Fatal("the binary's package was not listed")
	}
}

type importer func(path string) *types.Package

func (i importer) Import(path string) (*types.Package, error) { return i(path), nil }
