package config_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"shoal/storage-node/config"
	"shoal/storage-node/datatype"
)

func writeFile(t *testing.T, directory, name, content string) string {
	t.Helper()
	path := filepath.Join(directory, name)
	if err := os.WriteFile(path, []byte(content), 0o640); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, args ...string) *config.Settings {
	t.Helper()
	settings, err := config.Load(args)
	if err != nil {
		t.Fatal(err)
	}
	return settings
}

func valueOf(s *config.Settings, name string) string { return s.Matching(name)[1] }

func TestDefaults(t *testing.T) {
	s := mustLoad(t)
	if want := []config.BindAddress{{Host: "127.0.0.1"}, {Host: "::1", Optional: true}}; !slices.Equal(s.BindAddresses(), want) {
		t.Errorf("a node listens on %v", s.BindAddresses())
	}
	if s.Limits != datatype.DefaultLimits() || !filepath.IsAbs(s.Dir) || s.Ignored != nil {
		t.Errorf("the defaults are %+v", s)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "# caché\nport 7000\n\nmaxmemory 1gb\nrequirepass \"a b\"\nslaveof 127.0.0.1 7001\nsave 900 1\nsave 300 10\n"
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(plain)
	if err != nil {
		t.Fatal(err)
	}
	for name, content := range map[string]string{
		"plain": plain, "marked": "\ufeff" + plain, "UTF-16": utf16, "Latin-1": strings.ReplaceAll(plain, "é", "\xe9"),
		"CRLF": strings.ReplaceAll(plain, "\n", "\r\n"), "CR": strings.ReplaceAll(plain, "\n", "\r"),
		"loose": "\t# it's\n  PORT\t'7000' \nMaxMemory 1024MB\nrequirepass \"a\\x20b\"\nREPLICAOF \"127.0.0.1 7001\"\nsave 900 1 300 10",
	} {
		s := mustLoad(t, writeFile(t, t.TempDir(), "redis.conf", content))
		if s.Port != 7000 || s.MaxMemory != 1<<30 || s.RequirePass != "a b" || s.ReplicaOf != (config.Master{Host: "127.0.0.1", Port: 7001}) ||
			!slices.Equal(s.Save, []config.SavePoint{{After: 900 * time.Second, Changes: 1}, {After: 300 * time.Second, Changes: 10}}) {
			t.Errorf("%s: %+v", name, s)
		}
	}
}

func TestDebiansFileLoads(t *testing.T) {
	const path = "/etc/redis/redis.conf"
	if _, err := os.ReadFile(path); err != nil {
		t.Skipf("cannot read Debian's file: %v", err)
	}
	s := mustLoad(t, path)
	if !s.Daemonize || s.LogFile == "" || !slices.Contains(s.Ignored, "jemalloc-bg-thread") {
		t.Errorf("%+v", s)
	}
}

func TestBadLinesAreNamed(t *testing.T) {
	for line, want := range map[string]string{
		"maxmemroy 1gb":                   `did you mean "maxmemory"`,
		"maxmemory 1.5gb":                 "a whole number",
		"maxmemory 1 gb":                  "exactly one value",
		"maxmemory 99999999999gb":         "memory value",
		"port=7000":                       "only a space",
		"port = 7000":                     "only a space",
		"port 70000":                      "between 0 and 65535",
		"port":                            "value is missing",
		"port\u00a07000":                  "non-breaking",
		"bind 127.0.0.1 # local":          "line of its own",
		"bind 127.0.0.1,127.0.0.2":        "separate addresses with spaces",
		"requirepass “hunter2”":           "typographic quotes",
		`requirepass "hunter2`:            "not closed",
		"requirepass hunter2 again":       "exactly one value",
		"requirepass hunter2\xe4":         "not UTF-8",
		"appendonly true":                 "'yes' or 'no'",
		"dir /no/such/place":              "No such file",
		"dbfilename ../dump.rdb":          "can't be a path",
		"loadmodule json.so":              "cannot load modules",
		"rename-command nothing x":        "no such command",
		"user app on >hunter2 +nothing":   "Unknown command",
		"include /no/such/file":           "/no/such/file",
		"port 7000\x00":                   "zero byte",
		"cluster-announce-ip \"a\\nb c\"": "IP address or a host name",
	} {
		_, err := config.Load([]string{writeFile(t, t.TempDir(), "redis.conf", "# first\n"+line+"\n")})
		if err == nil || !strings.Contains(err.Error(), "redis.conf:2: ") || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: %v", line, err)
		}
	}
}

func TestCommandLineOverridesTheFile(t *testing.T) {
	path := writeFile(t, t.TempDir(), "redis.conf", "port 1\nsave 60 1\nhz 20\nlocale-collate \"\"\n")
	s := mustLoad(t, path, "--port", "2", "--PORT=3", "--save", "--bind", "127.0.0.1", "-::1", "--requirepass", "--odd", "--timeout 5")
	if s.Port != 3 || s.Save != nil || len(s.Bind) != 2 || s.RequirePass != "--odd" || s.Timeout != 5*time.Second || s.File != path ||
		valueOf(s, "hz") != "20" || !slices.Equal(s.Ignored, []string{"hz", "locale-collate"}) {
		t.Errorf("%+v", s)
	}
	for _, args := range [][]string{
		{path, "extra"}, {"--prot", "1"}, {"--port", "0"}, {"--cluster-enabled", "yes", "--replicaof", "127.0.0.1", "1"},
		{"--aclfile", "users.acl", "--user", "app"},
	} {
		if _, err := config.Load(args); err == nil {
			t.Errorf("%q was accepted", args)
		}
	}
}

func TestInclude(t *testing.T) {
	directory := t.TempDir()
	writeFile(t, directory, "1.part", "port 1\ntimeout 1\n")
	writeFile(t, directory, "2.part", "port 2\n")
	path := writeFile(t, directory, "redis.conf", "dir "+directory+"\nport 9\ninclude *.part\ninclude none/*\ntimeout 3\n")
	if s := mustLoad(t, path); s.Port != 2 || s.Timeout != 3*time.Second {
		t.Errorf("%+v", s)
	}
	writeFile(t, directory, "3.part", "include redis.conf\n")
	if _, err := config.Load([]string{path}); err == nil || !strings.Contains(err.Error(), "include itself") {
		t.Errorf("a loop of includes gives %v", err)
	}
}
