package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"shoal/internal/durable"
	"shoal/internal/rdb"
	"shoal/internal/resp"
)

func frames(commands ...string) string {
	var text []byte
	for _, command := range commands {
		text = resp.AppendCommandStrings(text, strings.Fields(command)...)
	}
	return string(text)
}

// lay writes files under a new dir, and returns that.
func lay(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func oneIncrement(text string) map[string]string {
	return map[string]string{"logs/log.manifest": "file log.1.incr.aof seq 1 type i\n", "logs/log.1.incr.aof": text}
}

// load returns the commands of the log in dir, apart from SELECT.
func load(dir string, trim bool) (commands []string, err error) {
	directory, err := Open(dir, "logs", "log")
	if err != nil {
		return nil, err
	}
	defer directory.Close()
	err = directory.Load(Target{
		Snapshot: func(source *bufio.Reader) (int64, error) { return rdb.Read(source, rdb.Visitor{}) },
		Command: func(arguments [][]byte) error {
			if string(arguments[0]) != "SELECT" {
				commands = append(commands, string(bytes.Join(arguments, []byte(" "))))
			}
			return nil
		},
	}, trim)
	return commands, err
}

func contents(dir, name string) string {
	text, _ := os.ReadFile(filepath.Join(dir, name))
	return string(text)
}

func replay(text string) (commands int, err error) {
	reader := commandReader{source: bufio.NewReader(strings.NewReader(text)), end: int64(len(text))}
	err = reader.replay(func([][]byte) error { commands++; return nil })
	return commands, err
}

var units = []struct {
	text     string
	commands int
}{
	{frames("SET a 1234567890"), 1},
	{"#TS:1700000000\r\n", 0},
	{frames("MULTI", "INCR b", "INCR c", "EXEC"), 2},
	{frames("DEL a"), 1},
}

func TestEveryCutIsATornTail(t *testing.T) {
	whole, commands := "", 0
	for _, unit := range units {
		for cut := 1; cut < len(unit.text); cut++ {
			var torn *tornError
			if got, err := replay(whole + unit.text[:cut]); got != commands || !errors.As(err, &torn) || torn.offset != int64(len(whole)) {
				t.Errorf("%q: %d commands, %v", whole+unit.text[:cut], got, err)
			}
		}
		whole, commands = whole+unit.text, commands+unit.commands
		if got, err := replay(whole); got != commands || err != nil {
			t.Errorf("%q: %d commands, %v", whole, got, err)
		}
	}
}

func TestTornTailIsTrimmedOnlyIfAllowed(t *testing.T) {
	whole := frames("SET a 1")
	for _, tail := range []string{"*2\r\n$3\r\nDE", frames("MULTI", "DEL a"), "\x00\x00\x00", "*2\r\n$3\r\nD" + strings.Repeat("\x00", 9000)} {
		dir := lay(t, oneIncrement(whole+tail))
		if _, err := load(dir, false); err == nil || contents(dir, "logs/log.1.incr.aof") != whole+tail {
			t.Errorf("%.20q without trimming: %v", tail, err)
		}
		if got, err := load(dir, true); err != nil || len(got) != 1 || contents(dir, "logs/log.1.incr.aof") != whole {
			t.Errorf("%.20q: %q, %v", tail, got, err)
		}
	}
}

func TestDamageNamesFileAndOffsetAndChangesNothing(t *testing.T) {
	first, last := frames("SET a 1"), frames("SET c 3")
	for _, damaged := range []string{
		"garbage\r\n" + last, "garbage", "*x\r\n" + last, "*0\r\n" + last, "*-1\r\n" + last, "*1\n$1\r\na\r\n", "\x00\x00" + last,
		"*1\r\n$2\r\nabc\r\n" + last, "*1\r\n$99999999999\r\nabc\r\n" + last, "*9\r\n$1\r\na\r\n" + last, "*1\r\n$3x",
	} {
		dir := lay(t, oneIncrement(first+damaged))
		_, err := load(dir, true)
		if err == nil || !strings.Contains(err.Error(), "log.1.incr.aof") || !strings.Contains(err.Error(), fmt.Sprint("offset ", len(first))) {
			t.Errorf("%q: %v", damaged, err)
		}
		if contents(dir, "logs/log.1.incr.aof") != first+damaged {
			t.Errorf("%q was changed", damaged)
		}
	}
}

func TestOnlyTheLastPartWithDataMayBeTorn(t *testing.T) {
	files := oneIncrement(frames("SET a 1") + "*3")
	files["logs/log.manifest"] += "file log.2.incr.aof seq 2 type i\n"
	if _, err := load(lay(t, files), true); err == nil {
		t.Error("loaded with a part missing")
	}
	files["logs/log.2.incr.aof"] = frames("SET b 2")
	if _, err := load(lay(t, files), true); err == nil {
		t.Error("loaded across a gap")
	}
	files["logs/log.2.incr.aof"] = ""
	if got, err := load(lay(t, files), true); err != nil || len(got) != 1 {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestManifest(t *testing.T) {
	want := Manifest{Base: File{"my log.2.base.rdb", 2}, Increments: []File{{"a\n", 3}, {"b", 4}}, History: []File{{"c", 1}}}
	got, err := parseManifest(append([]byte("# note\n"), want.encode()...))
	if err != nil || !cmp.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := parseManifest([]byte("file a seq 1 type i startoffset 7\r\n")); err != nil {
		t.Errorf("a field from a later Redis: %v", err)
	}
	for _, text := range []string{
		"", "file a seq 1", "file ../a seq 1 type b", "file a seq x type b", "file \"a seq 1 type b",
		"file a seq 1 type b\nfile b seq 2 type b", "file a seq 2 type i\nfile b seq 1 type i",
	} {
		if _, err := parseManifest([]byte(text)); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}

func TestPartsWithoutAManifest(t *testing.T) {
	files := map[string]string{"logs/log.1.incr.aof": frames("SET a 1")}
	if _, err := load(lay(t, files), true); err == nil || !strings.Contains(err.Error(), "log.manifest is missing") {
		t.Errorf("a lost manifest: %v", err)
	}
	files["logs/temp-log.manifest"] = ""
	if got, err := load(lay(t, files), true); err != nil || got != nil {
		t.Errorf("a first manifest cut short: %q, %v", got, err)
	}
}

func TestSingleFileIsMovedInAlsoAfterACrash(t *testing.T) {
	for _, files := range []map[string]string{
		{"log": frames("SET a 1")},
		{"log": frames("SET a 1"), "logs/log.manifest": "file log seq 1 type b\n"},
	} {
		dir := lay(t, files)
		directory, err := Open(dir, "logs", "log")
		if err != nil {
			t.Fatal(err)
		}
		increment, err := directory.Resume()
		if err != nil {
			t.Fatal(err)
		}
		increment.Close()
		directory.Close()
		if got, err := load(dir, true); err != nil || len(got) != 1 || contents(dir, "log") != "" {
			t.Errorf("got %q, %v", got, err)
		}
	}
}

func TestRewriteLeavesOnlyItsOwnParts(t *testing.T) {
	files := oneIncrement(frames("SET a 1"))
	files["logs/temp-log.7.base.rdb"], files["logs/other.1.incr.aof"] = "left by a crash", "another log's"
	dir := lay(t, files)
	directory, err := Open(dir, "logs", "log")
	if err != nil {
		t.Fatal(err)
	}
	defer directory.Close()
	if _, err := Open(dir, "logs", "log"); !errors.Is(err, durable.ErrLocked) {
		t.Errorf("a second Open gave %v", err)
	}
	directory.Sweep()
	increment, err := directory.Extend()
	if err != nil {
		t.Fatal(err)
	}
	defer increment.Close()
	if err := directory.Rewrite(false, func(*os.File) error { return nil }, increment); err != nil {
		t.Fatal(err)
	}
	paths, _ := filepath.Glob(filepath.Join(dir, "logs", "[^.]*"))
	for i := range paths {
		paths[i] = filepath.Base(paths[i])
	}
	if want := []string{"log.1.base.aof", "log.2.incr.aof", "log.manifest", "other.1.incr.aof"}; !slices.Equal(paths, want) {
		t.Errorf("the directory holds %q", paths)
	}
}

// FuzzReplay checks that what is left after trimming is whole.
func FuzzReplay(f *testing.F) {
	for _, unit := range units {
		f.Add(unit.text + unit.text)
	}
	f.Add("*1\r\n$9223372036854775807\r\n")
	f.Fuzz(func(t *testing.T, text string) {
		commands, err := replay(text)
		var torn *tornError
		if errors.As(err, &torn) {
			if again, err := replay(text[:torn.offset]); again != commands || err != nil {
				t.Errorf("%d commands became %d, %v", commands, again, err)
			}
		}
	})
}

func FuzzManifest(f *testing.F) {
	f.Add("file \"a b\" seq 1 type b\nfile c seq 1 type i\n")
	f.Fuzz(func(t *testing.T, text string) {
		if first, err := parseManifest([]byte(text)); err == nil {
			if second, err := parseManifest(first.encode()); err != nil || !cmp.Equal(first, second) {
				t.Errorf("%v became %v, %v", first, second, err)
			}
		}
	})
}
