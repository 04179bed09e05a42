package compose_test

// No image is pulled. The Dockerfile's builder is imported from this machine instead: the Go toolchain, a shell, the
// modules, and the build cache's entries for them, so that nothing is compiled twice. Of the sources it has only the
// packages that the binary imports. It has none of ours: those reach the build through the Dockerfile.

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"shoal/test/harness"
)

// absolutePath finds the libraries in what ldd prints.
var absolutePath = regexp.MustCompile(`/\S+`)

// importBuilder makes an image with this tag, until the test ends.
func importBuilder(t *testing.T, tag string) {
	host := goJSON[map[string]string](t, "env", "-json")[0]
	paths := toolchainFiles(t, host)
	paths = append(paths, dependencyFiles(t, host)...)

	arguments := []string{"import", "--change", "LABEL drill=" + tag}
	for _, variable := range []string{
		"PATH=" + host["GOROOT"] + "/bin:/bin", "GOMODCACHE=" + host["GOMODCACHE"], "GOCACHE=" + host["GOCACHE"],
		"GOPROXY=off", "GOTOOLCHAIN=local",
	} {
		arguments = append(arguments, "--change", "ENV "+variable)
	}
	reader, writer := io.Pipe()
	defer reader.Close()
	programs := map[string]string{"/bin/sh": harness.Require(t, "sh"), "/bin/mkdir": harness.Require(t, "mkdir")}
	files := map[string]string{"/tmp": t.TempDir()}
	for name, path := range programs {
		files[name] = path
		paths = append(paths, absolutePath.FindAllString(run(t, exec.Command("ldd", path)), -1)...)
	}
	for _, path := range paths {
		files[path] = path
	}
	go func() { writer.CloseWithError(writeTar(writer, files)) }()
	command := exec.Command("docker", append(arguments, "-", tag)...)
	command.Stdin = reader
	run(t, command)
	t.Cleanup(func() {
		// The classic builder leaves its stages, and the container of a step that failed. They inherit the label.
		remove(t, "container", "--all", "--filter", "label=drill="+tag)
		remove(t, "image", "--filter", "label=drill="+tag, "--filter", "dangling=true")
		remove(t, "image", tag)
	})
}

// remove deletes the containers or images that `docker KIND ls` selects.
func remove(t *testing.T, kind string, selection ...string) {
	if found := strings.Fields(run(t, exec.Command("docker", append([]string{kind, "ls", "--quiet"}, selection...)...))); len(found) > 0 {
		run(t, exec.Command("docker", append([]string{kind, "rm"}, found...)...))
	}
}

func toolchainFiles(t *testing.T, host map[string]string) []string {
	paths := glob(t, host["GOTOOLDIR"], "*")
	for _, pattern := range []string{"bin/go", "go.env", "VERSION", "pkg/include/*", "src/go.mod", "src/vendor/modules.txt"} {
		paths = append(paths, glob(t, host["GOROOT"], pattern)...)
	}
	return paths
}

func dependencyFiles(t *testing.T, host map[string]string) (paths []string) {
	for _, module := range goJSON[struct{ Dir, Info, GoMod, Zip string }](t, "mod", "download", "-json") {
		paths = append(paths, module.Dir, module.Info, module.GoMod, module.Zip, module.Zip+"hash")
	}
	// Choosing versions reads the go.mod of others too.
	err := filepath.WalkDir(filepath.Join(host["GOMODCACHE"], "cache", "download"), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".mod") {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}

	type listed struct {
		ImportPath, Dir, Export string
		EmbedFiles              []string
	}
	outputs := map[string]bool{}
	for _, imported := range goJSON[listed](t, "list", "-trimpath", "-buildvcs=false", "-deps", "-export", "-json=ImportPath,Dir,Export,EmbedFiles", "./cmd/shoal") {
		if imported.Export != "" {
			paths = append(paths, imported.Export)
			outputs[strings.TrimSuffix(filepath.Base(imported.Export), "-d")] = true
		}
		if strings.HasPrefix(imported.ImportPath, "shoal/") {
			continue
		}
		for _, path := range glob(t, imported.Dir, "*.*") {
			if !strings.HasSuffix(path, "_test.go") {
				paths = append(paths, path)
			}
		}
		for _, name := range imported.EmbedFiles {
			paths = append(paths, filepath.Join(imported.Dir, name))
		}
	}
	// An index entry is "v1 ACTION OUTPUT SIZE TIME". Were that to change, the build would only be slower.
	for _, path := range glob(t, host["GOCACHE"], "*/*-a") {
		entry, _ := os.ReadFile(path)
		if fields := strings.Fields(string(entry)); len(fields) > 2 && outputs[fields[2]] {
			paths = append(paths, path)
		}
	}
	return paths
}

func glob(t *testing.T, folder, pattern string) []string {
	paths, err := filepath.Glob(filepath.Join(folder, pattern))
	if err != nil {
		t.Fatal(err)
	}
	return paths
}

// goJSON runs the go command at the root, as the Dockerfile does, and decodes the values that it prints.
func goJSON[Value any](t *testing.T, args ...string) (values []Value) {
	t.Helper()
	command := exec.Command("go", args...)
	command.Dir, command.Env = harness.Root(t), append(os.Environ(), "CGO_ENABLED=0")
	for decoder := json.NewDecoder(bytes.NewBufferString(run(t, command))); decoder.More(); {
		var value Value
		if err := decoder.Decode(&value); err != nil {
			t.Fatal(err)
		}
		values = append(values, value)
	}
	return values
}

// writeTar stores the file or empty folder at each value of files under its key.
// All are dated now, or else the go command would touch the cache's entries, and so copy them into a layer.
func writeTar(out io.Writer, files map[string]string) error {
	archive := tar.NewWriter(out)
	for name, path := range files {
		info, err := os.Stat(path)
		if err != nil {
			return err
		}
		header, content := &tar.Header{Typeflag: tar.TypeDir, Name: name[1:], Mode: 0o755, ModTime: time.Now()}, []byte(nil)
		if !info.IsDir() {
			if content, err = os.ReadFile(path); err != nil {
				return err
			}
			header.Typeflag, header.Size = tar.TypeReg, int64(len(content))
		}
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err := archive.Write(content); err != nil {
			return err
		}
	}
	return archive.Close()
}
